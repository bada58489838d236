//! From one stance to the next: starting, running, frozen, and into a new epoch.

use lockstep_clock::{ReplicaId, Vector};

use super::{Orderer, Peer};
use crate::hold_back::HoldBack;
use crate::{Batch, Epochs, OrdererStatus, Stance, Violation};

impl Orderer {
    /// Where this replica stands. Send it only while nothing is [`unsynced`](Self::unsynced).
    pub fn status(&self) -> OrdererStatus {
        OrdererStatus::new(self.epochs.current(), self.stance, self.received.clone())
    }

    /// Takes a peer's status, which must have been made after this orderer was created.
    pub fn handle_status(
        &mut self,
        from: ReplicaId,
        status: &OrdererStatus,
    ) -> Result<(), Violation> {
        if status.epoch != self.epochs.current() {
            return Ok(());
        }
        for (origin, count) in status.stored().counts().iter() {
            let theirs = status.stored().last_hash(origin);
            self.applied.check_last(origin, count, theirs)?;
            let is_rival = |ours: &Batch| {
                (ours.origin(), ours.count()) == (origin, count) && ours.hash() != theirs
            };
            if self.queue.iter().chain(&self.unsynced).any(is_rival) {
                return Err(Violation::Fork { origin, count });
            }
        }
        if let (Some(peer), Stance::Starting | Stance::Running) =
            (self.peers.get_mut(&from), status.stance)
        {
            peer.stored_at_first.get_or_insert_with(|| status.stored().counts().clone());
        }
        Ok(())
    }

    /// Forgets a peer's acks and status, and every batch in the hold-back. The peer may have lost a
    /// batch in its restart. If no other member has stored that batch, the peer uses its count again.
    pub fn handle_peer_restart(&mut self, peer: ReplicaId) {
        self.hold_back = HoldBack::default();
        if let Some(peer) = self.peers.get_mut(&peer) {
            *peer = Peer::default();
        }
    }

    /// The members that have sent no status as starting or running, or whose first such status has
    /// a batch that is not stored here.
    pub fn unmatched(&self) -> impl Iterator<Item = ReplicaId> + '_ {
        let is_matched =
            |peer: &Peer| peer.stored_at_first.as_ref().is_some_and(|it| self.stored.covers(it));
        self.peers.iter().filter(move |(_, peer)| !is_matched(peer)).map(|(&id, _)| id)
    }

    /// Lets a starting member run, if it has stored the last cut and no peer is
    /// [unmatched](Self::unmatched). Tells whether it is running.
    pub fn start(&mut self) -> bool {
        if self.stance == Stance::Starting
            && self.epochs.is_covered_by(&self.stored)
            && self.unmatched().next().is_none()
        {
            self.stance = Stance::Running;
        }
        self.assert_invariants();
        self.is_running()
    }

    /// Ends a member's stamping and acknowledging for this epoch. The caller must note that on disk
    /// before it sends the next status, and call this again after a restart.
    pub fn freeze(&mut self) {
        if self.stance != Stance::Following {
            self.stance = Stance::Frozen;
        }
    }

    /// Moves to a later epoch, as the register has decided it, and drops the batches that are not
    /// in their cut. `is_seated` is as in [`new`](Self::new).
    pub fn handle_epochs(&mut self, epochs: Epochs, is_seated: bool) -> Result<(), Violation> {
        if !epochs.follows(&self.epochs)
            || !epochs.keeps(self.epochs.current(), self.applied.counts())
        {
            return Err(Violation::Severed { epoch: self.epochs.current() });
        }
        self.hold_back = HoldBack::default();
        self.unsynced.retain(|batch| epochs.admits(batch));
        self.queue.retain(|batch| epochs.admits(batch));
        self.withheld.retain(|batch| epochs.admits(batch));
        self.recount();
        // A cut of another history can have a withheld batch's count, and lack its causes.
        let received = self.received.clone();
        self.void_if(|first| !received.is_ready_for(first));

        self.epochs = epochs;
        self.begin_epoch(is_seated);
        self.assert_invariants();
        Ok(())
    }

    /// Takes a running member back to starting, as a restart would.
    #[doc(hidden)]
    pub fn stop_running(&mut self) {
        if self.is_running() {
            self.stance = Stance::Starting;
        }
        self.hold_back = HoldBack::default();
        self.peers.values_mut().for_each(|peer| *peer = Peer::default());
    }

    /// Works out what is received and stored, after batches have been taken out.
    pub(super) fn recount(&mut self) {
        self.received = self.applied.clone();
        self.queue.iter().for_each(|batch| self.received.extend(batch));
        self.stored = self.received.counts().clone();
        self.unsynced.iter().for_each(|batch| self.received.extend(batch));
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
