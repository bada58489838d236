//! Applying batches: each id once, in order, under a running digest.

use std::fmt;

use lockstep_ledger::{
    AccountName, Ledger, Operation, Original, Outcome, Rejection, Update, UpdateId,
};
use lockstep_order::Batch;
use lockstep_store::{Error, Extent, Log};
use serde::{Deserialize, Serialize};

use crate::history::{Applied, History, RUN_LENGTH, Run, wrong_row};
use crate::{Entry, Receipt, record};

/// What the entries of a page may weigh on average.
pub(crate) const PAGE_WEIGHT: usize = 8;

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
    last_id: Option<UpdateId>,
    last_line: Option<(AccountName, u64)>,
    last_spill: Option<u64>,
}

/// An update of an applied batch, with its index and outcome unless its id was a repeat.
pub(crate) type Judged = (Update, Option<(u64, Outcome)>);

pub(crate) struct Books {
    pub(crate) totals: Totals,
    pub(crate) history: History,
}

impl Books {
    /// Applies the next batch of the order, which stands at `extent` in the log.
    pub(crate) fn apply(&mut self, batch: &Batch, extent: Extent) -> Result<Vec<Judged>, Error> {
        // Payloads are checked as they come from a peer or from the log.
        let (time, payload) = record::dated(batch.payload()).unwrap_or_default();
        let header_len = batch.bytes().len() - payload.len();
        let updates = record::split::<Update>(payload).unwrap_or_default();
        let index_before = self.totals.index;
        let mut hasher = blake3::Hasher::new();
        hasher.update(&self.totals.digest.0).update(batch.hash().as_bytes());
        self.totals.ledger.advance_to(time);
        let time = self.totals.ledger.now();
        hasher.update(&time.millis().to_le_bytes());

        let mut judged = Vec::with_capacity(updates.len());
        let mut start = 0;
        for run in updates.chunks(RUN_LENGTH) {
            let first_index = self.totals.index + 1;
            let mut outcomes = Vec::with_capacity(run.len());
            for (update, _) in run {
                outcomes.push(self.apply_once(update, &outcomes, &mut hasher)?);
            }
            hasher.update(&record::encode(&outcomes));

            let end = run.last().map_or(start, |&(_, end)| end);
            let run = Run {
                first_index,
                time,
                epoch: batch.epoch(),
                stamp: batch.stamp(),
                vector: batch.vector().clone(),
                updates: extent.part(header_len + start, &payload[start..end]),
                outcomes,
            };
            if self.totals.index >= first_index {
                self.history.add_run(self.totals.index, &run);
            }
            let mut indexes = first_index..;
            judged.extend(
                run.outcomes.into_iter().map(|o| o.and_then(|o| Some((indexes.next()?, o)))),
            );
            start = end;
        }

        // A batch of nothing but repeats leaves the digest alone, so that one index has one digest.
        if self.totals.index > index_before {
            self.totals.digest = Digest(hasher.finalize().into());
        }
        self.totals.batches += 1;
        let Totals { batches, index, digest, .. } = self.totals;
        self.history.add_batch(batches, &Applied { batch: extent, index, time, digest });
        Ok(updates.into_iter().map(|(update, _)| update).zip(judged).collect())
    }

    /// `run` has the outcomes just before, which are not in the history yet.
    fn apply_once(
        &mut self,
        update: &Update,
        run: &[Option<Outcome>],
        hasher: &mut blake3::Hasher,
    ) -> Result<Option<Outcome>, Error> {
        if self.first_index_of(update)?.is_some() {
            return Ok(None);
        }
        let (reversal_id, original) = self.original(&update.operation, run)?;
        let (totals, history) = (&mut self.totals, &mut self.history);
        let mut outcome = totals.ledger.apply(update, original);
        let is_fenced_out = matches!(outcome, Err(Rejection::FencedOut(_)));
        let id =
            is_fenced_out.then(|| fenced_id(update)).flatten().unwrap_or_else(|| update.id.clone());
        totals.index += 1;
        totals.last_id = Some(id.clone());
        history.add_id(id, totals.index);

        if let Ok(effect) = &mut outcome {
            reversal_id.into_iter().for_each(|id| history.add_id(id, totals.index));
            history.add_lines(totals.index, update.operation.kind(), &effect.postings);
            if let Some(posting) = effect.postings.first() {
                totals.last_line = Some((posting.account.clone(), totals.index));
            }
            history.spill(totals.index, effect, |row| _ = hasher.update(row));
            if effect.omitted > 0 {
                totals.last_spill = Some(totals.index);
            }
        }
        Ok(Some(outcome))
    }

