//! Reading entries back: their updates from the log, and their outcomes from the history.

use lockstep_ledger::{Booking, Freed, Operation, Outcome, Update, UpdateId};
use lockstep_store::{Error, Log};

use crate::books::{Books, Judged};
use crate::history::{Run, wrong_row};
use crate::receipt::Ration;
use crate::{Entry, Receipt, record};

/// What the entries of a page may weigh on average.
pub(crate) const PAGE_WEIGHT: usize = 8;
/// A page ends once this much of the log has been read for it.
const PAGE_READ_BYTES: usize = 16 << 20;

/// Entries are stored in runs, and tend to be wanted in their order. So it keeps the last run.
pub(crate) struct Finder<'a> {
    books: &'a Books,
    log: &'a Log,
    last_run: Option<(Run, Vec<Stored>)>,
    /// The size of the runs that it has read, with each posting counted as it is in memory.
    bytes_read: usize,
    /// Looks up the holds that entries end, so that this one keeps its place.
    for_holds: Option<Box<Self>>,
}

/// An entry's own part of a run.
type Stored = (Update, Outcome<Booking>);

impl<'a> Finder<'a> {
    pub(crate) fn new(books: &'a Books, log: &'a Log) -> Self {
        Self { books, log, last_run: None, bytes_read: 0, for_holds: None }
    }

    /// Whether it has done as much as one page may ask for.
    pub(crate) fn has_read_enough(&self) -> bool {
        self.bytes_read + self.for_holds.as_ref().map_or(0, |it| it.bytes_read) >= PAGE_READ_BYTES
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
        let books = self.books;
        let (run, (update, outcome)) = self.stored(index)?;
        let (update, outcome) = (update.clone(), spell_out(books, outcome.clone())?);
        let (&Run { time, epoch, stamp, .. }, vector) = (run, run.vector.clone());
        let freed = match &update.operation {
            Operation::Release { hold, .. } | Operation::Expire { hold, .. } if outcome.is_ok() => {
                Some(self.freed_from(hold)?.into())
            }
            _ => None,
        };
        Ok(Entry { index, update, outcome, time, epoch, stamp, vector, freed })
    }

    fn freed_from(&mut self, hold: &UpdateId) -> Result<Freed, Error> {
        let (books, log) = (self.books, self.log);
        let index = books.index_of(hold)?.ok_or_else(|| wrong_row("a hold"))?;
        let finder = self.for_holds.get_or_insert_with(|| Self::new(books, log).into());
        let (_, (update, _)) = finder.stored(index)?;
        books.totals.ledger.freed_from(&update.operation).ok_or_else(|| wrong_row("a hold"))
    }

    /// Up to `limit` entries, from `from` on, and fewer if they have many postings.
    pub(crate) fn entries(&mut self, from: u64, limit: usize) -> Result<Vec<Entry>, Error> {
        let (mut entries, mut weight) = (Vec::new(), 0);
        for index in (from.max(1)..=self.books.totals.index).take(limit) {
            // A run that has been read is given whole.
            let is_full = weight / PAGE_WEIGHT >= limit || self.has_read_enough();
            if is_full && self.place_in_last_run(index).is_none() {
                break;
            }
            let entry = self.at(index)?;
            weight += entry.weight();
            entries.push(entry);
        }
        Ok(entries)
    }

    /// The answers to `updates`, if all their ids have been applied. They are looked up in the
    /// order of their entries, so that no run is read twice.
    pub(crate) fn receipts_if_known(
        &mut self,
        updates: &[Update],
        ration: &mut Ration,
    ) -> Result<Option<Vec<Receipt>>, Error> {
        let (books, mut firsts) = (self.books, Vec::new());
        for (place, update) in updates.iter().enumerate() {
            let key = books.history.key(&update.id);
            let Some(index) = books.first_index_of(update, key)? else { return Ok(None) };
            firsts.push((index, place));
        }
        firsts.sort_unstable();
        let mut receipts = vec![Receipt::repeat(0, None); updates.len()];
        for (index, place) in firsts {
            let (_, (first, outcome)) = self.stored(index)?;
            if first.id != updates[place].id {
                return Err(wrong_row("an id"));
            }
            let outcome = first.has_content_of(&updates[place]).then(|| {
                let mut outcome = outcome.clone();
                ration.apply(&mut outcome);
                spell_out(books, outcome)
            });
            receipts[place] = Receipt::repeat(index, outcome.transpose()?);
        }
        Ok(Some(receipts))
    }

    /// The answers to some updates of an applied batch.
    pub(crate) fn receipts(
        &mut self,
        judged: impl ExactSizeIterator<Item = Judged>,
        mut ration: Ration,
    ) -> Result<Vec<Receipt>, Error> {
        let (mut receipts, mut repeats) = (Vec::with_capacity(judged.len()), Vec::new());
        for judged in judged {
            receipts.push(match judged {
                Judged::Entered(index, mut outcome) => {
                    ration.apply(&mut outcome);
                    Receipt::new(index, spell_out(self.books, outcome)?)
                }
                Judged::Repeated(update) => {
                    repeats.push(*update);
                    Receipt::repeat(0, None)
                }
            });
        }
        if !repeats.is_empty() {
            let found = self.receipts_if_known(&repeats, &mut ration)?;
            let gaps = receipts.iter_mut().filter(|receipt| receipt.repeated);
            gaps.zip(found.ok_or_else(|| wrong_row("an id"))?).for_each(|(gap, it)| *gap = it);
        }
        Ok(receipts)
    }

    fn place_in_last_run(&self, index: u64) -> Option<usize> {
        let (run, entries) = self.last_run.as_ref()?;
        Some(index.checked_sub(run.first_index)? as usize).filter(|&place| place < entries.len())
    }

    fn stored(&mut self, index: u64) -> Result<(&Run, &Stored), Error> {
        if self.place_in_last_run(index).is_none() {
            self.read_run(index)?;
        }
        let found = self.last_run.as_ref().zip(self.place_in_last_run(index));
        found.map(|((run, all), place)| (run, &all[place])).ok_or_else(|| wrong_row("an entry"))
    }

    fn read_run(&mut self, index: u64) -> Result<(), Error> {
        let (run, verdicts) = self.books.history.run(index)?;
        let bytes = self.log.read(&run.updates)?;
        let postings = verdicts.iter().flatten().flatten().map(|effect| effect.postings.len());
        self.bytes_read += bytes.len() + postings.sum::<usize>() * size_of::<Booking>();
        let updates = record::all(&bytes).ok_or_else(|| wrong_row("an entry"))?;
        let entries = std::iter::zip(updates, verdicts)
            .filter_map(|(update, verdict)| Some((update, verdict?)));
        self.last_run = Some((run, entries.collect()));
        Ok(())
    }
}

fn spell_out(books: &Books, outcome: Outcome<Booking>) -> Result<Outcome, Error> {
    books.totals.ledger.spell_out(outcome).ok_or_else(|| wrong_row("a posting"))
}
