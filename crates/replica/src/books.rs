//! Applying batches: each id once, in order, under a running digest.

use std::fmt;

use lockstep_ledger::{
    AccountNumber, Booking, Effect, Ledger, Operation, Original, Outcome, Rejection, Update,
    UpdateId,
};
use lockstep_order::Batch;
use lockstep_store::{Error, Extent};
use serde::{Deserialize, Serialize};

use crate::history::{Applied, History, IdKey, Run, Verdict, nth_outcome, wrong_row};
use crate::payload::{self, Updates};
use crate::record;

/// So many postings cost about as much to apply, and to keep in memory, as an update.
const POSTINGS_PER_UPDATE: u64 = 4;

/// A hash of every entry so far: the updates, their stamps and their outcomes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest([u8; 32]);

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        blake3::Hash::from(self.0).fmt(f)
    }
}

/// The part of the books that a checkpoint holds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub(crate) ledger: Ledger,
    /// How many batches are applied.
    pub(crate) batches: u64,
    /// The index of the last entry.
    pub(crate) index: u64,
    pub(crate) digest: Digest,
    /// The newest row of each table, by which a start can tell that the index is whole: the last
    /// entry's id, the last line, and the last entry with postings beyond its first part.
    last_id: String,
    last_line: Option<(AccountNumber, u64)>,
    last_spill: Option<u64>,
}

/// An update of an applied batch.
pub(crate) enum Judged {
    /// It is the entry with this index.
    Entered(u64, Outcome<Booking>),
    /// Its id had been taken.
    Repeated(Box<Update>),
}

pub(crate) struct Books {
    pub(crate) totals: Totals,
    pub(crate) history: History,
}

impl Books {
    /// Applies the next batch of the order, which stands at `extent` in the log, and shows `each`
    /// what came of its updates. Whenever the history in memory comes to `most_unwritten`, it is
    /// written out. That and the result are amounts of work, counted in updates.
    pub(crate) fn apply(
        &mut self,
        (batch, updates): (&Batch, &Updates),
        extent: Extent,
        most_unwritten: u64,
        mut each: impl FnMut(Judged),
    ) -> Result<u64, Error> {
        self.totals.ledger.advance_to(payload::split(batch).0);
        let (time, index_before) = (self.totals.ledger.now(), self.totals.index);
        let mut hasher = blake3::Hasher::new();
        hasher.update(&self.totals.digest.0).update(batch.hash().as_bytes());
        hasher.update(&time.millis().to_le_bytes());

        let (mut verdicts, mut work) = (Vec::new(), 0);
        for (run, place) in updates.runs() {
            let keys = self.history.keys(run);
            self.totals.ledger.prefetch(run);

            let first_index = self.totals.index + 1;
            for (update, key) in run.iter().zip(keys) {
                let (verdict, postings) =
                    self.apply_once((update, key), (first_index, &verdicts), &mut hasher)?;
                let cost = 1 + postings / POSTINGS_PER_UPDATE;
                work += cost;
                self.history.add_work(cost, most_unwritten)?;
                record::put(&mut verdicts, &verdict);
                each(match verdict {
                    Some(outcome) => Judged::Entered(self.totals.index, outcome),
                    None => Judged::Repeated(update.clone().into()),
                });
            }
            hasher.update(&verdicts);
            if self.totals.index >= first_index {
                let (epoch, stamp, vector) = (batch.epoch(), batch.stamp(), batch.vector().clone());
                let offset = batch.bytes().len() - batch.payload().len() + place.start;
                let updates = extent.part(offset, &batch.payload()[place]);
                let run = Run { first_index, time, epoch, stamp, vector, updates };
                self.history.add_run(self.totals.index, &run, &verdicts);
            }
            verdicts.clear();
        }

        // A batch of nothing but repeats leaves the digest alone, so that one index has one digest.
        if self.totals.index > index_before {
            self.totals.digest = Digest(hasher.finalize().into());
        }
        self.totals.batches += 1;
        let Totals { batches, index, digest, .. } = self.totals;
        self.history.add_batch(batches, &Applied { batch: extent, index, time, digest });
        Ok(work)
    }

