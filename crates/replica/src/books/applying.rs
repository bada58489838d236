//! The batch that is being applied, and what it has led to so far.

use std::ops::RangeInclusive;

use lockstep_clock::Vector;
use lockstep_ledger::rows::Task;
use lockstep_ledger::{StoredOutcome, Time, Update, UpdateId};
use lockstep_order::Batch;
use lockstep_store::Extent;

use super::history::Spill;
use crate::format::payload::Updates;
use crate::format::rows::put_outcome;

/// The batch that has left the queue, and is not wholly applied.
pub(super) struct Applying {
    pub(super) batch: Batch,
    pub(super) updates: Updates,
    /// Where the updates begin among its bytes.
    pub(super) offset: usize,
    /// Where it is in the log.
    pub(super) extent: Extent,
    /// The batches that were applied before it.
    pub(super) applied_before: Vector,
    pub(super) time: Time,
    /// How many of its updates are done.
    pub(super) done: usize,
    pub(super) entries: NewEntries,
}

/// What came of one update of an applied batch.
pub(crate) enum EntryOrRepeat {
    /// It is the entry with this index.
    Entry(u64, StoredOutcome),
    /// Its id was taken already.
    Repeat(Box<Update>),
}

/// What a batch has led to so far.
pub(super) struct NewEntries {
    /// The index of the last entry.
    pub(super) index: u64,
    pub(super) hasher: blake3::Hasher,
    /// The first index of the block that is being applied, and its outcomes. They are not in the
    /// history yet.
    pub(super) first_index: u64,
    pub(super) outcomes: Vec<u8>,
    pub(super) task: Option<OpenTask>,
    results: Option<Vec<EntryOrRepeat>>,
}

/// The next entry, while its task is being carried out.
pub(super) struct OpenTask {
    pub(super) task: Box<Task>,
    pub(super) postings: Spill,
    pub(super) second_ids: Vec<UpdateId>,
}

impl NewEntries {
    pub(super) fn new(
        index: u64,
        hasher: blake3::Hasher,
        results: Option<Vec<EntryOrRepeat>>,
    ) -> Self {
        Self { index, hasher, first_index: index + 1, outcomes: Vec::new(), task: None, results }
    }

    pub(super) fn is_in_task(&self) -> bool {
        self.task.is_some()
    }

    /// Ends a block. If it has made any entries, `keep` gets their indexes and the block's outcomes.
    pub(super) fn close_block(&mut self, keep: impl FnOnce(RangeInclusive<u64>, &[u8])) {
        self.hasher.update(&self.outcomes);
        if self.index >= self.first_index {
            keep(self.first_index..=self.index, &self.outcomes);
        }
        self.first_index = self.index + 1;
        self.outcomes.clear();
    }

    /// The last index, the hash of it all, and the results if they were kept.
    pub(super) fn finish(self) -> (u64, blake3::Hash, Vec<EntryOrRepeat>) {
        (self.index, self.hasher.finalize(), self.results.unwrap_or_default())
    }

    #[inline]
    pub(super) fn push(&mut self, update: &Update, outcome: Option<&StoredOutcome>) {
        put_outcome(&mut self.outcomes, outcome);
        if let Some(results) = &mut self.results {
            results.push(match outcome {
                Some(outcome) => EntryOrRepeat::Entry(self.index, outcome.clone()),
                None => EntryOrRepeat::Repeat(update.clone().into()),
            });
        }
    }
}
