//! The lines of each account's statement and of each topic, in their order.
//!
//! A row has an unbroken stretch of one listing's lines, under the index of the last line. After a crash
//! the same lines may be written again in other stretches, so rows can overlap. They never disagree.

use std::collections::BTreeSet;
use std::iter;
use std::ops::RangeInclusive;

use bytes::Bytes;
use lockstep_ledger::{Date, Kind, StoredPosting};
use lockstep_store::{Error, Table};

use super::History;
use super::recent_lines::WHAT;
use crate::format::codec;
use crate::format::rows::{Listing, StoredLine, wrong_row};
use crate::format::transfer::EncodedTransfer;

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
                self.add_line(account.into(), &StoredLine { index, kind, amount, balance, date })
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

    /// Adds a line for entry `index` to the listing of each topic, of which these are the texts.
    pub(crate) fn add_topics<'a>(
        &mut self,
        index: u64,
        (kind, date): (Kind, Date),
        topics: impl Iterator<Item = &'a str>,
    ) -> Result<(), Error> {
        let listings = BTreeSet::from_iter(topics.map(|text| self.listing(text)));
        let line = StoredLine { index, kind, amount: 0, balance: 0, date };
        listings.into_iter().try_for_each(|listing| self.add_line(listing, &line))
    }

    pub(crate) fn listing(&self, topic: &str) -> Listing {
        self.id_hasher.listing(topic)
    }

    #[inline]
    fn add_line(&mut self, listing: Listing, line: &StoredLine) -> Result<(), Error> {
        self.recent.lines.add(listing, |bytes| codec::put(bytes, line));
        self.flush_if_full()
    }

    /// Adds the two lines of a transfer. Call [`flush_if_full`](Self::flush_if_full) after each block of them.
    #[inline(always)]
    pub(crate) fn add_transfer_lines(
        &mut self,
        postings: &[StoredPosting; 2],
        encoded: &EncodedTransfer,
    ) {
        for (side, posting) in postings.iter().enumerate() {
            self.recent.lines.add(posting.account.into(), |bytes| encoded.put_line(side, bytes));
        }
    }

    #[inline]
    pub(crate) fn flush_if_full(&mut self) -> Result<(), Error> {
        if self.recent.lines.is_full() { self.flush() } else { Ok(()) }
    }

    /// Some of the listing's first lines in `span`, with no gap. The result is empty only if it has no
    /// line there.
    pub(crate) fn first_lines(
        &self,
        listing: Listing,
        span: RangeInclusive<u64>,
    ) -> Result<Vec<StoredLine>, Error> {
        let keys = [*span.start(), u64::MAX].map(|index| listing.key(index));
        let stored = self.index.first(Table::Lines, &keys[0]..=&keys[1])?;
        let stored = first_within(stored.as_deref().into_iter(), &span)?;
        let recent = self.in_memory().rev().map(|rows| rows.lines.first(listing, &span));
        Ok(iter::once(stored).chain(recent).find(|lines| !lines.is_empty()).unwrap_or_default())
    }

    /// Some of the listing's last lines in `span`, with no gap, also in rising order.
    pub(crate) fn last_lines(
        &self,
        listing: Listing,
        span: RangeInclusive<u64>,
    ) -> Result<Vec<StoredLine>, Error> {
        let mut recent = self.in_memory().map(|rows| rows.lines.last(listing, &span));
        if let Some(lines) = recent.find(|lines| !lines.is_empty()) {
            return Ok(lines);
        }
        let [low, end, high] = [0, *span.end(), u64::MAX].map(|index| listing.key(index));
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