    /// For a reversal: the second id that it takes if it is applied, and what it is to undo.
    fn original(
        &self,
        operation: &Operation,
        run: &[Option<Outcome>],
    ) -> Result<(Option<UpdateId>, Original), Error> {
        let Operation::Reverse { of, .. } = operation else { return Ok(Default::default()) };
        let Some(index) = self.index_of(of)? else { return Ok(Default::default()) };
        let reversal_id = UpdateId::of_reversal(index);
        let in_run = run.iter().flatten().nth_back((self.totals.index - index) as usize).cloned();
        let original = match in_run.map_or_else(|| self.history.outcome(index), Ok)? {
            _ if self.index_of(&reversal_id)?.is_some() => Original::Reversed,
            Ok(effect) => {
                Original::Posted(self.history.postings((index, &effect), 0, usize::MAX)?)
            }
            Err(_) => Original::Missing,
        };
        Ok((Some(reversal_id), original))
    }

    /// The entry that `update` would repeat.
    fn first_index_of(&self, update: &Update) -> Result<Option<u64>, Error> {
        match fenced_id(update).map(|id| self.index_of(&id)).transpose()?.flatten() {
            None => self.index_of(&update.id),
            found => Ok(found),
        }
    }

    fn index_of(&self, id: &UpdateId) -> Result<Option<u64>, Error> {
        Ok(self.history.index_of(id)?.filter(|&index| index <= self.totals.index))
    }

    pub(crate) fn finder<'a>(&'a self, log: &'a Log) -> Finder<'a> {
        Finder { books: self, log, run: Vec::new() }
    }

    /// Up to `limit` entries, from `from` on, and fewer if they have many postings.
    pub(crate) fn entries(&self, log: &Log, from: u64, limit: usize) -> Result<Vec<Entry>, Error> {
        let (mut entries, mut next) = (Vec::new(), from.max(1));
        let mut weight = 0;
        while entries.len() < limit && weight / PAGE_WEIGHT < limit && next <= self.totals.index {
            let mut run = self.history.whole_run(log, next)?;
            run.retain(|entry| entry.index >= next);
            next += run.len() as u64;
            weight += run.iter().map(Entry::weight).sum::<usize>();
            entries.extend(run);
        }
        entries.truncate(limit);
        Ok(entries)
    }

    /// Checks that each table of the index reaches as far as the books do.
    pub(crate) fn check_index(&self) -> Result<(), Error> {
        let Some(last_id) = &self.totals.last_id else {
            return Ok(());
        };
        self.history.applied(self.totals.batches)?;
        self.history.run(self.totals.index)?;
        if self.index_of(last_id)? != Some(self.totals.index) {
            return Err(wrong_row("the last id"));
        }
        if let Some((account, index)) = &self.totals.last_line
            && self.history.first_lines(account, *index..=*index)?.is_empty()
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

/// Looks up ids. Repeats tend to come in their first order, so it keeps the run that it read last.
pub(crate) struct Finder<'a> {
    books: &'a Books,
    log: &'a Log,
    run: Vec<Entry>,
}

impl Finder<'_> {
    /// The entry with this id.
    pub(crate) fn find(&mut self, id: &UpdateId) -> Result<Option<Entry>, Error> {
        let Some(index) = self.books.index_of(id)? else {
            return Ok(None);
        };
        // A reversal is also known by a second id.
        let is_right = |entry: &Entry| entry.update.id == *id || id.is_reserved();
        Some(self.at(index)?).filter(is_right).map(Some).ok_or_else(|| wrong_row("an id"))
    }

    /// The entry at an index that is applied.
    pub(crate) fn at(&mut self, index: u64) -> Result<Entry, Error> {
        if !self.run.iter().any(|entry| entry.index == index) {
            self.run = self.books.history.whole_run(self.log, index)?;
        }
        let entry = self.run.iter().find(|entry| entry.index == index);
        entry.cloned().ok_or_else(|| wrong_row("an entry"))
    }

    /// The answer to an update of an applied batch.
    pub(crate) fn receipt(&mut self, (update, entry): Judged) -> Result<Receipt, Error> {
        match entry {
            Some((index, outcome)) => {
                Ok(Receipt { index, outcome: Some(outcome), repeated: false })
            }
            None => self.receipt_if_known(&update)?.ok_or_else(|| wrong_row("an id")),
        }
    }

    /// The answer to `update`, if its id has been applied.
    pub(crate) fn receipt_if_known(&mut self, update: &Update) -> Result<Option<Receipt>, Error> {
        let Some(index) = self.books.first_index_of(update)? else { return Ok(None) };
        let first = Some(self.at(index)?).filter(|first| first.update.id == update.id);
        Ok(Some(Receipt::for_repeat(update, first.ok_or_else(|| wrong_row("an id"))?)))
    }
}
