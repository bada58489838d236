//! Reading entries back: their updates from the log, and their outcomes from the history.

use lockstep_ledger::{
    ClientName, Freed, Operation, Posting, StoredOutcome, StoredPosting, Update, UpdateId,
    UpdateList,
};
use lockstep_store::{Error, Log};

use super::receipt::PostingBudget;
use super::{Books, Detail, Entry, EntryOrRepeat, Receipt, Receipts, Stretch};
use crate::format::payload::Updates;
use crate::format::rows::{BlockRow, value_date, wrong_row};

/// The most that the entries of a page may [weigh](Entry::weight) on average.
pub(super) const PAGE_WEIGHT: usize = 8;
/// A page ends once this much of the log has been read for it.
const PAGE_READ_BYTES: usize = 16 << 20;

/// Reads entries. They are stored in blocks and are mostly wanted in order, so it keeps the last block.
pub(crate) struct EntryReader<'a> {
    books: &'a Books,
    log: &'a Log,
    last_block: Option<(BlockRow, Vec<StoredEntry>)>,
    /// The size of the blocks that it has read, with each posting counted as it is in memory.
    bytes_read: usize,
    /// A second reader, for the holds that entries end. That way this one keeps its block.
    for_holds: Option<Box<Self>>,
}

/// An entry's own part of a block.
type StoredEntry = (Update, StoredOutcome, Option<ClientName>);

impl<'a> EntryReader<'a> {
    pub(crate) fn new(books: &'a Books, log: &'a Log) -> Self {
        Self { books, log, last_block: None, bytes_read: 0, for_holds: None }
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
        let (block, (update, outcome, client)) = self.stored(index)?;
        let (update, client) = (update.clone(), client.clone());
        let outcome = books.view().spell_out(outcome.clone())?;
        let (&BlockRow { time, epoch, stamp, today, .. }, vector) = (block, block.vector.clone());
        let freed = match &update.operation {
            Operation::Release { hold, .. } | Operation::Expire { hold, .. } if outcome.is_ok() => {
                Some(self.freed_from(hold)?.into())
            }
            _ => None,
        };
        let date =
            value_date(&update, outcome.as_ref().ok().and_then(|it| it.page.as_deref()), today);
        Ok(Entry { index, update, outcome, time, date, epoch, stamp, vector, freed, client })
    }

    fn freed_from(&mut self, hold: &UpdateId) -> Result<Freed, Error> {
        let (books, log) = (self.books, self.log);
        if let Some(freed) = books.view().freed_by_end_of(hold)? {
            return Ok(freed);
        }
        // At cluster version 1, a hold stays as it was made.
        let index = books.index_of(hold)?.ok_or_else(|| wrong_row("a hold"))?;
        let reader = self.for_holds.get_or_insert_with(|| Self::new(books, log).into());
        let (_, (update, ..)) = reader.stored(index)?;
        books.view().freed_from(&update.operation)?.ok_or_else(|| wrong_row("a hold"))
    }

    /// Up to `limit` entries, from `from` on, and fewer if they have many postings.
    pub(crate) fn entries(&mut self, from: u64, limit: usize) -> Result<Vec<Entry>, Error> {
        let (mut entries, mut weight) = (Vec::new(), 0);
        for index in (from.max(1)..=self.books.state.index).take(limit) {
            // A block that has been read is given whole.
            let is_full = weight / PAGE_WEIGHT >= limit || self.has_read_enough();
            if is_full && self.place_in_last_block(index).is_none() {
                break;
            }
            let entry = self.at(index)?;
            weight += entry.weight();
            entries.push(entry);
        }
        Ok(entries)
    }

    /// Up to `limit` of the postings of entry `index`, after the first `skip`.
    pub(crate) fn postings(
        &self,
        index: u64,
        skip: u64,
        limit: usize,
    ) -> Result<Vec<Posting>, Error> {
        let Ok(effect) = self.books.history.outcome(index)? else { return Ok(Vec::new()) };
        let stored = self.books.history.postings((index, &effect), skip, limit)?;
        self.books.view().postings(&stored)
    }

