//! The postings that an entry has no room for, as when interest is paid on a million accounts.

use lockstep_ledger::{Booking, Effect, MAX_LEGS};
use lockstep_store::{Error, Table};

use super::{History, decode, wide_key};
use crate::record;

/// An entry keeps this many postings, and so does each further part.
const PART: usize = MAX_LEGS;

impl History {
    /// Moves the postings beyond the first part out of `effect`, and shows each row to `hash`.
    pub(crate) fn spill(
        &mut self,
        index: u64,
        effect: &mut Effect<Booking>,
        mut hash: impl FnMut(&[u8]),
    ) {
        let Some(mut rest) = effect.split_off(PART) else { return };
        let parts = std::iter::repeat_with(|| rest.by_ref().take(PART).collect::<Vec<_>>());
        for (part, postings) in (1..).zip(parts.take_while(|postings| !postings.is_empty())) {
            let row = record::encode(&postings);
            hash(&row);
            self.recent.postings.insert(wide_key(index, part), row.into());
        }
    }

    /// Up to `limit` of the postings of entry `index`, whose effect this is, after the first `skip`.
    pub(crate) fn postings(
        &self,
        (index, effect): (u64, &Effect<Booking>),
        skip: u64,
        limit: usize,
    ) -> Result<Vec<Booking>, Error> {
        let end = effect.total().min(skip.saturating_add(limit as u64));
        let (mut found, size) = (Vec::new(), PART as u64);
        for part in skip.min(end) / size..end.div_ceil(size) {
            let postings =
                if part == 0 { effect.postings.to_vec() } else { self.part(index, part)? };
            let wanted = (part * size..).zip(postings).filter(|(at, _)| (skip..end).contains(at));
            found.extend(wanted.map(|(_, posting)| posting));
        }
        Ok(found)
    }

    pub(crate) fn part(&self, index: u64, part: u64) -> Result<Vec<Booking>, Error> {
        let key = wide_key(index, part);
        match self.in_memory().find_map(|rows| rows.postings.get(&key)) {
            Some(row) => decode(Some(row.clone()), "some postings"),
            None => decode(self.index.get(Table::Postings, &key)?, "some postings"),
        }
    }
}
