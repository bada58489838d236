//! Applying batches: each id once, in order, under a running digest.

use lockstep_ledger::{Effect, Operation, Original, Rejection, StoredOutcome, Update, UpdateId};
use lockstep_order::{Batch, Orderer};
use lockstep_store::{Error, Extent};

use super::Books;
use super::history::IdKey;
use crate::format::codec;
use crate::format::payload::{self, Updates};
use crate::format::record::Digest;
use crate::format::rows::{BatchRow, BlockRow, fenced_id, nth_outcome, wrong_row};

// Work is counted in updates. These say how much else costs as much as one update.
const BYTES_PER_UPDATE: u64 = 256;
const POSTINGS_PER_UPDATE: u64 = 4;
/// What a batch costs, apart from its updates and its bytes.
const BATCH_WORK: u64 = 4;

/// What came of one update of an applied batch.
pub(crate) enum EntryOrRepeat {
    /// It is the entry with this index.
    Entry(u64, StoredOutcome),
    /// Its id was taken already.
    Repeat(Box<Update>),
}

/// The block that is being applied. Its outcomes are not in the history yet.
struct OpenBlock {
    first_index: u64,
    outcomes: Vec<u8>,
}

impl Books {
    /// Applies the head of the queue, if it is due, and shows `each` what came of its updates.
    pub(crate) fn apply_next(
        &mut self,
        orderer: &mut Orderer,
        each: impl FnMut(EntryOrRepeat),
    ) -> Result<Option<Batch>, Error> {
        let Some(batch) = orderer.poll_apply() else { return Ok(None) };
        self.work += BATCH_WORK + batch.bytes().len() as u64 / BYTES_PER_UPDATE;
        let (extent, updates) = self.queued.take(&batch).ok_or_else(|| wrong_row("a batch"))?;
        self.apply_batch((&batch, &updates), extent, each)?;
        Ok(Some(batch))
    }

    /// Applies a batch that stands at `extent` in the log.
    fn apply_batch(
        &mut self,
        (batch, updates): (&Batch, &Updates),
        extent: Extent,
        mut each: impl FnMut(EntryOrRepeat),
    ) -> Result<(), Error> {
        // Applying stops to wait for a checkpoint at twice the interval. Only a batch with very many
        // postings gets this far beyond that, and has its history written out as it goes.
        let most_unwritten = self.checkpoint_interval() * 9 / 4;
        let (date, bytes) = payload::split(batch);
        self.state.ledger.advance_to(date);
        let (time, index_before) = (self.state.ledger.now(), self.state.index);
        let mut hasher = blake3::Hasher::new();
        hasher.update(&self.state.digest.0).update(batch.hash().as_bytes());
        hasher.update(&time.millis().to_le_bytes());

        let mut open = OpenBlock { first_index: 0, outcomes: Vec::new() };
        for (block, place) in updates.blocks() {
            let keys = self.history.keys(block);
            self.state.ledger.prefetch(block);

            open.first_index = self.state.index + 1;
            for (update, key) in block.iter().zip(keys) {
                let (outcome, postings) = self.apply_once((update, key), &open, &mut hasher)?;
                let work = 1 + postings / POSTINGS_PER_UPDATE;
                self.work += work;
                self.history.add_work(work, most_unwritten)?;
                codec::put(&mut open.outcomes, &outcome);
                each(match outcome {
                    Some(outcome) => EntryOrRepeat::Entry(self.state.index, outcome),
                    None => EntryOrRepeat::Repeat(update.clone().into()),
                });
            }
            hasher.update(&open.outcomes);
            if self.state.index >= open.first_index {
                let (epoch, stamp, vector) = (batch.epoch(), batch.stamp(), batch.vector().clone());
                let offset = batch.bytes().len() - bytes.len() + place.start;
                let updates = extent.part(offset, &bytes[place]);
                let row =
                    BlockRow { first_index: open.first_index, time, epoch, stamp, vector, updates };
                self.history.add_block(self.state.index, &row, &open.outcomes);
            }
            open.outcomes.clear();
        }

        // A batch of nothing but repeats leaves the digest alone, so that one index has one digest.
        if self.state.index > index_before {
            self.state.digest = Digest(hasher.finalize().into());
        }
        self.state.batches += 1;
        let row =
            BatchRow { batch: extent, index: self.state.index, time, digest: self.state.digest };
        self.history.add_batch(self.state.batches, &row);
        Ok(())
    }

    /// Applies an update unless its id is taken. Gives its outcome, or `None` for a repeat, and how
    /// many postings had to be looked at.
    fn apply_once(
        &mut self,
        (update, key): (&Update, IdKey),
        open: &OpenBlock,
        hasher: &mut blake3::Hasher,
    ) -> Result<(Option<StoredOutcome>, u64), Error> {
        if self.first_index_of(update, key)?.is_some() {
            return Ok((None, 0));
        }
        let (reversal_id, original) = self.original(&update.operation, open)?;
        let (state, history) = (&mut self.state, &mut self.history);
        let examined = match (&update.operation, &original) {
            (Operation::InterestRun { period, accounts, .. }, _) => {
                state.ledger.size_of_interest_run(period, accounts, usize::MAX)
            }
            (_, Original::Posted(postings)) => postings.len(),
            _ => 0,
        };
        let mut outcome = state.ledger.apply(update, original);
        let postings = outcome.as_ref().map_or(0, Effect::total).max(examined as u64);
        state.index += 1;
        let substitute =
            if matches!(outcome, Err(Rejection::FencedOut(_))) { fenced_id(update) } else { None };
        history.add_id(substitute.as_ref().map_or(key, |id| history.key(id)), state.index);
        state.last_id.clear();
        state.last_id.push_str(substitute.as_ref().unwrap_or(&update.id).as_str());

        if let Ok(effect) = &mut outcome {
            if let Some(id) = &reversal_id {
                history.add_id(history.key(id), state.index);
            }
            history.add_lines(state.index, update.operation.kind(), &effect.postings)?;
            if let Some(posting) = effect.postings.first() {
                state.last_line = Some((posting.account, state.index));
            }
            history.spill(state.index, effect, |row| _ = hasher.update(row));
            if effect.omitted > 0 {
                state.last_spill = Some(state.index);
            }
        }
        Ok((Some(outcome), postings))
    }

    /// For a reversal: the second id that it takes if it is applied, and what it is to undo.
    fn original(
        &self,
        operation: &Operation,
        open: &OpenBlock,
    ) -> Result<(Option<UpdateId>, Original), Error> {
        let Operation::Reverse { of, .. } = operation else { return Ok(Default::default()) };
        let Some(index) = self.index_of(of)? else { return Ok(Default::default()) };
        if self.is_reversed(index)? {
            return Ok((None, Original::Reversed));
        }
        let outcome = match index.checked_sub(open.first_index) {
            Some(place) => nth_outcome(&open.outcomes, place)?,
            None => self.history.outcome(index)?,
        };
        let original = match outcome {
            Ok(effect) => {
                Original::Posted(self.history.postings((index, &effect), 0, usize::MAX)?)
            }
            Err(_) => Original::Missing,
        };
        Ok((Some(UpdateId::of_reversal(index)), original))
    }
}
