//! The ids that have been taken since the last checkpoint.

use std::hint::black_box;
use std::sync::{Mutex, MutexGuard, PoisonError};

use hashbrown::HashTable;
use lockstep_ledger::is_ledgers_own;
use lockstep_store::{Error, Fingerprint, IdRow, Index, Rank};

use super::buffer::empty;

/// A search goes through up to this many of the last rows one by one, which is a block of updates.
const MOST_UNPLACED: usize = 64;

/// An id in the forms in which it is looked for.
#[derive(Clone, Copy)]
pub(crate) struct IdKey<'a> {
    pub(super) id: &'a str,
    pub(super) fingerprint: Fingerprint,
    /// If the index was found not to have the id: the history's generation at that time.
    pub(super) not_stored_in: Option<u32>,
}

/// Where an id sorts, for skipping tables whose ids are all lower. The ledger's own ids get the lowest
/// rank, so that they do not spoil this for a client whose ids rise.
#[inline]
pub(super) fn rank(id: &str) -> Rank<'_> {
    if is_ledgers_own(id) { Rank::default() } else { Rank::of(id) }
}

#[derive(Default)]
pub(super) struct RecentIds {
    rows: Vec<IdRow>,
    /// The places in `rows` of the first rows. The others are added when an id is next looked for, so ids
    /// that rise cost nothing here. A hash table of the rows themselves would be too large for the
    /// processor's cache.
    places: Mutex<HashTable<u32>>,
    highest: String,
}

impl RecentIds {
    pub(super) fn clear(&mut self) {
        empty(&mut self.rows);
        self.places.get_mut().unwrap_or_else(PoisonError::into_inner).clear();
        self.highest.clear();
    }

    pub(super) fn add(&mut self, key: IdKey, index: u64) {
        self.rows.push((key.fingerprint, index));
        self.raise_to(key.id);
    }

    /// Adds the ids of the entries from `first_index` on, of which none ranks above `highest`.
    pub(super) fn add_all(&mut self, keys: &[IdKey], first_index: u64, highest: Option<&str>) {
        self.rows.extend(keys.iter().map(|key| key.fingerprint).zip(first_index..));
        highest.into_iter().for_each(|id| self.raise_to(id));
    }

    fn raise_to(&mut self, id: &str) {
        if rank(id) > Rank::of(&self.highest) {
            id.clone_into(&mut self.highest);
        }
    }

    pub(super) fn has_any(&self, keys: &[IdKey]) -> bool {
        let highest = Rank::of(&self.highest);
        if keys.iter().all(|key| rank(key.id) > highest) {
            return false;
        }
        let places = self.places(0);
        let is_at = |key: &IdKey, place: u32| self.rows[place as usize].0 == key.fingerprint;
        keys.iter()
            .any(|key| places.find(key.fingerprint.short(), |&place| is_at(key, place)).is_some())
    }

    /// The places of all rows but the last `spare`. The loop is so short that the processor overlaps its writes.
    fn places(&self, spare: usize) -> MutexGuard<'_, HashTable<u32>> {
        let mut places = self.places.lock().unwrap_or_else(PoisonError::into_inner);
        let hash = |&place: &u32| self.rows[place as usize].0.short();
        if places.len() + spare < self.rows.len() {
            for place in places.len() as u32..self.rows.len() as u32 {
                places.insert_unique(hash(&place), place, hash);
            }
        }
        places
    }

    pub(super) fn get(&self, key: IdKey) -> Option<u64> {
        if rank(key.id) > Rank::of(&self.highest) {
            return None;
        }
        let (places, is_it) = (self.places(MOST_UNPLACED), |row: &&IdRow| row.0 == key.fingerprint);
        let row = |&place: &u32| &self.rows[place as usize];
        let placed = places.find(key.fingerprint.short(), |place| is_it(&row(place)));
        placed.map(row).or_else(|| self.rows[places.len()..].iter().find(is_it)).map(|it| it.1)
    }

    /// Has the processor fetch the places where `keys` will be looked for. The hash table does not tell their
    /// addresses, so this reads them.
    pub(super) fn prefetch(&self, keys: &[IdKey]) {
        let places = self.places(0);
        keys.iter().for_each(|key| _ = black_box(places.find(key.fingerprint.short(), |_| true)));
    }

    pub(super) fn write_to(&self, index: &dyn Index, progress: &dyn Fn()) -> Result<(), Error> {
        index.add_ids_with_progress(&self.rows, Rank::of(&self.highest), progress)
    }
}
