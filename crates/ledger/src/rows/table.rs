//! The rows of one kind that are in memory.

mod trial;

use std::borrow::Borrow;
use std::collections::BTreeSet;
use std::mem::take;

use self::trial::Trial;
use super::slots::{Places, Slots};
use super::{Key, KeyBytes, Lacks, Row, RowKey, read_row};

/// About how much memory it takes to find a row, by its key and in their order.
const OVERHEAD_BYTES: usize = 64;
/// The work of trimming is counted in places that are looked at. Dropping a row costs this much more.
const DROP_WORK: usize = 8;
/// The work that a trim may always do, and what it may add for each row since the last trim. The second
/// is enough to keep up, even when only one row in nine can be dropped.
const LEAST_TRIM_WORK: usize = 1024;
const TRIM_WORK_PER_ROW: usize = 20;

/// How much of a cache is taken up by changes that have not been handed over for saving.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Pressure {
    /// Less than a quarter.
    Low,
    /// They should be saved.
    Due,
    /// Half or more. Nothing more should be applied until they have been handed over.
    Full,
}

/// Takes the key of a row that has changed, and its value unless it was removed.
pub(crate) type ChangeVisitor<'a> = dyn FnMut(&[u8], Option<&[u8]>) + 'a;

/// What the cache does with a table, whatever its kind of row.
pub(crate) trait AnyTable {
    /// Whether every row is in memory at the moment.
    fn is_complete(&self) -> bool;

    /// Whether it never drops a row from memory.
    fn keeps_all(&self) -> bool;

    /// About how much memory its rows take.
    fn bytes(&self) -> usize;

    /// [Loads](Table::load) a stored row, unless it is of another kind or malformed.
    fn load_bytes(&mut self, key: &[u8], value: Option<&[u8]>) -> Option<()>;

    /// Shows `each` some of the changed rows as they are stored, and takes their number off `most`. Nothing may
    /// be changed from then until [`end_generation`](Self::end_generation).
    fn take_changes(&mut self, most: &mut usize, each: &mut ChangeVisitor);

    /// Notes that all changes have been taken. Their rows stay in memory until they are
    /// [saved](Self::handle_saved), which must happen before the next call.
    fn end_generation(&mut self);

    fn handle_saved(&mut self);

    fn pressure(&self) -> Pressure;

    /// See [`Table::trim_with`].
    fn trim(&mut self);

    /// From now on, notes what each row was before its first change. Nothing may be trimmed or taken
    /// until [`end_trial`](Self::end_trial).
    fn begin_trial(&mut self);

    /// Unless the trial's changes are `kept`, puts all back. No trace of them then reaches the backing.
    fn end_trial(&mut self, kept: bool);
}

#[derive(Clone, Debug)]
pub(crate) struct Table<R: Row> {
    slots: Slots<R::Key, Slot<R>>,
    /// How many rows there are, and how many of them are in memory.
    len: u64,
    resident: u64,
    /// The keys that the backing may lack: the newer ones, and those that are being saved. A table
    /// with no capacity has all of its keys in the first set.
    added: [BTreeSet<R::Key>; 2],

    /// The number of the next handover of changes. It is 0 if there is no backing.
    generation: u32,
    /// The last generation that the backing has.
    saved: u32,
    /// The places that have changed in this generation.
    changed: Vec<u32>,

    capacity: Option<usize>,
    bytes: usize,
    /// The part of `bytes` that has changed in this generation, and the part that is being saved.
    unsaved_bytes: [usize; 2],
    /// The place at which the search for a row to drop goes on.
    hand: u32,
    /// What `bytes` was after the last trim.
    trimmed_bytes: usize,
    trial: Option<Box<Trial<R>>>,
}

#[derive(Clone, Debug)]
struct Slot<R> {
    /// `None` if it is known that there is no such row.
    row: Option<R>,
    changed_in: u32,
    bytes: u32,
}

/// A table with no backing.
impl<R: Row> Default for Table<R> {
    fn default() -> Self {
        Self { generation: 0, ..Self::backed(0, None) }
    }
}

