//! The lines that have been made since the last checkpoint.

use std::iter;
use std::ops::RangeInclusive;

use foldhash::HashMap;
use lockstep_store::{Error, Row};

use super::buffer::empty;
use crate::format::codec;
use crate::format::rows::{Listing, StoredLine, wrong_row};

/// A row takes no further line once it has this many bytes.
const ROW_BYTES: usize = 2048;
/// How many lines are given at a time.
const RECENT_LINES: usize = 1024;
/// Applying pushes the owners out of the processor's cache, so they are visited seldom, and for many lines.
const LINKED_AT_ONCE: usize = 32_768;
/// Offsets into the lines have 32 bits, so the lines are written out long before those would wrap.
const MAX_BYTES: usize = 1 << 30;
pub(super) const WHAT: &str = "an account's postings";

/// The lines of all listings, in the order in which they were made. Filing each under its
/// listing at once would scatter the writes over memory, which is slow.
#[derive(Default)]
pub(super) struct RecentLines {
    bytes: Vec<u8>,
    links: Vec<Link>,
    /// The listing and the start of each further line, which has no link yet and cannot be found.
    unlinked: Vec<(Listing, u32)>,
    /// The listings that have a link.
    owners: HashMap<Listing, Owner>,
}

#[derive(Clone, Copy)]
struct Owner {
    /// How many other listings had a link before it did.
    number: u32,
    /// One more than the place of its last link.
    last: u32,
}

struct Link {
    /// The number of its [`Owner`].
    owner: u32,
    /// One more than the place of the listing's link before this one; 0 if there is none.
    previous: u32,
    /// Where the line begins in `bytes`.
    start: u32,
}

impl RecentLines {
    pub(super) fn clear(&mut self) {
        empty(&mut self.bytes);
        empty(&mut self.links);
        // A table with far too much room would be spread over more memory than the processor caches.
        let count = self.owners.len();
        self.owners.clear();
        self.owners.shrink_to(count + count / 4);
    }

    pub(super) fn add(&mut self, listing: Listing, line: &StoredLine) {
        self.unlinked.push((listing, self.bytes.len() as u32));
        codec::put(&mut self.bytes, line);
        if self.unlinked.len() >= LINKED_AT_ONCE {
            self.link_the_rest();
        }
    }

    /// Makes every line findable. The loop is so short that the processor overlaps its reads.
    pub(super) fn link_the_rest(&mut self) {
        for (listing, start) in self.unlinked.drain(..) {
            let number = self.owners.len() as u32;
            let owner = self.owners.entry(listing).or_insert(Owner { number, last: 0 });
            let previous = std::mem::replace(&mut owner.last, self.links.len() as u32 + 1);
            self.links.push(Link { owner: owner.number, previous, start });
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes.len() >= MAX_BYTES
    }

    fn encoded(&self, place: usize) -> &[u8] {
        let end = self.links.get(place + 1).map_or(self.bytes.len(), |next| next.start as usize);
        &self.bytes[self.links[place].start as usize..end]
    }

    fn line(&self, link: &Link) -> Option<StoredLine> {
        codec::take(&mut &self.bytes[link.start as usize..])
    }

    /// The links of the listing's lines in `span`, the newest first.
    fn within(&self, listing: Listing, span: &RangeInclusive<u64>) -> impl Iterator<Item = &Link> {
        let index = |link: &Link| self.line(link).map(|line| line.index);
        let start = self.links.partition_point(|link| index(link) < Some(*span.start()));
        let end = self.links.partition_point(|link| index(link) <= Some(*span.end()));
        let place = move |after: u32| {
            (after as usize).checked_sub(1).filter(|&at| at >= start && start < end)
        };
        let last = self.owners.get(&listing).and_then(|owner| place(owner.last));
        let places = iter::successors(last, move |&at| place(self.links[at].previous));
        places.skip_while(move |&at| at >= end).map(|at| &self.links[at])
    }

    /// The listing's first lines in `span`, in rising order.
    pub(super) fn first(&self, listing: Listing, span: &RangeInclusive<u64>) -> Vec<StoredLine> {
        let links = Vec::from_iter(self.within(listing, span));
        links.into_iter().rev().take(RECENT_LINES).filter_map(|link| self.line(link)).collect()
    }

    /// The listing's last lines in `span`, also in rising order.
    pub(super) fn last(&self, listing: Listing, span: &RangeInclusive<u64>) -> Vec<StoredLine> {
        let links = Vec::from_iter(self.within(listing, span).take(RECENT_LINES));
        links.into_iter().rev().filter_map(|link| self.line(link)).collect()
    }

    /// Sorts the lines by listing with a counting sort, and cuts them into rows. All must be linked.
    pub(super) fn write_with(
        &self,
        write: impl FnOnce(&mut dyn Iterator<Item = Row<'_>>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let lines =
            || (0..).zip(&self.links).map(|(at, link)| (at, link.owner as usize, self.encoded(at)));
        let mut open = vec![0..0; self.owners.len()];
        lines().for_each(|(_, owner, line)| open[owner].end += line.len());
        let mut owners = Vec::from_iter(self.owners.iter().map(|(&listing, &it)| (listing, it)));
        owners.sort_unstable_by_key(|&(listing, _)| listing);
        owners.iter().fold(0, |start, (_, owner)| {
            start + std::mem::replace(&mut open[owner.number as usize], start..start).end
        });
        owners.sort_unstable_by_key(|(_, owner)| owner.number);

        let (mut sorted, mut rows) = (vec![0; self.bytes.len()], Vec::new());
        for (place, owner, mut line) in lines() {
            let (row, (listing, Owner { last, .. })) = (&mut open[owner], owners[owner]);
            sorted[row.end..][..line.len()].copy_from_slice(line);
            row.end += line.len();
            if row.len() >= ROW_BYTES || last as usize == place + 1 {
                let last: StoredLine = codec::take(&mut line).ok_or_else(|| wrong_row(WHAT))?;
                rows.push((listing.key(last.index), std::mem::replace(row, row.end..row.end)));
            }
        }
        rows.sort_unstable_by_key(|(_, row)| row.start);
        write(&mut rows.iter().map(|(key, row)| (&key[..], &sorted[row.clone()])))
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
                recent.add(number(account), &StoredLine { index, kind: Kind::Deposit, amount: 1, balance: 1, date: Default::default() });
                expected.extend((account == asked && (from..=to).contains(&index)).then_some(index));
            }
            recent.link_the_rest();
            let indexes = |lines: Vec<StoredLine>| Vec::from_iter(lines.iter().map(|line| line.index));
            let (most, span) = (expected.len().min(RECENT_LINES), from..=to);
            prop_assert_eq!(indexes(recent.first(number(asked), &span)), &expected[..most]);
            prop_assert_eq!(indexes(recent.last(number(asked), &span)), &expected[expected.len() - most..]);
        }
    }
}
