//! Reading entries back: their updates from the log, and their outcomes from the history.

use lockstep_ledger::{Booking, Outcome, Update, UpdateId};
use lockstep_store::{Error, Log};

use crate::books::{Books, Judged};
use crate::history::{Run, wrong_row};
use crate::receipt::Ration;
use crate::{Entry, Receipt, record};

/// What the entries of a page may weigh on average.
pub(crate) const PAGE_WEIGHT: usize = 8;

/// Entries tend to be wanted in their order, so it keeps the run that it read last.
pub(crate) struct Finder<'a> {
    books: &'a Books,
    log: &'a Log,
    run: Vec<Entry>,
}

impl<'a> Finder<'a> {
    pub(crate) fn new(books: &'a Books, log: &'a Log) -> Self {
        Self { books, log, run: Vec::new() }
    }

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
            self.run = self.whole_run(index)?;
        }
        let entry = self.run.iter().find(|entry| entry.index == index);
        entry.cloned().ok_or_else(|| wrong_row("an entry"))
    }

    /// Up to `limit` entries, from `from` on, and fewer if they have many postings.
    pub(crate) fn entries(&self, from: u64, limit: usize) -> Result<Vec<Entry>, Error> {
        let (mut entries, mut next, mut weight) = (Vec::new(), from.max(1), 0);
        while entries.len() < limit
            && weight / PAGE_WEIGHT < limit
            && next <= self.books.totals.index
        {
            let mut run = self.whole_run(next)?;
            run.retain(|entry| entry.index >= next);
            next += run.len() as u64;
            weight += run.iter().map(Entry::weight).sum::<usize>();
            entries.extend(run);
        }
        entries.truncate(limit);
        Ok(entries)
    }

    /// The answer to `update`, if its id has been applied.
    pub(crate) fn receipt_if_known(
        &mut self,
        update: &Update,
        ration: &mut Ration,
    ) -> Result<Option<Receipt>, Error> {
        let key = self.books.history.key(&update.id);
        let Some(index) = self.books.first_index_of(update, key)? else { return Ok(None) };
        let first = Some(self.at(index)?).filter(|first| first.update.id == update.id);
        let mut receipt = Receipt::for_repeat(update, first.ok_or_else(|| wrong_row("an id"))?);
        receipt.outcome.iter_mut().for_each(|outcome| ration.apply(outcome));
        Ok(Some(receipt))
    }

    /// The answer to an update of an applied batch.
    pub(crate) fn receipt(
        &mut self,
        judged: Judged,
        ration: &mut Ration,
    ) -> Result<Receipt, Error> {
        match judged {
            Judged::Entered(index, mut outcome) => {
                ration.apply(&mut outcome);
                Ok(Receipt::new(index, self.spell_out(outcome)?))
            }
            Judged::Repeated(update) => {
                self.receipt_if_known(&update, ration)?.ok_or_else(|| wrong_row("an id"))
            }
        }
    }

    fn spell_out(&self, outcome: Outcome<Booking>) -> Result<Outcome, Error> {
        self.books.totals.ledger.spell_out(outcome).ok_or_else(|| wrong_row("a posting"))
    }

    /// The entries of the run that has `index`.
    fn whole_run(&self, index: u64) -> Result<Vec<Entry>, Error> {
        let (Run { first_index, time, epoch, stamp, vector, updates }, verdicts) =
            self.books.history.run(index)?;
        let updates =
            record::all(&self.log.read(&updates)?).ok_or_else(|| wrong_row("an entry"))?;
        let entry = |((update, outcome), index)| {
            let (outcome, vector) = (self.spell_out(outcome)?, vector.clone());
            Ok(Entry { index, update, outcome, time, epoch, stamp, vector })
        };
        let entries = std::iter::zip(updates, verdicts)
            .filter_map(|(update, verdict)| Some((update, verdict?)))
            .zip(first_index..)
            .map(entry)
            .collect::<Result<Vec<_>, Error>>()?;
        let has_it = entries.iter().any(|entry| entry.index == index);
        if has_it { Ok(entries) } else { Err(wrong_row("an entry")) }
    }
}
