//! Going through a table in the order of its keys.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{AnyTable, Backing, KeyBytes, Row, RowKey, Table, read_row};

/// Some rows that follow one another.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Page<K, R> {
    /// The rows, in the order of their keys. Removed rows count towards a page's size, so there may be
    /// fewer than were asked for, or none.
    pub rows: Vec<(K, R)>,
    /// The key after which the next page begins, if there may be one.
    pub next: Option<K>,
}

impl<R: Row> Table<R> {
    /// The rows from `first` on. It is of use only in a table that keeps them all in memory.
    pub(crate) fn all_from<'a, Q: KeyBytes + ?Sized>(
        &'a self,
        first: Bound<&Q>,
    ) -> impl Iterator<Item = (&'a R::Key, &'a R)> + use<'a, R, Q>
    where
        R::Key: Borrow<Q>,
    {
        let keys = self.added()[0].range((first, Unbounded));
        keys.filter_map(|key| Some((key, self.known::<R::Key>(key)??)))
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = (&R::Key, &R)> {
        self.all_from::<R::Key>(Unbounded)
    }

    /// The rows of the next `limit` keys from `first` on, as they are now.
    pub(crate) fn page<B: Backing, Q: KeyBytes + ?Sized>(
        &self,
        backing: &B,
        first: Bound<&Q>,
        limit: usize,
    ) -> Result<Page<R::Key, R>, B::Error>
    where
        R::Key: Borrow<Q>,
    {
        // One more key shows whether there is a next page.
        let (limit, most) = (limit.max(1), limit.max(1).saturating_add(1));
        let mut rows = if self.keeps_all() { Vec::new() } else { stored(backing, first, most)? };
        // If the backing has filled the page, no key beyond its last can be in it.
        let (end, count) = (rows.get(limit).map(|(key, _)| R::Key::clone(key)), rows.len());
        for added in self.added() {
            let keys = added.range((first, Unbounded)).take(most);
            let keys = keys.take_while(|&key| end.as_ref().is_none_or(|end| key < end));
            rows.extend(keys.map(|key| (key.clone(), None)));
        }
        if rows.len() > count {
            rows.sort_by(|(a, _), (b, _)| a.cmp(b));
            rows.dedup_by(|(a, _), (b, _)| a == b);
        }
        // This brings the hash table into the processor's cache for all keys at once.
        self.guess(rows.iter().map(|(key, _)| key)).next();
        let next = rows.get(limit).map(|_| rows[limit - 1].0.clone());
        let current = rows.into_iter().take(limit).filter_map(|(key, stored)| {
            let row = self.known::<R::Key>(&key).map_or(stored, Option::<&R>::cloned)?;
            Some((key, row))
        });
        Ok(Page { rows: current.collect(), next })
    }
}

type StoredRows<R> = Vec<(<R as Row>::Key, Option<R>)>;

/// Up to `most` of the backing's rows of one kind, from `first` on.
fn stored<R: Row, B: Backing, Q: KeyBytes + ?Sized>(
    backing: &B,
    first: Bound<&Q>,
    most: usize,
) -> Result<StoredRows<R>, B::Error> {
    let start = match first {
        Included(key) | Excluded(key) => RowKey::new(R::LETTER, key),
        Unbounded => RowKey::new(R::LETTER, ""),
    };
    let (mut rows, mut is_sound) = (Vec::with_capacity(most.min(1 << 12)), true);
    backing.scan(start.as_ref(), &mut |key, value| {
        if matches!(first, Excluded(_)) && key == start.as_ref() {
            return true;
        }
        if R::LETTER.strip(key).is_none() {
            return false;
        }
        let row = read_row(key, value);
        is_sound = row.is_some();
        rows.extend(row);
        is_sound && rows.len() < most
    })?;
    if is_sound { Ok(rows) } else { Err(backing.wrong_row()) }
}

impl<R: Row + PartialEq> PartialEq for Table<R> {
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len() && self.all().eq(other.all())
    }
}

impl<R: Row + Eq> Eq for Table<R> {}

/// A table that keeps all of its rows in memory has the form of a sorted map.
impl<R: Row<Key: Serialize>> Serialize for Table<R> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(self.all().count()))?;
        self.all().try_for_each(|(key, row)| map.serialize_entry(key, row))?;
        map.end()
    }
}

impl<'de, R: Row<Key: Deserialize<'de>>> Deserialize<'de> for Table<R> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (rows, mut table) = (BTreeMap::deserialize(deserializer)?, Self::default());
        rows.into_iter().for_each(|(key, row)| _ = table.set(key, row));
        Ok(table)
    }
}
