//! The ids that have been taken.

use lockstep_store::Error;

use super::History;
use super::recent_ids::{IdKey, rank};
use crate::format::highest_ids::HighestIds;

/// The ids of a block, of which none is taken, and none is there twice.
pub(crate) struct NewIds<'a> {
    keys: Vec<IdKey<'a>>,
    do_rise: bool,
    /// How many of them had to be looked for on disk.
    pub(crate) disk_reads: u64,
}

impl History {
    pub(crate) fn key<'a>(&self, id: &'a str) -> IdKey<'a> {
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

    /// The keys for the ids of a block. They are hashed and checked against the index together, which is quicker.
    pub(crate) fn keys<'a>(
        &mut self,
        ids: impl ExactSizeIterator<Item = &'a str> + Clone,
    ) -> Vec<IdKey<'a>> {
        self.screened_keys(ids).0
    }

    /// The same, and whether the ids rise above all that are taken. Those need not be looked for at all.
    fn screened_keys<'a>(
        &mut self,
        ids: impl ExactSizeIterator<Item = &'a str> + Clone,
    ) -> (Vec<IdKey<'a>>, bool) {
        let do_rise = self.highest_ids.do_rise_above(ids.clone());
        let key = |(id, fingerprint)| {
            let is_not_stored = do_rise || self.highest_stored.is_surely_new(id);
            IdKey { id, fingerprint, not_stored_in: is_not_stored.then_some(self.generation) }
        };
        let mut keys = Vec::from_iter(ids.clone().zip(self.id_hasher.fingerprints(ids)).map(key));
        if do_rise {
            return (keys, true);
        }
        let doubtful = Vec::from_iter(keys.iter_mut().filter(|key| self.may_be_stored(key)));
        if !doubtful.is_empty() {
            let ids = Vec::from_iter(doubtful.iter().map(|key| (key.fingerprint, rank(key.id))));
            for (key, may_be_stored) in doubtful.into_iter().zip(self.index.screen_ids(&ids)) {
                key.not_stored_in = (!may_be_stored).then_some(self.generation);
            }
        }
        self.recent.ids.prefetch(&keys);
        (keys, false)
    }

    /// The ids of a block, if they are all new.
    pub(crate) fn find_new<'a>(
        &mut self,
        ids: impl ExactSizeIterator<Item = &'a str> + Clone,
    ) -> Result<Option<NewIds<'a>>, Error> {
        let (keys, do_rise) = self.screened_keys(ids);
        if do_rise {
            return Ok(Some(NewIds { keys, do_rise, disk_reads: 0 }));
        }
        let mut seen = foldhash::HashSet::with_capacity_and_hasher(keys.len(), Default::default());
        if !keys.iter().all(|key| seen.insert(key.fingerprint.short()))
            || self.in_memory().any(|rows| rows.ids.has_any(&keys))
        {
            return Ok(None);
        }
        let mut disk_reads = 0;
        for key in keys.iter().filter(|key| self.may_be_stored(key)) {
            disk_reads += 1;
            if self.index.get_id(key.fingerprint, rank(key.id))?.is_some() {
                return Ok(None);
            }
        }
        Ok(Some(NewIds { keys, do_rise, disk_reads }))
    }

    /// Notes that the entries from `first_index` on have taken these ids.
    pub(crate) fn add_new(&mut self, NewIds { keys, do_rise, .. }: NewIds, first_index: u64) {
        let highest = &keys[if do_rise { keys.len().saturating_sub(1) } else { 0 }..];
        highest.iter().for_each(|key| self.highest_ids.add(key.id));
        self.recent.ids.add_all(
            &keys,
            first_index,
            highest.iter().map(|key| key.id).max_by_key(|id| rank(id)),
        );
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