impl<R: Row> Table<R> {
    const SLOT_BYTES: usize = size_of::<(R::Key, Slot<R>)>() + OVERHEAD_BYTES;

    /// A table whose backing has `len` rows. With no `capacity`, they must all be loaded at once.
    pub(crate) fn backed(len: u64, capacity: Option<usize>) -> Self {
        Self {
            slots: Slots::with_room(capacity.map_or(0, |bytes| bytes / Self::SLOT_BYTES * 3 / 2)),
            len,
            resident: 0,
            added: Default::default(),
            generation: 1,
            saved: 0,
            changed: Vec::new(),
            capacity,
            bytes: 0,
            unsaved_bytes: [0; 2],
            hand: 0,
            trimmed_bytes: 0,
            trial: None,
        }
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(super) fn added(&self) -> &[BTreeSet<R::Key>; 2] {
        &self.added
    }

    /// The row with this key, or `None` if there is none.
    #[inline]
    pub(crate) fn get<Q: KeyBytes + ?Sized>(&self, key: &Q) -> Result<Option<&R>, Lacks>
    where
        R::Key: Borrow<Q>,
    {
        self.known(key).ok_or_else(|| Lacks(vec![RowKey::new(R::LETTER, key)]))
    }

    /// The same as [`get`](Self::get), with `None` if that cannot be told from memory.
    #[inline]
    pub(crate) fn known<Q: KeyBytes + ?Sized>(&self, key: &Q) -> Option<Option<&R>>
    where
        R::Key: Borrow<Q>,
    {
        match self.slots.find(key) {
            Some(place) => Some(self.slots[place].1.row.as_ref()),
            None => self.is_complete().then_some(None),
        }
    }

    /// The key and the row at a place, if it has one.
    #[inline]
    pub(crate) fn at(&self, place: u32) -> Option<(&R::Key, &R)> {
        self.slots.get(place).and_then(|(key, slot)| Some((key, slot.row.as_ref()?)))
    }

    /// See [`Slots::guess`].
    pub(crate) fn guess<'a>(
        &'a self,
        keys: impl Iterator<Item = &'a R::Key>,
    ) -> impl Iterator<Item = (&'a R::Key, &'a R)> {
        self.slots.guess(keys).into_iter().filter_map(|place| self.at(place?))
    }

