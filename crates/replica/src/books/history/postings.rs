//! The postings that an entry has no room for, as when interest is paid on a million accounts.

use lockstep_ledger::{Effect, StoredPosting};
use lockstep_store::{Error, Table};

use super::{History, decode};
use crate::format::codec;
use crate::format::rows::{POSTINGS_PER_PART, wide_key};

impl History {
    /// Moves the postings beyond the first part out of `effect`, and shows each row to `hash`.
    pub(crate) fn spill(
        &mut self,
        index: u64,
        effect: &mut Effect<StoredPosting>,
        mut hash: impl FnMut(&[u8]),
    ) {
        let Some(mut rest) = effect.split_off(POSTINGS_PER_PART) else { return };
        let parts =
            std::iter::repeat_with(|| rest.by_ref().take(POSTINGS_PER_PART).collect::<Vec<_>>());
        for (part, postings) in (1..).zip(parts.take_while(|postings| !postings.is_empty())) {
            let row = codec::encode(&postings);
            hash(&row);
            self.recent.postings.insert(wide_key(index, part), row.into());
        }
    }

    /// Up to `limit` of the postings of entry `index`, whose effect this is, after the first `skip`.
    pub(crate) fn postings(
        &self,
        (index, effect): (u64, &Effect<StoredPosting>),
        skip: u64,
        limit: usize,
    ) -> Result<Vec<StoredPosting>, Error> {
        let end = effect.total().min(skip.saturating_add(limit as u64));
        let (mut found, size) = (Vec::new(), POSTINGS_PER_PART as u64);
        for part in skip.min(end) / size..end.div_ceil(size) {
            let postings =
                if part == 0 { effect.postings.to_vec() } else { self.part(index, part)? };
            let wanted = (part * size..).zip(postings).filter(|(at, _)| (skip..end).contains(at));
            found.extend(wanted.map(|(_, posting)| posting));
        }
        Ok(found)
    }

    pub(crate) fn part(&self, index: u64, part: u64) -> Result<Vec<StoredPosting>, Error> {
        let key = wide_key(index, part);
        match self.in_memory().find_map(|rows| rows.postings.get(&key)) {
            Some(row) => decode(Some(row.clone()), "some postings"),
            None => decode(self.index.get(Table::Postings, &key)?, "some postings"),
        }
    }
}
