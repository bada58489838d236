//! Changing a table on trial, so that a group which is rejected can be put back.

use std::collections::BTreeMap;

use super::{Slot, Table};
use crate::rows::Row;

/// What a table was like when its [trial](super::AnyTable::begin_trial) began.
#[derive(Clone, Debug)]
pub(super) struct Trial<R> {
    /// For each place that has changed: its slot, and whether its key was among the newer added ones.
    slots: BTreeMap<u32, (Slot<R>, bool)>,
    changed: usize,
    unsaved_bytes: [usize; 2],
}

impl<R: Row> Trial<R> {
    pub(super) fn of(table: &Table<R>) -> Self {
        Self {
            slots: BTreeMap::new(),
            changed: table.changed.len(),
            unsaved_bytes: table.unsaved_bytes,
        }
    }

    pub(super) fn end(self, table: &mut Table<R>, kept: bool) {
        if !kept {
            table.changed.truncate(self.changed);
            table.unsaved_bytes = self.unsaved_bytes;
        }
        for (place, before) in self.slots {
            if !kept {
                table.put_back(place, before);
            }
            table.drop_if_void(place);
        }
    }
}

impl<R: Row> Table<R> {
    /// Notes what a place has before its first change in the trial.
    #[cold]
    pub(super) fn remember(&mut self, place: u32) {
        if let Some(trial) = &mut self.trial {
            let (key, slot) = &self.slots[place];
            trial.slots.entry(place).or_insert_with(|| (slot.clone(), self.added[0].contains(key)));
        }
    }

    fn put_back(&mut self, place: u32, (before, was_added): (Slot<R>, bool)) {
        let (key, slot) = &mut self.slots[place];
        let [had, has] = [&before, &*slot].map(|it| u64::from(it.row.is_some()));
        (self.len, self.resident) = (self.len + had - has, self.resident + had - has);
        self.bytes = self.bytes + before.bytes as usize - slot.bytes as usize;
        *slot = before;
        match was_added {
            true => self.added[0].insert(key.clone()),
            false => self.added[0].remove(key),
        };
    }
}
