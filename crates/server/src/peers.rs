//! Links to the other nodes.
//!
//! A node sends only over links that it dialled itself. It accepts a link only after it has dialled
//! back to the sender's known address, and found the same process there. So a second process with
//! a member's id receives nothing, is heard by nobody, and never gets to stamp. With TLS, each end
//! also checks that the other end's certificate has the name which that end claims.

mod handler;
mod hello;
mod inbound;
mod link;
mod outbound;
mod resolver;
mod thread;
mod view;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::Duration;

use lockstep_clock::ReplicaId;
use lockstep_replica::{NodeId, RunId, Seat};
use tokio::time::Instant;

use self::hello::Hello;
use self::link::Link;
pub(crate) use self::thread::LinkThread;
use crate::Config;
use crate::engine::Engine;
use crate::register::{PeerClients, Register};
use crate::security::Trust;

/// How long the link to a removed node stays open after that node has lost its vote, so that the
/// node learns of its removal.
const LINGER: Duration = Duration::from_secs(5);

/// The links that are wanted now.
#[derive(Clone, Default)]
pub(crate) struct Links(Arc<RwLock<BTreeMap<ReplicaId, Arc<Link>>>>);

impl Links {
    fn get(&self, id: ReplicaId) -> Option<Arc<Link>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).get(&id).cloned()
    }

    fn all(&self) -> Vec<Arc<Link>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).values().cloned().collect()
    }

    /// Lets the register send its calls over the connections of these links.
    pub(crate) fn clients(&self) -> PeerClients {
        let links = self.clone();
        Arc::new(move |id| links.get(id)?.client())
    }
}

/// This node's side of all its links: it dials its peers, and answers them at the peer port.
pub(crate) struct Peers {
    config: Config,
    links: Links,
    register: Arc<Register>,
    trust: Option<Trust>,
    engine: Engine,
    hello: Hello,
    refusals_logged: Mutex<BTreeMap<String, Instant>>,
}

impl Peers {
    pub(crate) fn new(
        (config, trust): (Config, Option<Trust>),
        (node, run): (NodeId, RunId),
        engine: Engine,
        links: Links,
        register: Arc<Register>,
    ) -> Arc<Self> {
        let (hello, refusals_logged) = (Hello::new(&config.settings, node, run), Mutex::default());
        let peers = Self { config, links, register, trust, engine, hello, refusals_logged };
        peers.revise_links(&mut BTreeMap::new());
        peers.into()
    }

    /// Retires the links that are no longer wanted, and gives those that are new.
    fn revise_links(&self, votes_seen: &mut BTreeMap<ReplicaId, Instant>) -> Vec<Arc<Link>> {
        let (charter, me) = (self.engine.newest_charter(), self.hello.me.id);
        votes_seen.extend(self.register.nodes().into_iter().map(|id| (id, Instant::now())));
        votes_seen.retain(|_, seen| seen.elapsed() < LINGER);
        let is_wanted = |seat: &&Seat| {
            seat.info().id != me && (!seat.is_removed || votes_seen.contains_key(&seat.info().id))
        };
        let wanted = charter.seats().filter(is_wanted);
        let wanted: Vec<_> = wanted
            .filter_map(|seat| Some((seat.info(), self.config.peer_address(seat)?)))
            .collect();

        let mut links = self.links.0.write().unwrap_or_else(PoisonError::into_inner);
        let stale =
            links.extract_if(.., |_, link| !wanted.contains(&(&link.peer, link.address.clone())));
        stale.for_each(|(_, link)| link.retire());
        let new = wanted.into_iter().filter(|(peer, _)| !links.contains_key(&peer.id));
        let new: Vec<_> =
            new.map(|(peer, address)| Arc::new(Link::new(peer.clone(), address))).collect();
        links.extend(new.iter().map(|link| (link.peer.id, link.clone())));
        new
    }

    fn hello(&self) -> Hello {
        self.hello.under(&self.engine.charter())
    }
}
