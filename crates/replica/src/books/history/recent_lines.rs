//! The lines that have been made since the last checkpoint.

use std::iter;
use std::ops::{Range, RangeInclusive};
use std::sync::{Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;
use lockstep_store::{Error, Row};

use super::buffer::empty;
use crate::format::codec;
use crate::format::rows::{Listing, StoredLine, wrong_row};

/// A row takes no further line once it has this many bytes.
const ROW_BYTES: usize = 2048;
/// How many lines are given at a time.
const RECENT_LINES: usize = 1024;
/// Sorting notes its progress after this many lines.
const PIECE_LINES: usize = 16_384;
/// Offsets into the lines have 32 bits, so the lines are written out long before those would wrap.
const MAX_BYTES: usize = 1 << 30;
pub(super) const WHAT: &str = "an account's postings";

/// The lines of all listings, in the order in which they were made. Filing each under its listing is slow,
/// since it scatters the writes over memory. So that is left to the checkpoint's thread, or to a reader.
#[derive(Default)]
pub(super) struct RecentLines {
    bytes: Vec<u8>,
    /// For each line, its listing and where it begins in `bytes`.
    listings: Vec<Listing>,
    starts: Vec<u32>,
    /// It covers the lines that there were at the last read.
    chains: Mutex<Chains>,
}

/// The lines of each listing, from its last one back. A link is one more than the place of a line, or 0.
#[derive(Default)]
struct Chains {
    last: HashMap<Listing, u32>,
    previous: Vec<u32>,
}

/// One listing's lines, while they are being sorted.
struct Group {
    listing: Listing,
    /// Where its unfinished row is among the sorted bytes.
    row: Range<usize>,
    end: usize,
}

impl RecentLines {
    pub(super) fn clear(&mut self) {
        empty(&mut self.bytes);
        empty(&mut self.listings);
        empty(&mut self.starts);
        self.chains = Mutex::default();
    }

    /// Adds the line that `put` appends to the bytes.
    #[inline]
    pub(super) fn add(&mut self, listing: Listing, put: impl FnOnce(&mut Vec<u8>)) {
        self.listings.push(listing);
        self.starts.push(self.bytes.len() as u32);
        put(&mut self.bytes);
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes.len() >= MAX_BYTES
    }

    /// The chains of all lines. The loop is so short that the processor overlaps its reads.
    fn chains(&self) -> MutexGuard<'_, Chains> {
        let mut chains = self.chains.lock().unwrap_or_else(PoisonError::into_inner);
        let Chains { last, previous } = &mut *chains;
        for &listing in &self.listings[previous.len()..] {
            previous.push(last.insert(listing, previous.len() as u32 + 1).unwrap_or(0));
        }
        chains
    }

    /// The bytes of each line.
    fn encoded(&self) -> impl Iterator<Item = &[u8]> {
        let ends = self.starts.iter().skip(1).map(|&end| end as usize).chain([self.bytes.len()]);
        self.starts.iter().zip(ends).map(|(&start, end)| &self.bytes[start as usize..end])
    }

    fn line(&self, start: u32) -> Option<StoredLine> {
        codec::take(&mut &self.bytes[start as usize..])
    }

    /// Where the listing's lines in `span` begin, the newest first.
    fn within(&self, listing: Listing, span: &RangeInclusive<u64>) -> impl Iterator<Item = u32> {
        let index = |&start: &u32| self.line(start).map(|line| line.index);
        let start = self.starts.partition_point(|it| index(it) < Some(*span.start()));
        let end = self.starts.partition_point(|it| index(it) <= Some(*span.end()));
        let place = move |link: u32| {
            (link as usize).checked_sub(1).filter(|&at| at >= start && start < end)
        };
        let chains = self.chains();
        let last = chains.last.get(&listing).copied().and_then(place);
        let places = iter::successors(last, move |&at| place(chains.previous[at]));
        places.skip_while(move |&at| at >= end).map(|at| self.starts[at])
    }

    /// The listing's first lines in `span`, in rising order.
    pub(super) fn first(&self, listing: Listing, span: &RangeInclusive<u64>) -> Vec<StoredLine> {
        let starts = Vec::from_iter(self.within(listing, span));
        starts.into_iter().rev().take(RECENT_LINES).filter_map(|start| self.line(start)).collect()
    }

    /// The listing's last lines in `span`, also in rising order.
    pub(super) fn last(&self, listing: Listing, span: &RangeInclusive<u64>) -> Vec<StoredLine> {
        let starts = Vec::from_iter(self.within(listing, span).take(RECENT_LINES));
        starts.into_iter().rev().filter_map(|start| self.line(start)).collect()
    }

    /// The number of each line's group, and the groups, which have their room in the order of their listings.
    fn groups(&self, progress: &dyn Fn()) -> (Vec<u32>, Vec<Group>) {
        let (mut numbers, mut groups) = (HashMap::default(), Vec::new());
        let of_lines = Vec::from_iter(in_pieces(&self.listings, progress).map(|&listing| {
            *numbers.entry(listing).or_insert_with(|| {
                groups.push(Group { listing, row: 0..0, end: 0 });
                groups.len() as u32 - 1
            })
        }));
        in_pieces(&of_lines, progress)
            .zip(self.encoded())
            .for_each(|(&at, line)| groups[at as usize].end += line.len());
        let mut in_order = Vec::from_iter(&mut groups);
        in_order.sort_unstable_by_key(|group| group.listing);
        in_order.into_iter().fold(0, |start, group| {
            (group.row, group.end) = (start..start, start + group.end);
            group.end
        });
        (of_lines, groups)
    }

    /// Sorts the lines by listing with a counting sort, and cuts them into rows.
    pub(super) fn write_with(
        &self,
        progress: &dyn Fn(),
        write: impl FnOnce(&mut dyn Iterator<Item = Row<'_>>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (of_lines, mut groups) = self.groups(progress);
        let (mut sorted, mut rows) = (vec![0; self.bytes.len()], Vec::new());
        for (&at, mut line) in in_pieces(&of_lines, progress).zip(self.encoded()) {
            let Group { listing, row, end } = &mut groups[at as usize];
            copy_short(&mut sorted[row.end..][..line.len()], line);
            row.end += line.len();
            if row.len() >= ROW_BYTES || row.end == *end {
                let last: StoredLine = codec::take(&mut line).ok_or_else(|| wrong_row(WHAT))?;
                rows.push((listing.key(last.index), std::mem::replace(row, row.end..row.end)));
            }
        }
        rows.sort_unstable_by_key(|(_, row)| row.start);
        write(&mut rows.iter().map(|(key, row)| (&key[..], &sorted[row.clone()])))
    }
}

/// Goes through `items`, and calls `progress` before each piece of them.
fn in_pieces<'a, T>(items: &'a [T], progress: &dyn Fn()) -> impl Iterator<Item = &'a T> {
    items.iter().enumerate().map(move |(at, item)| {
        at.is_multiple_of(PIECE_LINES).then(progress);
        item
    })
}

