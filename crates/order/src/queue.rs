//! The queue, sorted by stamp.

use std::collections::BTreeMap;

use lockstep_clock::Stamp;

use crate::Batch;

/// The batches that are on disk and not yet applied, lowest stamp first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Queue(BTreeMap<Stamp, Batch>);

impl Queue {
    pub(crate) fn insert(&mut self, batch: Batch) {
        self.0.insert(batch.stamp(), batch);
    }

    pub(crate) fn retain(&mut self, keep: impl Fn(&Batch) -> bool) {
        self.0.retain(|_, batch| keep(batch));
    }

    /// Takes out the batches for which `is_taken` is true, lowest stamp first.
    pub(crate) fn take(&mut self, is_taken: impl Fn(&Batch) -> bool) -> Vec<Batch> {
        self.0.extract_if(.., |_, batch| is_taken(batch)).map(|(_, batch)| batch).collect()
    }

    pub(crate) fn head(&self) -> Option<&Batch> {
        self.iter().next()
    }

    pub(crate) fn pop_head(&mut self) -> Option<Batch> {
        self.0.pop_first().map(|(_, batch)| batch)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Batch> {
        self.0.values()
    }
}
