//! Applying batches: each id once, in order, under a running digest.

use std::fmt;

use lockstep_ledger::{Ledger, Outcome, Update, UpdateId};
use lockstep_order::Batch;
use lockstep_store::{Error, Extent, Log};
use serde::{Deserialize, Serialize};

use crate::history::{Applied, History, RUN_LENGTH, Run, wrong_row};
use crate::{Entry, Receipt, record};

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
    /// The id of the last entry.
    last_id: Option<UpdateId>,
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
        let payload = batch.payload();
        let header_len = batch.bytes().len() - payload.len();
        // Payloads are checked as they come from a peer or from the log.
        let updates = record::split::<Update>(payload).unwrap_or_default();
        let index_before = self.totals.index;
        let mut hasher = blake3::Hasher::new();
        hasher.update(&self.totals.digest.0).update(batch.hash().as_bytes());

        let mut judged = Vec::with_capacity(updates.len());
        let mut start = 0;
        for run in updates.chunks(RUN_LENGTH) {
            let first_index = self.totals.index + 1;
            let outcomes = run.iter().map(|(update, _)| self.apply_once(update));
            let outcomes = outcomes.collect::<Result<Vec<_>, _>>()?;
            hasher.update(&record::encode(&outcomes));

            let end = run.last().map_or(start, |&(_, end)| end);
            let run = Run {
                first_index,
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
        self.history.add_batch(batches, &Applied { batch: extent, index, digest });
        Ok(updates.into_iter().map(|(update, _)| update).zip(judged).collect())
    }

    fn apply_once(&mut self, update: &Update) -> Result<Option<Outcome>, Error> {
        if self.index_of(&update.id)?.is_some() {
            return Ok(None);
        }
        self.totals.index += 1;
        self.totals.last_id = Some(update.id.clone());
        self.history.add_id(update.id.clone(), self.totals.index);
        Ok(Some(self.totals.ledger.apply(&update.operation)))
    }

    fn index_of(&self, id: &UpdateId) -> Result<Option<u64>, Error> {
        Ok(self.history.index_of(id)?.filter(|&index| index <= self.totals.index))
    }

    pub(crate) fn finder<'a>(&'a self, log: &'a Log) -> Finder<'a> {
        Finder { books: self, log, run: Vec::new() }
    }

    /// Up to `limit` entries, from `from` on.
    pub(crate) fn entries(&self, log: &Log, from: u64, limit: usize) -> Result<Vec<Entry>, Error> {
        let (mut entries, mut next) = (Vec::new(), from.max(1));
        while entries.len() < limit && next <= self.totals.index {
            let run = self.history.entries_from(log, next)?;
            next += run.len() as u64;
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
        Ok(())
    }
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
        if !self.run.iter().any(|entry| entry.index == index) {
            self.run = self.books.history.entries_from(self.log, index)?;
        }
        let entry = self.run.iter().find(|entry| entry.index == index && entry.update.id == *id);
        entry.cloned().map(Some).ok_or_else(|| wrong_row("an id"))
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
        Ok(self.find(&update.id)?.map(|first| Receipt::for_repeat(update, first)))
    }
}
