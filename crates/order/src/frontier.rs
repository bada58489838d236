//! A set of batches, described by the last batch of each origin.

use std::collections::BTreeMap;

use lockstep_clock::{ReplicaId, Stamp, Vector};
use serde::{Deserialize, Serialize};

use crate::{Batch, BatchHash, Violation};

/// A set of batches that includes the causes of each. It keeps each origin's count and last hash.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Frontier {
    counts: Vector,
    last_hashes: BTreeMap<ReplicaId, BatchHash>,
    highest: Stamp,
}

impl Frontier {
    /// How many batches of each origin the set has.
    pub fn counts(&self) -> &Vector {
        &self.counts
    }

    pub(crate) fn highest(&self) -> Stamp {
        self.highest
    }

    pub(crate) fn last_hash(&self, origin: ReplicaId) -> BatchHash {
        self.last_hashes.get(&origin).copied().unwrap_or_default()
    }

    /// Whether `batch` is its origin's next, and all that it depends on is in the set.
    pub fn is_ready_for(&self, batch: &Batch) -> bool {
        batch.vector().iter().all(|(replica, count)| {
            if replica == batch.origin() {
                self.counts.get(replica) == count - 1
            } else {
                self.counts.get(replica) >= count
            }
        })
    }

    /// Adds a batch that the set [is ready for](Self::is_ready_for).
    pub(crate) fn extend(&mut self, batch: &Batch) {
        self.counts.raise(batch.origin(), batch.count());
        self.last_hashes.insert(batch.origin(), batch.hash());
        self.highest = self.highest.max(batch.stamp());
    }

    /// If the set ends at batch `count` of `origin`, checks that that batch has this hash.
    pub(crate) fn check_last(
        &self,
        origin: ReplicaId,
        count: u64,
        hash: BatchHash,
    ) -> Result<(), Violation> {
        if self.counts.get(origin) == count && self.last_hash(origin) != hash {
            return Err(Violation::Fork { origin, count });
        }
        Ok(())
    }
}
