//! Each account's postings, in their order.
//!
//! A row has an unbroken stretch of one account's lines, under the index of the last. After a crash
//! the same lines may be written again in other stretches, so rows can overlap. They never disagree.

use std::iter;
use std::ops::RangeInclusive;

use bytes::Bytes;
use lockstep_ledger::{AccountNumber, Booking, Kind};
use lockstep_store::{Error, Index, Table};
use serde::{Deserialize, Serialize};

use super::{History, empty, wide_key, wrong_row};
use crate::record;

/// A row takes no further line once it has this much.
const ROW_BYTES: usize = 2048;
/// How many of the lines in memory are given at a time.
const RECENT_LINES: usize = 1024;
/// Offsets into the lines in memory have 32 bits, so they are written out long before they wrap.
const MAX_RECENT_BYTES: usize = 1 << 30;
const WHAT: &str = "an account's postings";

/// What one entry did to one account, in minor units.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Line {
    pub(crate) index: u64,
    pub(crate) kind: Kind,
    pub(crate) amount: i128,
    pub(crate) balance: i128,
}

/// The lines of all accounts, in the order in which they were made. To file each under its account
/// at once would touch memory all over the place.
#[derive(Default)]
pub(super) struct RecentLines {
    bytes: Vec<u8>,
    links: Vec<Link>,
    /// For each account, one more than the place of its last link; 0 if it has none.
    lasts: Vec<u32>,
}

struct Link {
    account: AccountNumber,
    /// As in `lasts`, for the account's line before this one.
    previous: u32,
    /// Where the line begins in `bytes`.
    start: u32,
}

impl RecentLines {
    pub(super) fn clear(&mut self) {
        empty(&mut self.bytes);
        empty(&mut self.links);
        self.lasts.clear();
    }

    fn add(&mut self, account: AccountNumber, line: &Line) {
        let number = account.get() as usize;
        if number >= self.lasts.len() {
            self.lasts.resize(number + 1, 0);
        }
        let previous = std::mem::replace(&mut self.lasts[number], self.links.len() as u32 + 1);
        self.links.push(Link { account, previous, start: self.bytes.len() as u32 });
        record::put(&mut self.bytes, line);
    }

    fn encoded(&self, place: usize) -> &[u8] {
        let end = self.links.get(place + 1).map_or(self.bytes.len(), |next| next.start as usize);
        &self.bytes[self.links[place].start as usize..end]
    }

    fn line(&self, link: &Link) -> Option<Line> {
        record::take(&mut &self.bytes[link.start as usize..])
    }

    /// The links of the account's lines in `span`, the newest first.
    fn within(
        &self,
        account: AccountNumber,
        span: &RangeInclusive<u64>,
    ) -> impl Iterator<Item = &Link> {
        let index = |link: &Link| self.line(link).map(|line| line.index);
        let start = self.links.partition_point(|link| index(link) < Some(*span.start()));
        let end = self.links.partition_point(|link| index(link) <= Some(*span.end()));
        let place = move |after: u32| {
            (after as usize).checked_sub(1).filter(|&at| at >= start && start < end)
        };
        let last = self.lasts.get(account.get() as usize).copied().and_then(place);
        let places = iter::successors(last, move |&at| place(self.links[at].previous));
        places.skip_while(move |&at| at >= end).map(|at| &self.links[at])
    }

    /// The first of those lines, in rising order.
    fn first(&self, account: AccountNumber, span: &RangeInclusive<u64>) -> Vec<Line> {
        let links = Vec::from_iter(self.within(account, span));
        links.into_iter().rev().take(RECENT_LINES).filter_map(|link| self.line(link)).collect()
    }

    /// The last of them, in rising order too.
    fn last(&self, account: AccountNumber, span: &RangeInclusive<u64>) -> Vec<Line> {
        let links = Vec::from_iter(self.within(account, span).take(RECENT_LINES));
        links.into_iter().rev().filter_map(|link| self.line(link)).collect()
    }