/// The same as `copy_from_slice`. Most lines have 8 to 16 bytes, and those need no call.
#[inline]
fn copy_short(to: &mut [u8], from: &[u8]) {
    match from.len() {
        len @ 8..=16 => {
            to[..8].copy_from_slice(&from[..8]);
            to[len - 8..len].copy_from_slice(&from[len - 8..]);
        }
        _ => to.copy_from_slice(from),
    }
}

#[cfg(test)]
mod tests {
    use lockstep_ledger::{AccountNumber, Kind};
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
            let number = |account: u8| Listing::from(codec::take::<AccountNumber>(&mut &[account][..]).unwrap());
            let (mut recent, mut expected) = (RecentLines::default(), Vec::new());
            for (index, account) in (1..).zip(accounts) {
                let line = StoredLine { index, kind: Kind::Deposit, amount: 1, balance: 1, date: Default::default() };
                recent.add(number(account), |bytes| codec::put(bytes, &line));
                // A read in between leaves chains that have to be extended.
                (index == 100).then(|| recent.last(number(asked), &(0..=index)));
                expected.extend((account == asked && (from..=to).contains(&index)).then_some(index));
            }
            let indexes = |lines: Vec<StoredLine>| Vec::from_iter(lines.iter().map(|line| line.index));
            let (most, span) = (expected.len().min(RECENT_LINES), from..=to);
            prop_assert_eq!(indexes(recent.first(number(asked), &span)), &expected[..most]);
            prop_assert_eq!(indexes(recent.last(number(asked), &span)), &expected[expected.len() - most..]);
        }
    }
}
