//! Taking new links, and carrying out their [check](super::link_check).

use lockstep_clock::ReplicaId;

use super::link_check::{Direction, Finding};
use super::{Peer, Peers};
use crate::{NodeId, RunId, Version};

impl Peers {
    /// Takes a new link from a peer, and tells whether the peer may have forgotten what it said before.
    pub(crate) fn handle_link_from(&mut self, id: ReplicaId, node: NodeId, run: RunId) -> bool {
        let Some(peer) = self.all.get_mut(&id) else { return false };
        let has_restarted = peer.link != Some((node, run));
        if has_restarted {
            peer.begin_run(node, run);
        }
        // Its next report then counts as its first.
        peer.round = None;
        self.check_link(id, Direction::FromPeer) || has_restarted
    }

    pub(crate) fn handle_newest_version(&mut self, id: ReplicaId, version: Version) {
        self.all.get_mut(&id).into_iter().for_each(|peer| peer.newest_version = version);
    }

    pub(crate) fn handle_link_to(&mut self, id: ReplicaId) {
        if let Some(peer) = self.all.get_mut(&id) {
            (peer.is_owed_report, peer.is_owed_charter) = (true, true);
        }
        self.outbox.retain(|&(to, _)| to != id);
        self.check_link(id, Direction::ToPeer);
        self.fetch_at_once();
    }

    /// Begins to check a new link, and tells whether the cluster's version asks for that.
    fn check_link(&mut self, id: ReplicaId, direction: Direction) -> bool {
        let is_checked =
            self.charter.is_founded() && self.charter.version().guards_against_resumes();
        let Some(peer) = self.all.get_mut(&id).filter(|_| is_checked) else { return false };
        peer.allow_for_resume();
        self.link_check.add(id, direction);
        self.send_probes();
        true
    }

    pub(crate) fn is_checking_links(&self) -> bool {
        self.link_check.probe().is_some()
    }

    /// Whether what comes from this peer must be dropped, because its link is being checked.
    pub(crate) fn is_unchecked(&self, from: ReplicaId) -> bool {
        self.link_check.is_new(from, Direction::FromPeer)
    }

    fn send_probes(&mut self) {
        if let Some(probe) = self.link_check.probe() {
            Vec::from_iter(self.may_echo()).into_iter().for_each(|id| self.send(id, &probe));
        }
    }

    /// The peers that have an older link to this node, which may still work.
    fn may_echo(&self) -> impl Iterator<Item = ReplicaId> {
        let has_older_link = |&(&id, peer): &(&ReplicaId, &Peer)| {
            peer.link.is_some() && !peer.is_silent() && !self.is_unchecked(id)
        };
        self.all.iter().filter(has_older_link).map(|(&id, _)| id)
    }

    pub(crate) fn handle_echo(&mut self, from: ReplicaId, probe: u64) {
        self.link_check.handle_echo(from, probe);
    }

    pub(crate) fn tick_link_check(&mut self) {
        self.link_check.handle_tick(self.timing);
        self.send_probes();
    }

    /// Ends the check if it can, and opens the new links. The caller must act on the finding before
    /// it sends or takes another message.
    pub(crate) fn poll_finding(&mut self) -> Option<Finding> {
        let may_echo = self.is_checking_links() && self.may_echo().next().is_some();
        let (finding, opened) = self.link_check.poll_end(may_echo, self.timing)?;
        for (id, peer) in &mut self.all {
            peer.is_owed_charter |= opened.contains(id);
            peer.is_owed_report = true;
        }
        self.fetch_at_once();
        Some(finding)
    }

    /// Forgets what the peers have told this node, as a restart would.
    pub(crate) fn forget_answers(&mut self) {
        self.all.values_mut().for_each(Peer::forget_answers);
        self.leases.start_afresh();
    }
}
