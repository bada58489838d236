//! A name for a batch that is the same in a log, a trace and an entry.

use lockstep_clock::Stamp;
use lockstep_order::{Batch, Epoch};
use lockstep_replica::Entry;

/// Identifies a batch. `count` is its number among its origin's batches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct BatchId {
    pub(crate) epoch: Epoch,
    pub(crate) stamp: Stamp,
    pub(crate) count: u64,
}

impl BatchId {
    pub(crate) fn of_batch(batch: &Batch) -> Self {
        Self { epoch: batch.epoch(), stamp: batch.stamp(), count: batch.count() }
    }

    pub(crate) fn of(entry: &Entry) -> Self {
        Self { epoch: entry.epoch, stamp: entry.stamp, count: entry.vector.get(entry.stamp.origin) }
    }
}