    /// Gives the verdict, and how many postings it took to reach. `run` has the verdicts just
    /// before, which are not in the history yet, and the index of their first entry.
    fn apply_once(
        &mut self,
        (update, key): (&Update, IdKey),
        run: (u64, &[u8]),
        hasher: &mut blake3::Hasher,
    ) -> Result<(Verdict, u64), Error> {
        if self.first_index_of(update, key)?.is_some() {
            return Ok((None, 0));
        }
        let (reversal_id, original) = self.original(&update.operation, run)?;
        let (totals, history) = (&mut self.totals, &mut self.history);
        let examined = match (&update.operation, &original) {
            (Operation::InterestRun { period, accounts, .. }, _) => {
                totals.ledger.size_of_interest_run(period, accounts, usize::MAX)
            }
            (_, Original::Posted(postings)) => postings.len(),
            _ => 0,
        };
        let mut outcome = totals.ledger.apply(update, original);
        let postings = outcome.as_ref().map_or(0, Effect::total).max(examined as u64);
        totals.index += 1;
        let substitute =
            if matches!(outcome, Err(Rejection::FencedOut(_))) { fenced_id(update) } else { None };
        history.add_id(substitute.as_ref().map_or(key, |id| history.key(id)), totals.index);
        totals.last_id.clear();
        totals.last_id.push_str(substitute.as_ref().unwrap_or(&update.id).as_str());

        if let Ok(effect) = &mut outcome {
            if let Some(id) = &reversal_id {
                history.add_id(history.key(id), totals.index);
            }
            history.add_lines(totals.index, update.operation.kind(), &effect.postings)?;
            if let Some(posting) = effect.postings.first() {
                totals.last_line = Some((posting.account, totals.index));
            }
            history.spill(totals.index, effect, |row| _ = hasher.update(row));
            if effect.omitted > 0 {
                totals.last_spill = Some(totals.index);
            }
        }
        Ok((Some(outcome), postings))
    }

    /// For a reversal: the second id that it takes if it is applied, and what it is to undo.
    fn original(
        &self,
        operation: &Operation,
        (first_index, run): (u64, &[u8]),
    ) -> Result<(Option<UpdateId>, Original), Error> {
        let Operation::Reverse { of, .. } = operation else { return Ok(Default::default()) };
        let Some(index) = self.index_of(of)? else { return Ok(Default::default()) };
        if self.is_reversed(index)? {
            return Ok((None, Original::Reversed));
        }
        let outcome = match index.checked_sub(first_index) {
            Some(place) => nth_outcome(run, place)?,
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

    pub(crate) fn is_reversed(&self, index: u64) -> Result<bool, Error> {
        Ok(self.index_of(&UpdateId::of_reversal(index))?.is_some())
    }

    /// The entry that `update`, whose id has this `key`, would repeat.
    pub(crate) fn first_index_of(&self, update: &Update, key: IdKey) -> Result<Option<u64>, Error> {
        if let Some(id) = fenced_id(update)
            && let Some(index) = self.index_of(&id)?
        {
            return Ok(Some(index));
        }
        self.index_under(key)
    }

    pub(crate) fn index_of(&self, id: &UpdateId) -> Result<Option<u64>, Error> {
        self.index_under(self.history.key(id))
    }

    fn index_under(&self, key: IdKey) -> Result<Option<u64>, Error> {
        Ok(self.history.index_of(key)?.filter(|&index| index <= self.totals.index))
    }

    /// Checks that each table of the index reaches as far as the books do.
    pub(crate) fn check_index(&self) -> Result<(), Error> {
        let Ok(last_id) = &self.totals.last_id.parse() else {
            return Ok(());
        };
        self.history.applied(self.totals.batches)?;
        self.history.run(self.totals.index)?;
        if self.index_of(last_id)? != Some(self.totals.index) {
            return Err(wrong_row("the last id"));
        }
        if let Some((account, index)) = self.totals.last_line
            && self.history.first_lines(account, index..=index)?.is_empty()
        {
            return Err(wrong_row("the last posting"));
        }
        self.totals.last_spill.map(|index| self.history.part(index, 1)).transpose()?;
        Ok(())
    }
}

/// What an update takes in place of its id if it is fenced out. Otherwise a holder that has lost
/// its lock could use up the ids of the next one's work.
fn fenced_id(update: &Update) -> Option<UpdateId> {
    let (fence, hash) = (update.fence?, blake3::hash(update.id.as_str().as_bytes()));
    format!("@fenced:{fence}:{hash}").parse().ok()
}
