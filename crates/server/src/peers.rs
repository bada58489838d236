//! Links to the other nodes.
//!
//! A node sends only over links that it dialled itself, and takes a link only from the process
//! that answers at the sender's known address. So a second process under a member's id hears
//! nothing, is heard by nobody, and never gets to stamp. With TLS, each end also checks that the
//! other's certificate has the name under which it speaks.

mod desk;
mod hello;
mod inbound;
mod link;
mod outbound;
mod resolver;
mod thread;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::Duration;

use lockstep_clock::ReplicaId;
use lockstep_replica::{NodeId, RunId, Seat};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use self::hello::Hello;
use self::link::Link;
pub(crate) use self::thread::LinkThread;
use crate::Config;
use crate::engine::Engine;
use crate::register::{PeerClients, Register};
use crate::security::Trust;

/// How long a removed node keeps its links once it has lost its vote, so that it hears the outcome.
const GRACE: Duration = Duration::from_secs(5);

/// The links that are wanted now.
#[derive(Clone, Default)]
pub(crate) struct Links(Arc<RwLock<BTreeMap<ReplicaId, Arc<Link>>>>);

impl Links {
    pub(crate) fn get(&self, id: ReplicaId) -> Option<Arc<Link>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).get(&id).cloned()
    }

    pub(crate) fn all(&self) -> Vec<Arc<Link>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).values().cloned().collect()
    }

    /// Lets the register send its calls over the connections of these links.
    pub(crate) fn clients(&self) -> PeerClients {
        let links = self.clone();
        Arc::new(move |id| links.get(id)?.client())
    }
}

pub(crate) struct Peers {
    pub(crate) config: Config,
    pub(crate) links: Links,
    pub(crate) register: Arc<Register>,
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

    /// Keeps a link open to every node of the charter, for as long as this future is polled.
    pub(crate) async fn dial(self: Arc<Self>) {
        let (mut charters, mut voters) = (self.engine.charters(), self.register.changes());
        let (mut diallers, mut new, mut votes_seen) =
            (JoinSet::new(), self.links.all(), BTreeMap::new());
        loop {
            new.into_iter()
                .for_each(|link| _ = diallers.spawn(outbound::maintain(self.clone(), link)));
            tokio::select! {
                Ok(()) = charters.changed() => {}
                Ok(()) = voters.changed() => {}
                Some(_) = diallers.join_next() => {}
                () = sleep(GRACE) => {}
            }
            new = self.revise_links(&mut votes_seen);
        }
    }

    /// Retires the links that are no longer wanted, and gives those that are new.
    fn revise_links(&self, votes_seen: &mut BTreeMap<ReplicaId, Instant>) -> Vec<Arc<Link>> {
        let (charter, me) = (self.engine.charter(), self.hello.me.id);
        votes_seen.extend(self.register.nodes().into_iter().map(|id| (id, Instant::now())));
        votes_seen.retain(|_, seen| seen.elapsed() < GRACE);
        let is_wanted = |seat: &&Seat| {
            seat.member.id != me && (!seat.is_removed || votes_seen.contains_key(&seat.member.id))
        };
        let wanted = charter.seats().filter(is_wanted);
        let wanted: Vec<_> = wanted
            .filter_map(|seat| Some((&seat.member, self.config.peer_address(seat)?)))
            .collect();

        let mut links = self.links.0.write().unwrap_or_else(PoisonError::into_inner);
        let stale =
            links.extract_if(.., |_, link| !wanted.contains(&(&link.member, link.address.clone())));
        stale.for_each(|(_, link)| link.retire());
        let new = wanted.into_iter().filter(|(member, _)| !links.contains_key(&member.id));
        let new: Vec<_> =
            new.map(|(member, address)| Arc::new(Link::new(member.clone(), address))).collect();
        links.extend(new.iter().map(|link| (link.member.id, link.clone())));
        new
    }

    fn hello(&self) -> Hello {
        self.hello.of_lineage(self.engine.charter().lineage())
    }
}
