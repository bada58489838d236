//! The ids that have been taken.

use lockstep_ledger::{Update, UpdateId};
use lockstep_store::Error;

use super::History;
use super::recent_ids::{IdKey, rank};
use crate::format::highest_ids::HighestIds;

impl History {
    pub(crate) fn key<'a>(&self, id: &'a UpdateId) -> IdKey<'a> {
        IdKey { id, fingerprint: self.id_hasher.fingerprint(id), not_stored_in: None }
    }

    /// Notes that entry `index` has taken an id, which must not be among the recent ones.
    pub(crate) fn add_id(&mut self, key: IdKey, index: u64) {
        self.highest_ids.add(key.id);
        self.recent.ids.add(key, index);
    }

    pub(crate) fn highest_ids(&self) -> &HighestIds {
        &self.highest_ids
    }

    /// The keys for a block of updates. They are checked against the index together, which is quicker.
    pub(crate) fn keys<'a>(&mut self, block: &'a [Update]) -> Vec<IdKey<'a>> {
        let mut keys = Vec::from_iter(block.iter().map(|Update { id, .. }| IdKey {
            not_stored_in: self.highest_stored.is_surely_new(id).then_some(self.generation),
            ..self.key(id)
        }));
        let doubtful = Vec::from_iter(keys.iter_mut().filter(|key| self.may_be_stored(key)));
        if !doubtful.is_empty() {
            let ids = Vec::from_iter(doubtful.iter().map(|key| (key.fingerprint, rank(key.id))));
            for (key, may_be_stored) in doubtful.into_iter().zip(self.index.screen_ids(&ids)) {
                key.not_stored_in = (!may_be_stored).then_some(self.generation);
            }
        }
        // Ids that rise are not looked for at all.
        let rise = block.is_sorted_by(|a, b| a.id < b.id)
            && block.first().is_none_or(|first| self.highest_ids.is_surely_new(&first.id));
        if !rise {
            self.recent.ids.prefetch(&keys);
        }
        keys
    }

    /// Whether looking this id up may take a read of the disk.
    pub(crate) fn may_be_stored(&self, key: &IdKey) -> bool {
        key.not_stored_in != Some(self.generation)
    }

    pub(crate) fn index_of(&self, key: IdKey) -> Result<Option<u64>, Error> {
        if self.highest_ids.is_surely_new(key.id) {
            return Ok(None);
        }
        match self.in_memory().find_map(|rows| rows.ids.get(key)) {
            None if self.may_be_stored(&key) => self.index.get_id(key.fingerprint, rank(key.id)),
            found => Ok(found),
        }
    }
}
