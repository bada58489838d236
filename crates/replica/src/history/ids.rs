//! The ids that have been taken.

use std::hint::black_box;

use hashbrown::HashTable;
use lockstep_ledger::{Update, UpdateId};
use lockstep_store::{Error, Fingerprint, IdRow, Index, Rank};

use super::{History, empty};
use crate::NodeId;

/// An id in the forms in which it is looked for.
#[derive(Clone, Copy)]
pub(crate) struct IdKey<'a> {
    id: &'a UpdateId,
    fingerprint: Fingerprint,
    /// The generation of the history in which the index was found not to have it.
    not_stored_in: Option<u32>,
}

/// The ledger's own ids would otherwise rank among those that a client makes in order.
fn rank(id: &UpdateId) -> Rank<'_> {
    if id.is_reserved() { Rank::default() } else { Rank::of(id.as_str()) }
}

/// A key of this directory's own, so that no client can choose ids that crowd together.
pub(super) fn secret(node: NodeId) -> [u8; 32] {
    blake3::derive_key("lockstep id fingerprints", &node.get().to_le_bytes())
}

#[derive(Default)]
pub(super) struct RecentIds {
    rows: Vec<IdRow>,
    /// Places in `rows`, of all but the last few. A table of the rows themselves would not stay in
    /// the processor's cache.
    places: HashTable<u32>,
    highest: String,
}

impl RecentIds {
    pub(super) fn clear(&mut self) {
        empty(&mut self.rows);
        self.places.clear();
        self.highest.clear();
    }

    fn add(&mut self, key: IdKey, index: u64) {
        self.rows.push((key.fingerprint, index));
        if rank(key.id) > Rank::of(&self.highest) {
            key.id.as_str().clone_into(&mut self.highest);
        }
    }

    /// Brings `places` up to date. In so short a loop, the writes to memory overlap.
    fn place_the_rest(&mut self) {
        let hash = |&place: &u32| self.rows[place as usize].0.short();
        for place in self.places.len() as u32..self.rows.len() as u32 {
            self.places.insert_unique(hash(&place), place, hash);
        }
    }

    fn get(&self, key: IdKey) -> Option<u64> {
        if rank(key.id) > Rank::of(&self.highest) {
            return None;
        }
        let is_it = |row: &&IdRow| row.0 == key.fingerprint;
        let row = |&place: &u32| &self.rows[place as usize];
        let placed = self.places.find(key.fingerprint.short(), |place| is_it(&row(place)));
        placed.map(row).or_else(|| self.rows[self.places.len()..].iter().find(is_it)).map(|it| it.1)
    }

    pub(super) fn write_to(&self, index: &dyn Index) -> Result<(), Error> {
        index.add_ids(&self.rows, Rank::of(&self.highest))
    }
}

impl History {
    pub(crate) fn key<'a>(&self, id: &'a UpdateId) -> IdKey<'a> {
        let hash = blake3::keyed_hash(&self.secret, id.as_str().as_bytes());
        IdKey {
            id,
            fingerprint: Fingerprint::new(hash.as_bytes().as_chunks().0[0]),
            not_stored_in: None,
        }
    }

    /// The id must not be among the recent ones.
    pub(crate) fn add_id(&mut self, key: IdKey, index: u64) {
        self.recent.ids.add(key, index);
    }

    /// The keys for a run of updates, which make its look-ups quick.
    pub(crate) fn keys<'a>(&mut self, run: &'a [Update]) -> Vec<IdKey<'a>> {
        self.recent.ids.place_the_rest();
        let mut keys = Vec::from_iter(run.iter().map(|update| self.key(&update.id)));
        let ids = Vec::from_iter(keys.iter().map(|key| (key.fingerprint, rank(key.id))));
        for (key, may_be_stored) in keys.iter_mut().zip(self.index.screen_ids(&ids)) {
            key.not_stored_in = (!may_be_stored).then_some(self.generation);
        }
        // This only has the processor fetch the places where they will be looked for.
        keys.iter().for_each(|key| {
            black_box(self.recent.ids.places.find(key.fingerprint.short(), |_| true));
        });
        keys
    }

    pub(crate) fn index_of(&self, key: IdKey) -> Result<Option<u64>, Error> {
        match self.in_memory().find_map(|rows| rows.ids.get(key)) {
            None if key.not_stored_in != Some(self.generation) => {
                self.index.get_id(key.fingerprint, rank(key.id))
            }
            found => Ok(found),
        }
    }
}
