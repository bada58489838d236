//! Each account's postings, in their order.
//!
//! A row has an unbroken stretch of one account's lines, under the index of the last. After a crash
//! the same lines may be written again in other stretches, so rows can overlap. They never disagree.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use bytes::Bytes;
use lockstep_ledger::{AccountName, Kind, Posting};
use lockstep_store::{Error, Index, Table};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::{History, wrong_row};
use crate::record;

const ROW_LINES: usize = 128;
const WHAT: &str = "an account's postings";

/// What one entry did to one account, in minor units.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Line {
    pub(crate) index: u64,
    pub(crate) kind: Kind,
    pub(crate) amount: i128,
    pub(crate) balance: i128,
}

/// Encoded, they take a fifth of the room.
#[derive(Default)]
pub(super) struct RecentLines(HashMap<AccountName, SmallVec<[u8; 24]>>);

impl RecentLines {
    pub(super) fn write_to(&self, index: &dyn Index) -> Result<(), Error> {
        let mut accounts: Vec<_> = self.0.iter().collect();
        accounts.sort_unstable_by_key(|&(name, _)| name);
        let mut rows = Vec::new();
        for (name, bytes) in accounts {
            let lines = record::split::<Line>(bytes).ok_or_else(|| wrong_row(WHAT))?;
            let mut start = 0;
            for &(last, end) in lines.chunks(ROW_LINES).filter_map(<[_]>::last) {
                rows.push((key(name, last.index), &bytes[start..end]));
                start = end;
            }
        }
        index.ingest(Table::Lines, &mut rows.iter().map(|(key, row)| (&key[..], *row)))
    }
}

impl History {
    /// An account that is in several of `postings` gets one line for them all.
    pub(crate) fn add_lines(&mut self, index: u64, kind: Kind, postings: &[Posting]) {
        let mut add = |all: &[&Posting]| {
            let (first, last) = (all[0], all[all.len() - 1]);
            let (before, balance) =
                (first.balance.units() - first.amount.units(), last.balance.units());
            let line = Line { index, kind, amount: balance - before, balance };
            let bytes = self.recent.lines.0.entry(first.account.clone()).or_default();
            *bytes =
                postcard::to_extend(&line, std::mem::take(bytes)).expect("a line always encodes");
        };
        let mut sorted: SmallVec<[_; 2]> = postings.iter().collect();
        sorted.sort_by_key(|posting| &posting.account);
        sorted.chunk_by(|a, b| a.account == b.account).for_each(&mut add);
    }

    /// Some of the account's first lines in `span`, with no gap; none only if it has none there.
    pub(crate) fn first_lines(
        &self,
        name: &AccountName,
        span: RangeInclusive<u64>,
    ) -> Result<Vec<Line>, Error> {
        let keys = [*span.start(), u64::MAX].map(|index| key(name, index));
        let stored = self.index.first(Table::Lines, &keys[0]..=&keys[1])?;
        first_within(stored.as_deref().into_iter().chain(self.unwritten(name).rev()), &span)
    }

    /// The same for its last lines in `span`, which still come in rising order.
    pub(crate) fn last_lines(
        &self,
        name: &AccountName,
        span: RangeInclusive<u64>,
    ) -> Result<Vec<Line>, Error> {
        let recent = first_within(self.unwritten(name), &span)?;
        if !recent.is_empty() {
            return Ok(recent);
        }
        let [low, end, high] = [0, *span.end(), u64::MAX].map(|index| key(name, index));
        let around = self.index.first(Table::Lines, &end..=&high)?;
        let before = self.index.last(Table::Lines, &low..=&end)?;
        first_within([&around, &before].into_iter().flatten().map(Bytes::as_ref), &span)
    }

    /// The newest first.
    fn unwritten(&self, name: &AccountName) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.in_memory().filter_map(move |rows| Some(&rows.lines.0.get(name)?[..]))
    }
}

/// The lines in `span` of the first row that has any.
fn first_within<'a>(
    rows: impl Iterator<Item = &'a [u8]>,
    span: &RangeInclusive<u64>,
) -> Result<Vec<Line>, Error> {
    for row in rows {
        let lines = record::split::<Line>(row).ok_or_else(|| wrong_row(WHAT))?;
        let lines = lines.into_iter().map(|(line, _)| line);
        let within: Vec<_> = lines.filter(|line| span.contains(&line.index)).collect();
        if !within.is_empty() {
            return Ok(within);
        }
    }
    Ok(Vec::new())
}

/// A name has no zero byte, so each account's keys stand together.
fn key(name: &AccountName, index: u64) -> Vec<u8> {
    [name.as_str().as_bytes(), &[0], &index.to_be_bytes()].concat()
}
