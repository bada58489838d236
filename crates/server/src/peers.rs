//! Links to the other replicas.
//!
//! A replica sends only over links that it dialled itself, and takes a link only from the process
//! that answers at the sender's configured address. So a second process under a member's id hears
//! nothing, is heard by nobody, and never gets to stamp.

mod hello;
mod inbound;
mod link;
mod outbound;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use lockstep_clock::ReplicaId;
use lockstep_proto::peer::peer_service_server::PeerServiceServer;
use tokio::time::Instant;
use tonic::service::Routes;

pub(crate) use self::hello::Hello;
use self::link::Link;
use crate::Config;
use crate::engine::Engine;

/// Above the largest batch, together with the messages that may be merged with it.
const MAX_REQUEST_BYTES: usize = 16 << 20;

pub(crate) struct Peers {
    pub(crate) hello: Hello,
    pub(crate) links: BTreeMap<ReplicaId, Arc<Link>>,
    engine: Engine,
    simulated_delay: Duration,
    refusals_logged: Mutex<BTreeMap<String, Instant>>,
}

impl Peers {
    pub(crate) fn new(config: &Config, hello: Hello, engine: Engine) -> Arc<Self> {
        let others = config.members.iter().filter(|member| member.id != hello.replica.get());
        let links = others
            .map(|m| (ReplicaId::new(m.id), Link::new(m.name.clone(), m.peer.clone()).into()));
        Arc::new(Self {
            links: links.collect(),
            hello,
            engine,
            simulated_delay: config.simulated_delay,
            refusals_logged: Mutex::default(),
        })
    }

    pub(crate) fn routes(self: Arc<Self>) -> Routes {
        Routes::new(PeerServiceServer::from_arc(self).max_decoding_message_size(MAX_REQUEST_BYTES))
    }

    /// Keeps a link open to every peer, for as long as this future is polled.
    pub(crate) async fn dial(self: Arc<Self>) {
        let links = self.links.iter().map(|(&id, link)| outbound::maintain(&self, id, link));
        futures::future::join_all(links).await;
    }
}
