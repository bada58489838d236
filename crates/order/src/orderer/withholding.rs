//! Keeping this replica's own last batches back until they are known to be sound.
//!
//! A replica that is resumed from a snapshot of its memory stamps as if no time had passed. Such a
//! batch may have the count of one that its peers have, or sort before one that they have applied. So
//! a replica that may have been resumed *withholds* each batch of its own that no peer is known to
//! have. It then acts as if it lacked them, until one of these happens:
//!
//! - A peer turns out to have the batch, or the caller finds it safe. It is *reinstated*.
//! - Another batch comes with its count, or a later one is applied. It is *void*.
//! - The epoch ends without it.

use super::Orderer;
use crate::hold_back::HoldBack;
use crate::{Batch, OrdererStatus, Stance};

impl Orderer {
    /// Withholds this replica's queued batches beyond its first `sound` ones, unless another batch
    /// depends on them or they are decided. Nothing may be [`unsynced`](Self::unsynced).
    #[doc(hidden)]
    pub fn withhold(&mut self, sound: u64) {
        debug_assert!(self.unsynced.is_empty(), "only a stored batch is withheld");
        // A sole member has applied whatever it stamped in this epoch, or was about to.
        let is_sole_member = self.stance != Stance::Following && self.peers.is_empty();
        let vouches = |batch: &&Batch| {
            batch.origin() != self.me || (is_sole_member && batch.epoch() == self.epochs.current())
        };
        let needed = self.queue.iter().filter(vouches).map(|batch| batch.vector().get(self.me));
        let sound = needed.fold(sound.max(self.decided.get(self.me)), u64::max);

        let mut taken = self.queue.take(|batch| batch.origin() == self.me && batch.count() > sound);
        if !taken.is_empty() {
            taken.append(&mut self.withheld);
            self.withheld = taken;
            self.recount();
            self.acked = Default::default();
        }
        self.assert_invariants();
    }

    /// The withheld batches, in order.
    #[doc(hidden)]
    pub fn withheld(&self) -> &[Batch] {
        &self.withheld
    }

    /// Reinstates the withheld batches that a peer has stored, as the hashes in its `status` show.
    #[doc(hidden)]
    pub fn reinstate_known(&mut self, status: &OrdererStatus) {
        let theirs = status.stored().last_hash(self.me);
        if let Some(last) = self.withheld.iter().position(|batch| batch.hash() == theirs) {
            self.reinstate(last + 1);
        }
    }

    /// Reinstates every withheld batch.
    #[doc(hidden)]
    pub fn reinstate_all(&mut self) {
        if !self.withheld.is_empty() {
            // A batch that waits there may depend on another batch with a withheld one's count.
            self.hold_back = HoldBack::default();
            self.reinstate(self.withheld.len());
        }
    }

    /// The batches that have become void since the last call. They are still in the log, so the
    /// caller must note on disk that they are void, before it writes anything else.
    #[doc(hidden)]
    pub fn poll_voided(&mut self) -> Vec<Batch> {
        std::mem::take(&mut self.voided)
    }

    /// Puts the first `count` withheld batches back into the queue.
    pub(super) fn reinstate(&mut self, count: usize) {
        for batch in self.withheld.drain(..count) {
            self.received.extend(&batch);
            self.stored.raise(self.me, batch.count());
            self.queue.insert(batch);
        }
        self.advance_clock();
        self.count_early_acks();
        self.assert_invariants();
    }

    /// Voids the withheld batches if the first of them is void. The others depend on it.
    pub(super) fn void_if(&mut self, is_void: impl FnOnce(&Batch) -> bool) {
        if self.withheld.first().is_some_and(is_void) {
            self.voided.append(&mut self.withheld);
        }
    }
}
