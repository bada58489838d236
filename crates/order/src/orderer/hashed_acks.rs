//! Acks that name their batches by hash.
//!
//! A plain [`Ack`] only counts batches. A replica that is resumed from a snapshot of its memory can
//! give one count to two batches, and a plain ack of the one would then count for the other.

use lockstep_clock::{ReplicaId, Vector};

use super::{Ack, Orderer};
use crate::{Batch, BatchHash};

/// How many of one peer's acks may wait for their batches. Acks are cumulative, so when there are
/// this many, a new one replaces the last.
const MAX_EARLY_ACKS: usize = 64;

impl Orderer {
    /// For this replica's own `ack`: the hash of the last batch that it covers from each origin.
    #[doc(hidden)]
    pub fn hashes_for(&self, ack: &Ack) -> Vec<BatchHash> {
        let hash = |(origin, count)| self.hash_of(origin, count).unwrap_or_default();
        ack.counts.iter().map(hash).collect()
    }

    /// Like [`handle_ack`](Self::handle_ack), but the ack counts only once its batches have been
    /// received, and only if they have these `hashes`.
    #[doc(hidden)]
    pub fn handle_hashed_ack(&mut self, from: ReplicaId, ack: &Ack, hashes: &[BatchHash]) -> bool {
        if self.received.counts().covers(&ack.counts) {
            return self.has_hashes(&ack.counts, hashes) && self.handle_ack(from, ack);
        }
        let is_sound =
            ack.epoch == self.epochs.current() && hashes.len() == ack.counts.iter().count();
        let Some(peer) = self.peers.get_mut(&from).filter(|_| is_sound) else { return false };
        let early = (ack.counts.clone(), hashes.to_vec());
        let is_new = !peer.early_acks.contains(&early);
        if is_new {
            peer.early_acks.truncate(MAX_EARLY_ACKS - 1);
            peer.early_acks.push(early);
        }
        is_new
    }

    /// Checks and counts the early acks whose batches have now been received.
    pub(super) fn count_early_acks(&mut self) {
        let mut due = Vec::new();
        for (&id, peer) in &mut self.peers {
            let ready = peer.early_acks.extract_if(.., |it| self.received.counts().covers(&it.0));
            due.extend(ready.map(|ack| (id, ack)));
        }
        for (id, (counts, hashes)) in due {
            self.handle_hashed_ack(id, &Ack { epoch: self.epochs.current(), counts }, &hashes);
        }
    }

    /// Whether the last batch of each origin in `counts` has its hash. Batches before the last applied
    /// one are not looked at: they need no ack, and the digests show any difference in them.
    fn has_hashes(&self, counts: &Vector, hashes: &[BatchHash]) -> bool {
        let fits = |((origin, count), &hash)| {
            count < self.applied.counts().get(origin) || self.hash_of(origin, count) == Some(hash)
        };
        hashes.len() == counts.iter().count() && counts.iter().zip(hashes).all(fits)
    }

    /// The hash of a received batch, unless a later one of its origin has been applied.
    fn hash_of(&self, origin: ReplicaId, count: u64) -> Option<BatchHash> {
        if self.applied.counts().get(origin) == count {
            return Some(self.applied.last_hash(origin));
        }
        let is_it = |batch: &&Batch| batch.origin() == origin && batch.count() == count;
        self.queue.iter().chain(&self.unsynced).find(is_it).map(Batch::hash)
    }
}
