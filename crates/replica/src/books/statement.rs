//! One account's history: its statement, and its past balances.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use lockstep_ledger::{AccountName, Date, Kind, Time};
use lockstep_store::{Error, Log};

use super::reader::{EntryReader, PAGE_WEIGHT};
use super::{Books, Entry};
use crate::format::rows::{Listing, StoredLine};

/// A page ends after this many lines have been looked at, however few the filter has let through.
const MAX_EXAMINED: usize = 10_000;
/// Finding a row of lines counts as looking at this many.
const LINES_PER_ROW: usize = 8;

/// Which of an account's postings are wanted, and in which order.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Filter {
    /// The entries to look at.
    pub indexes: RangeInclusive<u64>,
    /// Their times, in milliseconds.
    pub times: RangeInclusive<u64>,
    /// Their value dates.
    pub dates: RangeInclusive<Date>,
    /// Their kinds. An empty list lets every kind through.
    pub kinds: Vec<Kind>,
    /// How the amount must compare with zero.
    pub sign: Option<Ordering>,
    /// Whether to go from the end.
    pub newest_first: bool,
}

impl Default for Filter {
    fn default() -> Self {
        let (indexes, times, dates) = (0..=u64::MAX, 0..=u64::MAX, Date::MIN..=Date::MAX);
        Self { indexes, times, dates, kinds: Vec::new(), sign: None, newest_first: false }
    }
}

impl Filter {
    fn admits(&self, line: &StoredLine) -> bool {
        (self.kinds.is_empty() || self.kinds.contains(&line.kind))
            && self.dates.contains(&line.date)
            && self.sign.is_none_or(|sign| line.amount.cmp(&0) == sign)
    }
}

/// What one entry did to the account.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StatementLine {
    /// The entry.
    pub entry: Entry,
    /// What it added, in minor units.
    pub amount: i128,
    /// The balance just afterwards, in minor units.
    pub balance: i128,
}

/// A page of a statement.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Statement {
    /// Its lines, in the order asked for.
    pub lines: Vec<StatementLine>,
    /// The index at which the next page begins, if there may be one.
    pub next: Option<u64>,
}

impl Books {
    pub(crate) fn statement(
        &self,
        log: &Log,
        (account, filter): (&AccountName, &Filter),
        limit: usize,
    ) -> Result<Statement, Error> {
        let Some(account) = self.listing_of(account)? else { return Ok(Statement::default()) };
        let before = filter.times.start().checked_sub(1).map(|time| self.index_at(time.into()));
        let mut first = (before.transpose()?.unwrap_or(0) + 1).max(*filter.indexes.start());
        let mut last = self.index_at((*filter.times.end()).into())?.min(*filter.indexes.end());
        let (mut page, mut reader) = (Statement::default(), EntryReader::new(self, log));
        let (mut examined, mut weight) = (0, 0);
        while first <= last {
            let lines = match filter.newest_first {
                true => self.history.last_lines(account, first..=last)?.into_iter().rev().collect(),
                false => self.history.first_lines(account, first..=last)?,
            };
            examined += LINES_PER_ROW;
            match lines.last() {
                Some(end) if filter.newest_first => last = end.index - 1,
                Some(end) => first = end.index + 1,
                None => break,
            }
            for line @ StoredLine { index, amount, balance, .. } in lines {
                let is_full = page.lines.len() >= limit
                    || weight / PAGE_WEIGHT >= limit.max(100)
                    || reader.has_read_enough();
                examined += 1;
                if examined > MAX_EXAMINED || (is_full && filter.admits(&line)) {
                    return Ok(Statement { next: Some(index), ..page });
                }
                if filter.admits(&line) {
                    let entry = reader.at(index)?;
                    weight += entry.weight();
                    page.lines.push(StatementLine { entry, amount, balance });
                }
            }
        }
        Ok(page)
    }

    /// The account's balance just after entry `index`, in minor units.
    pub(crate) fn balance_at(&self, account: &AccountName, index: u64) -> Result<i128, Error> {
        let Some(account) = self.listing_of(account)? else { return Ok(0) };
        let lines = self.history.last_lines(account, 0..=index.min(self.state.index))?;
        Ok(lines.last().map_or(0, |line| line.balance))
    }

    fn listing_of(&self, account: &AccountName) -> Result<Option<Listing>, Error> {
        Ok(self.view().account(account.as_str())?.map(|account| account.number().into()))
    }

    /// The last entry whose time is not after `time`, or 0.
    pub(crate) fn index_at(&self, time: Time) -> Result<u64, Error> {
        if time >= self.ledger.now() {
            return Ok(self.state.index);
        }
        let (mut low, mut high, mut index) = (1, self.state.batches, 0);
        while low <= high {
            let middle = low.midpoint(high);
            match self.history.batch_row(middle)? {
                batch if batch.time <= time => (low, index) = (middle + 1, batch.index),
                _ => high = middle - 1,
            }
        }
        Ok(index)
    }
}
