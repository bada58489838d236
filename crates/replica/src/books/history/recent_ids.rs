//! The ids that have been taken since the last checkpoint.

use std::hint::black_box;

use hashbrown::HashTable;
use lockstep_ledger::UpdateId;
use lockstep_store::{Error, Fingerprint, IdRow, Index, Rank};

use super::buffer::empty;

/// An id in the forms in which it is looked for.
#[derive(Clone, Copy)]
pub(crate) struct IdKey<'a> {
    pub(super) id: &'a UpdateId,
    pub(super) fingerprint: Fingerprint,
    /// If the index was found not to have the id: the history's generation at that time.
    pub(super) not_stored_in: Option<u32>,
}

/// Where an id sorts, for skipping tables whose ids are all lower. The ledger's own ids get the lowest
/// rank, so that they do not spoil this for a client whose ids rise.
pub(super) fn rank(id: &UpdateId) -> Rank<'_> {
    if id.is_reserved() { Rank::default() } else { Rank::of(id.as_str()) }
}

#[derive(Default)]
pub(super) struct RecentIds {
    rows: Vec<IdRow>,
    /// The places in `rows` of all but the last few rows. A hash table of the rows themselves would
    /// be too large for the processor's cache.
    places: HashTable<u32>,
    highest: String,
}

impl RecentIds {
    pub(super) fn clear(&mut self) {
        empty(&mut self.rows);
        self.places.clear();
        self.highest.clear();
    }

    pub(super) fn add(&mut self, key: IdKey, index: u64) {
        self.rows.push((key.fingerprint, index));
        if rank(key.id) > Rank::of(&self.highest) {
            key.id.as_str().clone_into(&mut self.highest);
        }
    }

    /// Brings `places` up to date. The loop is so short that the processor overlaps its writes.
    pub(super) fn place_the_rest(&mut self) {
        let hash = |&place: &u32| self.rows[place as usize].0.short();
        for place in self.places.len() as u32..self.rows.len() as u32 {
            self.places.insert_unique(hash(&place), place, hash);
        }
    }

    pub(super) fn get(&self, key: IdKey) -> Option<u64> {
        if rank(key.id) > Rank::of(&self.highest) {
            return None;
        }
        let is_it = |row: &&IdRow| row.0 == key.fingerprint;
        let row = |&place: &u32| &self.rows[place as usize];
        let placed = self.places.find(key.fingerprint.short(), |place| is_it(&row(place)));
        placed.map(row).or_else(|| self.rows[self.places.len()..].iter().find(is_it)).map(|it| it.1)
    }

    /// Has the processor fetch the place where `key` will be looked for.
    pub(super) fn prefetch(&self, key: &IdKey) {
        black_box(self.places.find(key.fingerprint.short(), |_| true));
    }

    pub(super) fn write_to(&self, index: &dyn Index) -> Result<(), Error> {
        index.add_ids(&self.rows, Rank::of(&self.highest))
    }
}
