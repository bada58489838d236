//! The interface of the index, through which entries are found without reading the whole log.

use std::ops::RangeInclusive;

use bytes::Bytes;

use crate::{Error, Fingerprint, IdRow, Rank};

/// One of the index's tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Table {
    /// Keyed by log index.
    Entries,
    /// Keyed by a batch's place in the order.
    Batches,
    /// Keyed by an account or a topic, and a log index.
    Lines,
    /// Keyed by log index and a posting's place in that entry.
    Postings,
}

/// A key and its value.
pub type Row<'a> = (&'a [u8], &'a [u8]);

/// The ids and the sorted [`Table`]s. Rows are added to them in bulk, and never one by one.
pub trait Index: Send + Sync {
    /// See [`Ids::get`](crate::Ids::get).
    fn get_id(&self, key: Fingerprint, rank: Rank) -> Result<Option<u64>, Error>;

    /// See [`Ids::screen`](crate::Ids::screen).
    fn screen_ids(&self, ids: &[(Fingerprint, Rank)]) -> Vec<bool>;

    /// See [`Ids::add`](crate::Ids::add).
    fn add_ids(&self, rows: &[IdRow], highest: Rank) -> Result<(), Error>;

    /// See [`Ids::add_with_progress`](crate::Ids::add_with_progress).
    fn add_ids_with_progress(
        &self,
        rows: &[IdRow],
        highest: Rank,
        progress: &dyn Fn(),
    ) -> Result<(), Error> {
        progress();
        self.add_ids(rows, highest)
    }

    /// The value under `key`.
    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Bytes>, Error>;

    /// The value under the first key in `keys`.
    fn first(&self, table: Table, keys: RangeInclusive<&[u8]>) -> Result<Option<Bytes>, Error>;

    /// The value under the last key in `keys`.
    fn last(&self, table: Table, keys: RangeInclusive<&[u8]>) -> Result<Option<Bytes>, Error>;

    /// Adds or replaces rows, all or none, durably. Their keys must be in ascending order.
    fn ingest(&self, table: Table, rows: &mut dyn Iterator<Item = Row<'_>>) -> Result<(), Error>;

    /// The same as [`ingest`](Self::ingest). If that takes long, it calls `progress` again and again.
    fn ingest_with_progress(
        &self,
        table: Table,
        rows: &mut dyn Iterator<Item = Row<'_>>,
        progress: &dyn Fn(),
    ) -> Result<(), Error> {
        progress();
        self.ingest(table, rows)
    }
}
