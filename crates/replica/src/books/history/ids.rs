//! The ids that have been taken.

use lockstep_ledger::{Update, UpdateId};
use lockstep_store::Error;

use super::History;
use super::recent_ids::{IdKey, rank};

impl History {
    pub(crate) fn key<'a>(&self, id: &'a UpdateId) -> IdKey<'a> {
        IdKey { id, fingerprint: self.id_hasher.fingerprint(id), not_stored_in: None }
    }

    /// Notes that entry `index` has taken an id, which must not be among the recent ones.
    pub(crate) fn add_id(&mut self, key: IdKey, index: u64) {
        self.recent.ids.add(key, index);
    }

    /// The keys for a block of updates. They are checked against the index together, which is quicker.
    pub(crate) fn keys<'a>(&mut self, block: &'a [Update]) -> Vec<IdKey<'a>> {
        self.recent.ids.place_the_rest();
        let mut keys = Vec::from_iter(block.iter().map(|update| self.key(&update.id)));
        let ids = Vec::from_iter(keys.iter().map(|key| (key.fingerprint, rank(key.id))));
        for (key, may_be_stored) in keys.iter_mut().zip(self.index.screen_ids(&ids)) {
            key.not_stored_in = (!may_be_stored).then_some(self.generation);
        }
        keys.iter().for_each(|key| self.recent.ids.prefetch(key));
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