    /// See [`Slots::find_all`].
    pub(crate) fn find_all<'a>(&self, keys: impl Iterator<Item = &'a str>) -> Places
    where
        R::Key: Borrow<str>,
    {
        self.slots.find_all(keys)
    }

    /// The row at a place, in order to change it in a way that leaves its size alone.
    #[inline]
    pub(crate) fn change_at(&mut self, place: u32) -> Option<&mut R> {
        self.note_change(place);
        self.slots[place].1.row.as_mut()
    }

    /// Changes the row at a place in any way.
    pub(crate) fn resize_at<T>(&mut self, place: u32, change: impl FnOnce(&mut R) -> T) -> T {
        let result = change(self.change_at(place).expect("the place has a row"));
        self.weigh_again(place);
        result
    }

    /// Changes the row with this key, which has to exist and to be in memory.
    pub(crate) fn resize<T>(&mut self, key: &R::Key, change: impl FnOnce(&mut R) -> T) -> T {
        self.resize_at(self.place_of(key).expect("the row is in memory"), change)
    }

    /// Adds or replaces a row, and gives its place. If the row is not in memory, it must be new.
    pub(crate) fn set(&mut self, key: R::Key, row: R) -> u32 {
        let (place, old) = self.replace(key.clone(), Some(row));
        if old.is_none() {
            (self.len, self.resident) = (self.len + 1, self.resident + 1);
            self.added[0].insert(key);
        }
        place
    }

    /// Removes a row, which has to be in memory.
    pub(crate) fn remove(&mut self, key: &R::Key) {
        if self.known(key).expect("the row is in memory").is_none() {
            return;
        }
        let (place, _) = self.replace(key.clone(), None);
        (self.len, self.resident) = (self.len - 1, self.resident - 1);
        self.added[0].remove(key);
        if self.trial.is_none() {
            self.drop_if_void(place);
        }
    }

    /// The rows that the backing lacks, or has in an older form.
    pub(crate) fn unsaved(&self) -> impl Iterator<Item = (&R::Key, &R)> {
        let slots = (0..self.slots.end()).filter_map(|place| self.slots.get(place));
        let unsaved =
            slots.filter(|(_, slot)| self.generation == 0 || slot.changed_in > self.saved);
        unsaved.filter_map(|(key, slot)| Some((key, slot.row.as_ref()?)))
    }

    /// Notes what the backing has for `key`, unless the memory knows better. Gives the row's place.
    pub(crate) fn load(&mut self, key: R::Key, row: Option<R>) -> u32 {
        self.slots.find(&key).unwrap_or_else(|| {
            self.resident += u64::from(row.is_some());
            if self.keeps_all() && row.is_some() {
                self.added[0].insert(key.clone());
            }
            self.add_slot(key, row)
        })
    }

    /// Drops rows while the table is over its capacity, and shows each to `dropped`. It goes round
    /// the places, and passes over the unsaved rows. So a row that is often changed stays.
    ///
    /// Its work follows what was added since the last call. So when a save frees many rows at once,
    /// they are dropped over many calls.
    pub(crate) fn trim_with(&mut self, mut dropped: impl FnMut(&R)) {
        let Some(capacity) = self.capacity else { return };
        // With few rows left that may be dropped, finding the next one would take long.
        let limit = capacity.max(self.unsaved_bytes.iter().sum::<usize>() + capacity / 8);
        let added = self.bytes.saturating_sub(self.trimmed_bytes).div_ceil(Self::SLOT_BYTES);
        let mut work_left = LEAST_TRIM_WORK + added * TRIM_WORK_PER_ROW;
        while self.bytes > limit && work_left > 0 {
            work_left -= 1;
            self.hand = (self.hand + 1) % self.slots.end();
            if self.slots.get(self.hand).is_some_and(|(_, slot)| slot.changed_in <= self.saved)
                && let Some(row) = self.drop_slot(self.hand)
            {
                self.resident -= 1;
                work_left = work_left.saturating_sub(DROP_WORK);
                dropped(&row);
            }
        }
        self.trimmed_bytes = self.bytes;
    }

    /// Puts a changed row under `key`. Gives its place, and the row that was in memory before.
    fn replace(&mut self, key: R::Key, row: Option<R>) -> (u32, Option<R>) {
        let place = self.slots.find(&key).unwrap_or_else(|| self.add_slot(key, None));
        self.note_change(place);
        let old = std::mem::replace(&mut self.slots[place].1.row, row);
        self.weigh_again(place);
        (place, old)
    }

    /// Notes the size of a row that has changed in this generation.
    fn weigh_again(&mut self, place: u32) {
        let (key, slot) = &mut self.slots[place];
        let bytes = Self::weigh(key, slot.row.as_ref());
        for sum in [&mut self.bytes, &mut self.unsaved_bytes[0]] {
            *sum = (*sum + bytes as usize).saturating_sub(slot.bytes as usize);
        }
        slot.bytes = bytes;
    }

    #[inline]
    fn note_change(&mut self, place: u32) {
        if self.trial.is_some() {
            self.remember(place);
        }
        let slot = &mut self.slots[place].1;
        if slot.changed_in != self.generation {
            if slot.changed_in > self.saved {
                self.unsaved_bytes[1] -= slot.bytes as usize;
            }
            self.unsaved_bytes[0] += slot.bytes as usize;
            slot.changed_in = self.generation;
            self.changed.push(place);
        }
    }

    /// Drops a slot that has no row, unless the backing has yet to hear of that.
    fn drop_if_void(&mut self, place: u32) {
        let slot = &self.slots[place].1;
        if slot.row.is_none() && slot.changed_in <= self.saved {
            self.drop_slot(place);
        }
    }

    fn add_slot(&mut self, key: R::Key, row: Option<R>) -> u32 {
        let bytes = Self::weigh(&key, row.as_ref());
        self.bytes += bytes as usize;
        self.slots.insert(key, Slot { row, changed_in: 0, bytes })
    }

    fn drop_slot(&mut self, place: u32) -> Option<R> {
        let (_, slot) = self.slots.remove(place)?;
        self.bytes -= slot.bytes as usize;
        slot.row
    }

    fn weigh(key: &R::Key, row: Option<&R>) -> u32 {
        let bytes = Self::SLOT_BYTES + key.extra_bytes() + row.map_or(0, R::extra_bytes);
        bytes.try_into().unwrap_or(u32::MAX)
    }

    /// The place of the row with this key, if that is in memory.
    #[inline]
    pub(crate) fn place_of<Q: KeyBytes + ?Sized>(&self, key: &Q) -> Option<u32>
    where
        R::Key: Borrow<Q>,
    {
        self.slots.find(key)
    }
}

