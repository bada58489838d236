//! Batches that arrive before the batches that they depend on.

use std::collections::BTreeMap;

use lockstep_clock::Stamp;

use crate::{Batch, Frontier};

const MAX_BATCHES: usize = 1024;
const MAX_BYTES: usize = 32 << 20;

/// Batches that came before their causes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct HoldBack {
    early: BTreeMap<Stamp, Batch>,
    bytes: usize,
}

impl HoldBack {
    /// Keeps `batch` if there is room. One that is dropped leaves a gap, which is asked for again.
    pub(crate) fn insert(&mut self, batch: Batch) {
        if self.early.len() < MAX_BATCHES && self.bytes < MAX_BYTES {
            self.bytes += batch.bytes().len();
            if let Some(repeat) = self.early.insert(batch.stamp(), batch) {
                self.bytes -= repeat.bytes().len();
            }
        }
    }

    /// Takes out a batch that need not wait any more: `received` has its causes, or the batch itself.
    pub(crate) fn release(&mut self, received: &Frontier) -> Option<Batch> {
        let is_due =
            |batch: &&Batch| received.is_ready_for(batch) || batch.is_within(received.counts());
        let stamp = self.early.values().find(is_due)?.stamp();
        let batch = self.early.remove(&stamp)?;
        self.bytes -= batch.bytes().len();
        Some(batch)
    }
}
