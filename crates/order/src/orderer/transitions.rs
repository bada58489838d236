//! From one stance to the next: starting, running, frozen, and into a new epoch.

use lockstep_clock::{ReplicaId, Vector};

use super::{Orderer, Peer};
use crate::hold_back::HoldBack;
use crate::{Batch, Epochs, Report, Stance, Violation};

impl Orderer {
    /// Where this replica stands. Send it only while nothing is [`unsynced`](Self::unsynced).
    pub fn report(&self) -> Report {
        Report { epoch: self.epochs.current(), stance: self.stance, held: self.received.clone() }
    }

    /// Takes a peer's report, which must have been made after this replica was created.
    pub fn handle_report(&mut self, from: ReplicaId, report: &Report) -> Result<(), Violation> {
        if report.epoch != self.epochs.current() {
            return Ok(());
        }
        for (origin, count) in report.held.counts().iter() {
            let theirs = report.held.last_hash(origin);
            self.applied.check_last(origin, count, theirs)?;
            let is_rival = |ours: &Batch| {
                (ours.origin(), ours.count()) == (origin, count) && ours.hash() != theirs
            };
            if self.queue.iter().chain(&self.unsynced).any(is_rival) {
                return Err(Violation::Fork { origin, count });
            }
        }
        if let (Some(peer), Stance::Starting | Stance::Running) =
            (self.peers.get_mut(&from), report.stance)
        {
            peer.reported.get_or_insert_with(|| report.held.counts().clone());
        }
        Ok(())
    }

    /// Forgets what a peer sent before it restarted and this replica has not yet written. If the
    /// peer lost a batch and nobody reports it, the peer will use that batch's count again.
    pub fn handle_peer_restart(&mut self, peer: ReplicaId) {
        self.hold_back = HoldBack::default();
        if let Some(peer) = self.peers.get_mut(&peer) {
            *peer = Peer::default();
        }
    }

    /// The members that have not reported, or that hold something that this replica lacks.
    pub fn unmatched(&self) -> impl Iterator<Item = ReplicaId> + '_ {
        let is_matched = |peer: &Peer| peer.reported.as_ref().is_some_and(|r| self.held.covers(r));
        self.peers.iter().filter(move |(_, peer)| !is_matched(peer)).map(|(&id, _)| id)
    }

    /// Lets a starting member run, if it holds the last cut and no peer is
    /// [unmatched](Self::unmatched). Tells whether it is running.
    pub fn start(&mut self) -> bool {
        if self.stance == Stance::Starting
            && self.epochs.is_covered_by(&self.held)
            && self.unmatched().next().is_none()
        {
            self.stance = Stance::Running;
        }
        self.is_running()
    }

    /// Ends a member's stamping and acknowledging for this epoch. That must be noted on disk before
    /// the next report is sent, and done again after a restart.
    pub fn freeze(&mut self) {
        if self.stance != Stance::Following {
            self.stance = Stance::Frozen;
        }
    }

    /// Moves to a later epoch, as the register has decided it, and drops the batches that did not
    /// make their cut. `is_seated` is as in [`new`](Self::new).
    pub fn handle_epochs(&mut self, epochs: Epochs, is_seated: bool) -> Result<(), Violation> {
        if !epochs.follows(&self.epochs)
            || !epochs.keeps(self.epochs.current(), self.applied.counts())
        {
            return Err(Violation::Severed { epoch: self.epochs.current() });
        }
        self.hold_back = HoldBack::default();
        self.unsynced.retain(|batch| epochs.admits(batch));
        self.queue.retain(|batch| epochs.admits(batch));

        self.received = self.applied.clone();
        self.queue.iter().for_each(|batch| self.received.extend(batch));
        self.held = self.received.counts().clone();
        self.unsynced.iter().for_each(|batch| self.received.extend(batch));

        self.epochs = epochs;
        self.begin_epoch(is_seated);
        Ok(())
    }

    pub(super) fn begin_epoch(&mut self, is_seated: bool) {
        let members = self.epochs.members();
        let is_member = is_seated && members.contains(&self.me);
        let peers = members.iter().filter(|&&member| is_member && member != self.me);
        self.peers = peers.map(|&peer| (peer, Peer::default())).collect();
        self.stance = if is_member { Stance::Starting } else { Stance::Following };
        self.acked = Vector::default();
    }
}
