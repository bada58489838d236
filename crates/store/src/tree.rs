//! Sorted rows on disk, of which every earlier state stays readable until its files are removed.
//!
//! A [`Tree`] is a list of *layers*, the newest first, and a key's value is the one in the first layer
//! that has the key. A layer is a sequence of *tables*: files that never change. Writing some changes
//! gives a new tree with one more layer, and leaves the old tree as it was. Nothing counts until the
//! caller has stored the new tree's [`Manifest`], so rows can be written ahead of a checkpoint.
//!
//! Layers of like size are merged. Each write moves every merge on by about twice its own cost, so no
//! write ever costs as much as a whole layer.

mod block;
mod cache;
mod changes;
mod cursor;
mod layer;
mod lookup;
mod merge;
mod table;
mod writer;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use self::cache::Cache;
pub use self::changes::Changes;
pub use self::cursor::Cursor;
use self::layer::Layer;
pub use self::layer::Manifest;
use self::merge::Pace;
use self::table::Folder;
use self::writer::{Shape, TableWriter};
use crate::disk::remove_all_but;
use crate::{Disk, Error, Row};

/// One state of the rows. A clone is cheap, and any thread may read one.
#[derive(Clone)]
pub struct Tree {
    manifest: Arc<Manifest>,
    cache: Arc<Cache>,
    shape: Shape,
    least_merged: usize,
}

impl Tree {
    /// Opens a tree whose tables are in a folder of `disk`, and which keeps up to `cache_bytes` of its
    /// filters and indexes in memory. This checks the size of each table, and reads none.
    ///
    /// The manifest has to be stored as a sealed file in that folder. That makes the tables' names durable.
    pub fn open(
        (disk, folder): (Arc<dyn Disk>, &'static str),
        manifest: Manifest,
        cache_bytes: u64,
    ) -> Result<Self, Error> {
        let folder = Folder { disk, name: folder };
        manifest.tables().try_for_each(|table| table.open(&folder).map(drop))?;
        let (cache, shape) =
            (Cache::new(folder, cache_bytes).into(), Shape::for_cache(cache_bytes));
        Ok(Self { manifest: manifest.into(), cache, shape, least_merged: 4 })
    }

    /// The same tree, which merges at least this many `layers` at a time, and not four. With more, a row
    /// is written less often, but a read has more layers to look at.
    pub(crate) fn merging(self, layers: usize) -> Self {
        Self { least_merged: layers, ..self }
    }

    /// The same tree, whose tables are not [removed](Self::remove_unused) until it is dropped.
    pub fn pinned(&self) -> Self {
        let manifest = Arc::new(self.manifest().clone());
        self.cache.pin(&manifest);
        Self { manifest, ..self.clone() }
    }

    /// What it takes to open this tree again.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Shows `found` the place in `keys`, and the value, of each key that has one. The keys must rise.
    /// This is much quicker than asking for one key after another.
    pub fn get_many(
        &self,
        keys: &[impl AsRef<[u8]>],
        mut found: impl FnMut(usize, &[u8]),
    ) -> Result<(), Error> {
        self.cache.lookups.fetch_add(keys.len() as u64, Ordering::Relaxed);
        lookup::get_many(&self.cache, &self.manifest.layers, keys, &mut found)
    }

    /// How many keys have been looked up in any state of this tree since it was opened.
    pub fn lookups(&self) -> u64 {
        self.cache.lookups.load(Ordering::Relaxed)
    }

    /// A cursor at the first row whose key is not below `key`.
    pub fn rows_from(&self, key: &[u8]) -> Result<Cursor<'_>, Error> {
        Cursor::new(&self.cache, &self.manifest.layers, key)
    }

    /// The highest key that is not above `key`, even if its row was removed.
    pub fn last_key_up_to(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        let mut layers = self.manifest.layers.iter();
        layers.try_fold(None, |last, it| Ok(last.max(lookup::last_key(&self.cache, it, key)?)))
    }

    /// Writes and syncs `changes`, and gives the tree that has them. It calls `progress` again and
    /// again while it works. Only the latest tree may be written to.
    pub fn with(&self, mut changes: Changes, progress: &dyn Fn()) -> Result<Self, Error> {
        self.with_written(progress, move |writer| {
            changes.sorted().try_for_each(|(key, value)| writer.add(key, value))?;
            Ok(changes.len())
        })
    }

    /// The same as [`with`](Self::with), for `rows` whose keys rise. They need not be copied and sorted.
    pub(crate) fn with_sorted(
        &self,
        rows: &mut dyn Iterator<Item = Row<'_>>,
        progress: &dyn Fn(),
    ) -> Result<Self, Error> {
        self.with_written(progress, |writer| {
            rows.map(|(key, value)| writer.add(key, Some(value)).map(|()| 1)).sum()
        })
    }

    /// Has `write` fill the new layer, and tell how many rows that has.
    fn with_written(
        &self,
        progress: &dyn Fn(),
        write: impl FnOnce(&mut TableWriter) -> Result<u64, Error>,
    ) -> Result<Self, Error> {
        let Manifest { mut layers, mut serial } = (*self.manifest).clone();
        let mut begin_table = || {
            serial += 1;
            TableWriter::new(self.cache.folder(), serial, self.shape, progress)
        };
        let mut writer = begin_table();
        let rows = write(&mut writer)?;
        let Some(table) = writer.finish()? else { return Ok(self.clone()) };

        let pace = Pace::for_write(rows, table.block_bytes, self.shape.least_step_bytes);
        layers.insert(0, Layer::of(table));
        merge::begin_due(&mut layers, self.least_merged);
        merge::step_all(&self.cache, &mut layers, pace, &mut begin_table)?;
        Ok(Self { manifest: Manifest { layers, serial }.into(), ..self.clone() })
    }

    /// Removes each table that is not in this tree, in one of `others`, or in a [pinned](Self::pinned) one.
    pub fn remove_unused(&self, others: &[&Manifest]) -> Result<(), Error> {
        let pinned = self.cache.pinned();
        let kept = || pinned.iter().map(Arc::as_ref).chain(others.iter().copied());
        let used = || kept().chain([self.manifest()]).flat_map(Manifest::tables);
        self.cache.keep_only(&used().map(|table| table.serial).collect());
        let folder = self.cache.folder();
        let names: BTreeSet<_> = used().map(|table| folder.file(table.serial)).collect();
        let is_table = |name: &str| name.ends_with(|last: char| last.is_ascii_digit());
        remove_all_but(&*folder.disk, folder.name, |name| !is_table(name) || names.contains(name))
    }
}
