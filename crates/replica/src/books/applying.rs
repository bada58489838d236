//! The batch that is being applied, and what it has led to so far.

use std::ops::{Range, RangeInclusive};

use lockstep_clock::Vector;
use lockstep_ledger::rows::Task;
use lockstep_ledger::{Effect, StoredOutcome, StoredPosting, Time, Update, UpdateId};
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
    /// How many of its blocks are done, and how many updates of the next.
    pub(super) done: (usize, usize),
    pub(super) entries: NewEntries,
}

/// What came of one update of an applied batch, or of several.
pub(crate) enum EntryOrRepeat {
    /// It is the entry with this index.
    Entry(u64, StoredOutcome),
    /// Its id was taken already.
    Repeat(Box<Update>),
    /// They are transfers of one block, and were applied as the entries with these indexes.
    Transfers(Range<u64>),
}

impl EntryOrRepeat {
    pub(super) fn updates(&self) -> usize {
        if let Self::Transfers(indexes) = self { (indexes.end - indexes.start) as usize } else { 1 }
    }
}

/// What has come of the updates of a batch whose clients wait here.
pub(crate) struct Results {
    all: Vec<EntryOrRepeat>,
    /// Whether none of the clients wants postings.
    is_brief: bool,
}

impl Results {
    pub(crate) fn new(is_brief: bool) -> Self {
        Self { all: Vec::new(), is_brief }
    }
}

/// BLAKE3, fed in pieces that are long enough for it to hash many chunks at once.
#[derive(Default)]
pub(super) struct Hasher {
    hashed: blake3::Hasher,
    waiting: Vec<u8>,
}

impl Hasher {
    const PIECE_BYTES: usize = 32 << 10;

    pub(super) fn update(&mut self, bytes: &[u8]) -> &mut Self {
        self.waiting.extend_from_slice(bytes);
        let whole = self.waiting.len() / Self::PIECE_BYTES * Self::PIECE_BYTES;
        if whole > 0 {
            self.hashed.update(self.waiting.drain(..whole).as_slice());
        }
        self
    }

    fn finalize(mut self) -> blake3::Hash {
        self.hashed.update(&self.waiting).finalize()
    }
}

/// What a batch has led to so far.
pub(super) struct NewEntries {
    /// The index of the last entry.
    pub(super) index: u64,
    pub(super) hasher: Hasher,
    /// The first index of the block that is being applied, and its outcomes. They are not in the
    /// history yet.
    pub(super) first_index: u64,
    pub(super) outcomes: Vec<u8>,
    pub(super) task: Option<OpenTask>,
    results: Option<Results>,
}

/// The next entry, while its task is being carried out.
pub(super) struct OpenTask {
    pub(super) task: Box<Task>,
    pub(super) postings: Spill,
    pub(super) second_ids: Vec<UpdateId>,
}

impl NewEntries {
    pub(super) fn new(index: u64, hasher: Hasher, results: Option<Results>) -> Self {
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
        (self.index, self.hasher.finalize(), self.results.map(|it| it.all).unwrap_or_default())
    }

    /// Notes that the last entry is a packed transfer with these postings. Its outcome is in `outcomes` already.
    #[inline]
    pub(super) fn note_transfer(&mut self, postings: &[StoredPosting; 2]) {
        let Some(Results { all, is_brief }) = &mut self.results else { return };
        match all.last_mut() {
            Some(EntryOrRepeat::Transfers(indexes)) if self.index > self.first_index => {
                indexes.end += 1
            }
            _ if *is_brief => all.push(EntryOrRepeat::Transfers(self.index..self.index + 1)),
            _ => {
                let mut effect = Effect::default();
                effect.postings = (*postings).into();
                all.push(EntryOrRepeat::Entry(self.index, Ok(effect)));
            }
        }
    }

    #[inline]
    pub(super) fn push(&mut self, update: &Update, outcome: Option<&StoredOutcome>) {
        put_outcome(&mut self.outcomes, outcome);
        if let Some(results) = &mut self.results {
            results.all.push(match outcome {
                Some(outcome) => EntryOrRepeat::Entry(self.index, outcome.clone()),
                None => EntryOrRepeat::Repeat(update.clone().into()),
            });
        }
    }
}