    /// Sorts the lines by account, by counting, and cuts them into rows.
    pub(super) fn write_to(&self, index: &dyn Index) -> Result<(), Error> {
        let lines =
            || (0..).zip(&self.links).map(|(at, link)| (at, link.account, self.encoded(at)));
        let mut open = vec![0..0; self.lasts.len()];
        lines().for_each(|(_, account, line)| open[account.get() as usize].end += line.len());
        open.iter_mut().fold(0, |start, row| start + std::mem::replace(row, start..start).end);

        let (mut sorted, mut rows) = (vec![0; self.bytes.len()], Vec::new());
        for (place, account, mut line) in lines() {
            let row = &mut open[account.get() as usize];
            sorted[row.end..][..line.len()].copy_from_slice(line);
            row.end += line.len();
            if row.len() >= ROW_BYTES || self.lasts[account.get() as usize] as usize == place + 1 {
                let last: Line = record::take(&mut line).ok_or_else(|| wrong_row(WHAT))?;
                rows.push((key(account, last.index), std::mem::replace(row, row.end..row.end)));
            }
        }
        rows.sort_unstable_by_key(|(_, row)| row.start);
        index.ingest(
            Table::Lines,
            &mut rows.iter().map(|(key, row)| (&key[..], &sorted[row.clone()])),
        )
    }
}

impl History {
    /// An account that is in several of `postings` gets one line for them all.
    pub(crate) fn add_lines(
        &mut self,
        index: u64,
        kind: Kind,
        postings: &[Booking],
    ) -> Result<(), Error> {
        let mut add = |first: &Booking, &Booking { account, balance, .. }: &Booking| {
            let amount = balance - (first.balance - first.amount);
            self.recent.lines.add(account, &Line { index, kind, amount, balance });
            if self.recent.lines.bytes.len() >= MAX_RECENT_BYTES { self.flush() } else { Ok(()) }
        };
        match postings {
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

    /// Some of the account's first lines in `span`, with no gap; none only if it has none there.
    pub(crate) fn first_lines(
        &self,
        account: AccountNumber,
        span: RangeInclusive<u64>,
    ) -> Result<Vec<Line>, Error> {
        let keys = [*span.start(), u64::MAX].map(|index| key(account, index));
        let stored = self.index.first(Table::Lines, &keys[0]..=&keys[1])?;
        let stored = first_within(stored.as_deref().into_iter(), &span)?;
        let recent = self.in_memory().rev().map(|rows| rows.lines.first(account, &span));
        Ok(iter::once(stored).chain(recent).find(|lines| !lines.is_empty()).unwrap_or_default())
    }

    /// The same for its last lines in `span`, which still come in rising order.
    pub(crate) fn last_lines(
        &self,
        account: AccountNumber,
        span: RangeInclusive<u64>,
    ) -> Result<Vec<Line>, Error> {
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
) -> Result<Vec<Line>, Error> {
    for row in rows {
        let mut lines = record::all::<Line>(row).ok_or_else(|| wrong_row(WHAT))?;
        lines.retain(|line| span.contains(&line.index));
        if !lines.is_empty() {
            return Ok(lines);
        }
    }
    Ok(Vec::new())
}

fn key(account: AccountNumber, index: u64) -> [u8; 16] {
    wide_key(account.get(), index)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..Default::default() })]

        #[test]
        fn both_ends_of_a_span_are_found_among_other_accounts_lines(
            accounts in vec(0..2u8, 0..3000),
            (asked, from, to) in (0..3u8, 0..400u64, 0..3500u64),
        ) {
            let number = |account: u8| record::take(&mut &[account][..]).unwrap();
            let (mut recent, mut expected) = (RecentLines::default(), Vec::new());
            for (index, account) in (1..).zip(accounts) {
                recent.add(number(account), &Line { index, kind: Kind::Deposit, amount: 1, balance: 1 });
                expected.extend((account == asked && (from..=to).contains(&index)).then_some(index));
            }
            let indexes = |lines: Vec<Line>| Vec::from_iter(lines.iter().map(|line| line.index));
            let (most, span) = (expected.len().min(RECENT_LINES), from..=to);
            prop_assert_eq!(indexes(recent.first(number(asked), &span)), &expected[..most]);
            prop_assert_eq!(indexes(recent.last(number(asked), &span)), &expected[expected.len() - most..]);
        }
    }
}
