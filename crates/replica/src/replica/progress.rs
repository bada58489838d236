//! Judging members by what they get done. One can go on reporting, and yet never acknowledge.

use std::time::Duration;

use lockstep_clock::ReplicaId;
use lockstep_order::Stance;

use crate::Replica;
use crate::message::Report;

impl Replica {
    /// Lets a tick pass for each member that this replica waits for.
    pub(super) fn watch_progress(&mut self) {
        let (is_behind, tick) = (self.is_behind(), self.settings.tick());
        for id in Vec::from_iter(self.peers.keys().copied()) {
            let report = self.peers[&id].fresh_report(&self.settings);
            // A member that is silent, or says that it is behind, is judged by that.
            let report = report.filter(|it| !is_behind && !it.is_behind && self.awaits(id, it));
            let done = report.map(|report| (self.stance(), self.work_done(report)));
            // It may be waiting for this replica, which then has a batch of its to fetch.
            let is_to_blame =
                report.is_some_and(|it| self.held().covers(it.standing.held.counts()));

            let Some(peer) = self.peers.get_mut(&id) else { continue };
            if done.is_none() || done != peer.work_done {
                (peer.work_done, peer.stalled_for) = (done, Duration::ZERO);
            } else if is_to_blame {
                peer.stalled_for += tick;
            }
        }
    }

    /// Whether this replica cannot go on until that member does something.
    fn awaits(&self, id: ReplicaId, report: &Report) -> bool {
        let holds_all = || report.standing.held.counts().covers(self.held());
        match (self.stance(), report.standing.stance) {
            (_, Stance::Following) => false,
            (Stance::Running, Stance::Running) => {
                report.ack.is_none() || self.state.orderer.awaited().any(|awaited| awaited == id)
            }
            (Stance::Frozen, Stance::Frozen) => !holds_all(),
            (Stance::Running | Stance::Frozen, _) => self.charter().members().contains(&id),
            _ => false,
        }
    }

    /// A number that rises while a member works towards what this replica waits for. To apply
    /// more than this replica has, or to store batches without acknowledging them, is no help.
    fn work_done(&self, report: &Report) -> u64 {
        let applied = report.mark.applied.total().min(self.state.books.totals.batches);
        let offered = match (&report.ack, report.standing.stance) {
            (Some(ack), _) => ack.counts.total(),
            (None, Stance::Running) => 0,
            (None, _) => report.standing.held.counts().total(),
        };
        applied.saturating_add(offered)
    }
}
