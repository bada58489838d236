//! The postings that an entry has no room for, as when interest is paid on a million accounts.

use lockstep_ledger::{Effect, StoredPosting};
use lockstep_store::{Error, Table};

use super::{History, decode};
use crate::format::codec;
use crate::format::rows::{POSTINGS_PER_PART, wide_key};

/// The postings of an entry that is being made. The first part stays in its effect.
pub(crate) struct Spill {
    index: u64,
    effect: Effect<StoredPosting>,
    /// The further part that is being filled.
    part: Vec<StoredPosting>,
}

impl Spill {
    pub(crate) fn new(index: u64) -> Self {
        Self { index, effect: Effect::default(), part: Vec::new() }
    }
}

impl History {
    /// Adds an entry's next postings. Each further part that is full becomes a row, which `hash` sees.
    pub(crate) fn spill(
        &mut self,
        spill: &mut Spill,
        postings: &[StoredPosting],
        mut hash: impl FnMut(&[u8]),
    ) {
        let room = POSTINGS_PER_PART - spill.effect.postings.len();
        let (first, further) = postings.split_at(room.min(postings.len()));
        spill.effect.postings.extend_from_slice(first);
        for &posting in further {
            spill.part.push(posting);
            if spill.part.len() == POSTINGS_PER_PART {
                self.add_part(spill, &mut hash);
            }
        }
    }

    /// Makes a row of the last part too, and gives the entry's effect.
    pub(crate) fn end_spill(
        &mut self,
        mut spill: Spill,
        hash: impl FnOnce(&[u8]),
    ) -> Effect<StoredPosting> {
        if !spill.part.is_empty() {
            self.add_part(&mut spill, hash);
        }
        spill.effect
    }

    fn add_part(&mut self, spill: &mut Spill, hash: impl FnOnce(&[u8])) {
        let (number, row) =
            (spill.effect.total() / POSTINGS_PER_PART as u64, codec::encode(&spill.part));
        hash(&row);
        self.recent.postings.insert(wide_key(spill.index, number), row.into());
        spill.effect.omitted += spill.part.len() as u64;
        spill.part.clear();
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