    /// The answers to `updates`, if all their ids are taken.
    pub(crate) fn receipts_if_known(
        &mut self,
        updates: &UpdateList,
        detail: Detail,
    ) -> Result<Option<Receipts>, Error> {
        if !updates.is_empty() && self.books.first_index_of(&updates.get(0))?.is_none() {
            return Ok(None);
        }
        let found =
            self.receipts_of_repeats(&updates.unpacked(), &mut PostingBudget::new(detail))?;
        Ok(found.map(|all| Receipts(all.into_iter().map(Stretch::One).collect())))
    }

    /// The entries are looked up in their own order, so that no block is read twice.
    fn receipts_of_repeats(
        &mut self,
        updates: &[Update],
        budget: &mut PostingBudget,
    ) -> Result<Option<Vec<Receipt>>, Error> {
        let (books, mut firsts) = (self.books, Vec::new());
        for (place, update) in updates.iter().enumerate() {
            let Some(index) = books.first_index_of(update)? else { return Ok(None) };
            firsts.push((index, place));
        }
        firsts.sort_unstable();
        let mut receipts = vec![Receipt::repeat(0, None); updates.len()];
        for (index, place) in firsts {
            let (_, (first, outcome, _)) = self.stored(index)?;
            if first.id != updates[place].id {
                return Err(wrong_row("an id"));
            }
            let outcome = first.has_content_of(&updates[place]).then(|| {
                let mut outcome = outcome.clone();
                budget.apply(&mut outcome);
                books.view().spell_out(outcome)
            });
            receipts[place] = Receipt::repeat(index, outcome.transpose()?);
        }
        Ok(Some(receipts))
    }

    /// The answers to the next `count` updates of an applied batch.
    pub(crate) fn receipts(
        &mut self,
        (results, mut count): (&mut impl ExactSizeIterator<Item = EntryOrRepeat>, usize),
        detail: Detail,
    ) -> Result<Receipts, Error> {
        let mut budget = PostingBudget::new(detail);
        let (mut all, mut repeats) = (Vec::with_capacity(count.min(results.len())), Vec::new());
        while count > 0
            && let Some(result) = results.next()
        {
            count -= result.updates();
            all.push(match result {
                EntryOrRepeat::Entry(index, mut outcome) => {
                    budget.apply(&mut outcome);
                    Stretch::One(Receipt::new(index, self.books.view().spell_out(outcome)?))
                }
                EntryOrRepeat::Transfers(indexes) => Stretch::Transfers(indexes),
                EntryOrRepeat::Repeat(update) => {
                    repeats.push(*update);
                    Stretch::One(Receipt::repeat(0, None))
                }
            });
        }
        if !repeats.is_empty() {
            let found = self.receipts_of_repeats(&repeats, &mut budget)?;
            let gaps =
                all.iter_mut().filter(|it| matches!(it, Stretch::One(receipt) if receipt.repeated));
            gaps.zip(found.ok_or_else(|| wrong_row("an id"))?)
                .for_each(|(gap, it)| *gap = Stretch::One(it));
        }
        Ok(Receipts(all))
    }

    fn place_in_last_block(&self, index: u64) -> Option<usize> {
        let (block, entries) = self.last_block.as_ref()?;
        Some(index.checked_sub(block.first_index)? as usize).filter(|&place| place < entries.len())
    }

    fn stored(&mut self, index: u64) -> Result<(&BlockRow, &StoredEntry), Error> {
        if self.place_in_last_block(index).is_none() {
            self.read_block(index)?;
        }
        let found = self.last_block.as_ref().zip(self.place_in_last_block(index));
        found.map(|((block, all), place)| (block, &all[place])).ok_or_else(|| wrong_row("an entry"))
    }

    fn read_block(&mut self, index: u64) -> Result<(), Error> {
        let (block, outcomes) = self.books.history.block(index)?;
        let bytes = self.log.read(&block.updates)?;
        let postings = outcomes.iter().flatten().flatten().map(|effect| effect.postings.len());
        self.bytes_read += bytes.len() + postings.sum::<usize>() * size_of::<StoredPosting>();
        let updates = Updates::read(&bytes).ok_or_else(|| wrong_row("an entry"))?.into_vec();
        let entries = std::iter::zip(updates, outcomes).enumerate().filter_map(
            |(place, (update, outcome))| Some((update, outcome?, block.clients.at(place).cloned())),
        );
        let entries = entries.collect();
        self.last_block = Some((block, entries));
        Ok(())
    }
}
