//! Each account's statement lines, in their order.
//!
//! A row has an unbroken stretch of one account's lines, under the index of the last line. After a crash
//! the same lines may be written again in other stretches, so rows can overlap. They never disagree.

use std::iter;
use std::ops::RangeInclusive;

use bytes::Bytes;
use lockstep_ledger::{AccountNumber, Date, Kind, StoredPosting};
use lockstep_store::{Error, Table};

use super::History;
use super::recent_lines::{WHAT, key};
use crate::format::codec;
use crate::format::rows::{StoredLine, wrong_row};

impl History {
    /// Adds the lines of entry `index`. An account that is in several of `postings` gets one line for them all.
    pub(crate) fn add_lines(
        &mut self,
        index: u64,
        (kind, date): (Kind, Date),
        postings: &[StoredPosting],
    ) -> Result<(), Error> {
        let mut add =
            |first: &StoredPosting, &StoredPosting { account, balance, .. }: &StoredPosting| {
                let amount = balance - (first.balance - first.amount);
                self.recent.lines.add(account, &StoredLine { index, kind, amount, balance, date });
                if self.recent.lines.is_full() { self.flush() } else { Ok(()) }
            };
        match postings {
            [] => Ok(()),
            [debit, credit] if debit.account != credit.account => {
                postings.iter().try_for_each(|posting| add(posting, posting))
            }
            _ => {
                let mut sorted: Vec<_> = postings.iter().collect();
                sorted.sort_by_key(|posting| posting.account);
                let mut by_account = sorted.chunk_by(|a, b| a.account == b.account);
                by_account.try_for_each(|all| add(all[0], all[all.len() - 1]))
            }
        }
    }

    /// Some of the account's first lines in `span`, with no gap. The result is empty only if the
    /// account has no line there.
    pub(crate) fn first_lines(
        &self,
        account: AccountNumber,
        span: RangeInclusive<u64>,
    ) -> Result<Vec<StoredLine>, Error> {
        let keys = [*span.start(), u64::MAX].map(|index| key(account, index));
        let stored = self.index.first(Table::Lines, &keys[0]..=&keys[1])?;
        let stored = first_within(stored.as_deref().into_iter(), &span)?;
        let recent = self.in_memory().rev().map(|rows| rows.lines.first(account, &span));
        Ok(iter::once(stored).chain(recent).find(|lines| !lines.is_empty()).unwrap_or_default())
    }

    /// Some of the account's last lines in `span`, with no gap, also in rising order.
    pub(crate) fn last_lines(
        &self,
        account: AccountNumber,
        span: RangeInclusive<u64>,
    ) -> Result<Vec<StoredLine>, Error> {
        let mut recent = self.in_memory().map(|rows| rows.lines.last(account, &span));
        if let Some(lines) = recent.find(|lines| !lines.is_empty()) {
            return Ok(lines);
        }
        let [low, end, high] = [0, *span.end(), u64::MAX].map(|index| key(account, index));
        let around = self.index.first(Table::Lines, &end..=&high)?;
        let before = self.index.last(Table::Lines, &low..=&end)?;
        first_within([&around, &before].into_iter().flatten().map(Bytes::as_ref), &span)
    }
}

/// The lines in `span` of the first row that has any.
fn first_within<'a>(
    rows: impl Iterator<Item = &'a [u8]>,
    span: &RangeInclusive<u64>,
) -> Result<Vec<StoredLine>, Error> {
    for row in rows {
        let mut lines = codec::all::<StoredLine>(row).ok_or_else(|| wrong_row(WHAT))?;
        lines.retain(|line| span.contains(&line.index));
        if !lines.is_empty() {
            return Ok(lines);
        }
    }
    Ok(Vec::new())
}
