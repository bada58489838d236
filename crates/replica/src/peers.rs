//! The other nodes: what this replica knows of each, and the messages that it has for them.

mod archive;
mod catch_up;
mod contact;
mod cut_fetch;
mod fetcher;
mod leases;
mod link_check;
mod links;
mod peer;
mod reports;
mod watch;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use lockstep_clock::{Reading, ReplicaId};
use lockstep_order::Stance;

pub(crate) use self::contact::ContactMap;
use self::cut_fetch::CutFetch;
use self::fetcher::Fetcher;
use self::leases::Leases;
pub(crate) use self::link_check::Finding;
use self::link_check::LinkCheck;
pub(crate) use self::peer::Peer;
pub(crate) use self::reports::OwnState;
use crate::format::message::{Message, Report};
use crate::settings::Timing;
use crate::{Charter, NodeId, RunId, Settings};

pub(crate) struct Peers {
    // Who this node is on its links.
    me: ReplicaId,
    node: NodeId,
    run: RunId,
    charter: Arc<Charter>,

    timing: Timing,
    /// Every other node that has had a seat.
    all: BTreeMap<ReplicaId, Peer>,
    link_check: LinkCheck,
    leases: Leases,
    fetcher: Fetcher,
    cut_fetch: Option<CutFetch>,
    reports_sent: u64,
    outbox: VecDeque<(ReplicaId, Bytes)>,
}

impl Peers {
    pub(crate) fn new(
        settings: &Settings,
        node: NodeId,
        run: RunId,
        charter: Arc<Charter>,
    ) -> Self {
        let mut peers = Self {
            me: settings.me.id,
            node,
            run,
            charter,
            timing: settings.timing(),
            all: BTreeMap::new(),
            link_check: LinkCheck::default(),
            leases: Leases::default(),
            fetcher: Fetcher::default(),
            cut_fetch: None,
            reports_sent: 0,
            outbox: VecDeque::new(),
        };
        peers.begin_epoch();
        peers
    }

    /// Moves to a later charter, and sends it to the nodes of the earlier one.
    pub(crate) fn adopt(&mut self, charter: Arc<Charter>) {
        let audience: Vec<_> = self.others().map(|(id, _)| id).collect();
        (self.charter, self.fetcher) = (charter, Fetcher::default());
        self.cut_fetch.take_if(|fetch| !fetch.charter.succeeds(&self.charter));
        self.begin_epoch();
        audience.into_iter().for_each(|id| self.send_charter(id));
    }

    fn begin_epoch(&mut self) {
        self.meet(&self.charter.clone());
        self.all.values_mut().for_each(Peer::begin_epoch);
        self.leases.begin_epoch();
    }

    /// Takes a reading of the clocks, and how far it is from the last one.
    pub(crate) fn handle_time(&mut self, reading: (Reading, Duration), stance: Stance) {
        self.leases.handle_time(reading, self.charter.read_lease(), stance);
    }

    /// Whether every other member's lease still lasts. That counts only while this replica is running.
    pub(crate) fn has_all_leases(&self) -> bool {
        let holds_all = |length| self.other_members().all(|(id, _)| self.leases.holds(id, length));
        self.charter.read_lease().is_some_and(holds_all) && !self.is_checking_links()
    }

    /// Whether some member may still be reading under a lease from this node.
    pub(crate) fn is_bound_by_lease(&self) -> bool {
        self.has_other_members()
            && self.charter.read_lease().is_some_and(|it| self.leases.is_bound(it))
    }

    /// Lets the nodes of `charter` link to this one.
    fn meet(&mut self, charter: &Charter) {
        for &id in charter.seats.keys().filter(|&&id| id != self.me) {
            self.all.entry(id).or_default().timing = self.timing;
        }
    }

    pub(crate) fn charter(&self) -> &Arc<Charter> {
        &self.charter
    }

    pub(crate) fn own_node(&self) -> NodeId {
        self.node
    }

    pub(crate) fn own_run(&self) -> RunId {
        self.run
    }

    /// `None` for this node itself.
    pub(crate) fn get(&self, id: ReplicaId) -> Option<&Peer> {
        self.all.get(&id)
    }

    /// The other nodes that have not been removed.
    pub(crate) fn others(&self) -> impl Iterator<Item = (ReplicaId, &Peer)> {
        self.charter.nodes().filter_map(|node| Some((node.id, self.get(node.id)?)))
    }

    pub(crate) fn other_members(&self) -> impl Iterator<Item = (ReplicaId, &Peer)> {
        self.charter.members().iter().filter_map(|&id| Some((id, self.get(id)?)))
    }

    pub(crate) fn has_other_members(&self) -> bool {
        self.other_members().next().is_some()
    }

    /// The reports of the other members that have not fallen silent.
    pub(crate) fn member_reports(&self) -> impl Iterator<Item = &Report> {
        self.other_members().filter_map(|(_, peer)| peer.fresh_report())
    }

    pub(crate) fn are_members_running(&self) -> bool {
        self.other_members().all(|(_, peer)| peer.fresh_report().is_some_and(|it| it.ack.is_some()))
    }

    /// The highest index that any peer has reported in this epoch.
    pub(crate) fn highest_index(&self) -> u64 {
        self.others().filter_map(|(_, peer)| Some(peer.report()?.index)).max().unwrap_or(0)
    }

    /// Notes that a message of this era has come from a peer.
    pub(crate) fn handle_heard(&mut self, id: ReplicaId) {
        if let Some(peer) = self.all.get_mut(&id) {
            peer.conduct.silent_for = Duration::ZERO;
        }
    }

    pub(crate) fn send(&mut self, to: ReplicaId, message: &Message) {
        if self.link_check.may_send(to, message) {
            self.outbox.push_back((to, message.encode(self.charter.era())));
        }
    }

    pub(crate) fn send_charter(&mut self, to: ReplicaId) {
        self.send(to, &Message::Charter(self.charter.clone()));
    }

    /// Sends to the other members. Followers fetch what has been applied.
    pub(crate) fn broadcast(&mut self, message: &Message) {
        let bytes = message.encode(self.charter.era());
        let is_open = |&&id: &&ReplicaId| id != self.me && self.link_check.may_send(id, message);
        let others = self.charter.members().iter().filter(is_open);
        self.outbox.extend(others.map(|&member| (member, bytes.clone())));
    }

    pub(crate) fn poll_message(&mut self) -> Option<(ReplicaId, Bytes)> {
        self.outbox.pop_front()
    }
}