impl<R: Row> AnyTable for Table<R> {
    fn is_complete(&self) -> bool {
        self.resident == self.len
    }

    fn keeps_all(&self) -> bool {
        self.capacity.is_none()
    }

    fn bytes(&self) -> usize {
        self.bytes
    }

    fn load_bytes(&mut self, key: &[u8], value: Option<&[u8]>) -> Option<()> {
        read_row(key, value).map(|(key, row)| _ = self.load(key, row))
    }

    fn take_changes(&mut self, most: &mut usize, each: &mut ChangeVisitor) {
        let mut buffer = Vec::new();
        let places = self.changed.split_off(self.changed.len().saturating_sub(*most));
        *most -= places.len();
        for place in places {
            let (key, Slot { row, .. }) = &self.slots[place];
            let value = row.as_ref().map(|row| row.encode(&mut buffer));
            each(RowKey::new(R::LETTER, key).as_ref(), value);
            if row.is_none() && self.keeps_all() {
                self.drop_slot(place);
            }
        }
    }

    fn end_generation(&mut self) {
        debug_assert!(self.changed.is_empty(), "every change has been taken");
        if !self.keeps_all() {
            self.added[1] = take(&mut self.added[0]);
        }
        self.unsaved_bytes = [0, self.unsaved_bytes[0]];
        self.generation += 1;
    }

    fn handle_saved(&mut self) {
        (self.saved, self.unsaved_bytes[1]) = (self.generation - 1, 0);
        self.added[1].clear();
    }

    fn pressure(&self) -> Pressure {
        match self.capacity {
            Some(capacity) if self.unsaved_bytes[0] > capacity / 2 => Pressure::Full,
            Some(capacity) if self.unsaved_bytes[0] > capacity / 4 => Pressure::Due,
            _ => Pressure::Low,
        }
    }

    fn trim(&mut self) {
        self.trim_with(|_| {});
    }

    fn begin_trial(&mut self) {
        self.trial = Some(Trial::of(self).into());
    }

    fn end_trial(&mut self, kept: bool) {
        if let Some(trial) = self.trial.take() {
            trial.end(self, kept);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Time, UpdateId};

    #[test]
    fn a_trim_drops_few_rows_after_a_save_and_still_keeps_the_table_to_its_size() {
        const ROWS: usize = 40_000;
        const SLICE: usize = 100;
        let capacity = ROWS * Table::<UpdateId>::SLOT_BYTES;
        let (mut table, id) = (Table::backed(0, Some(capacity)), UpdateId::of_expiry(1));
        let (mut most_dropped, mut most_bytes) = (0, 0);
        for serial in 0..5 * ROWS {
            table.set((Time::default(), serial as u64), id.clone());
            if serial % SLICE == 0 {
                let mut dropped = 0;
                table.trim_with(|_| dropped += 1);
                (most_dropped, most_bytes) =
                    (most_dropped.max(dropped), most_bytes.max(table.bytes));
            }
            // Each save ends only when the next one can wait no longer.
            if table.pressure() == Pressure::Full {
                table.handle_saved();
                table.take_changes(&mut { usize::MAX }, &mut |_, _| {});
                table.end_generation();
            }
        }
        assert!((SLICE..=4 * SLICE).contains(&most_dropped), "{most_dropped}");
        assert!((capacity..capacity * 5 / 4).contains(&most_bytes), "{most_bytes} of {capacity}");
    }
}
