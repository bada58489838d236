//! A [`Tree`] with a manifest file of its own, for a table of the index whose keys come in no order.
//!
//! A leveled LSM tree rewrites such rows a dozen times or more, whenever it sees fit. This rewrites them
//! a few times, and only ever in proportion to what is being added.

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use bytes::Bytes;

use crate::error::as_index_damage;
use crate::tree::Tree;
use crate::{Disk, Error, Row, sealed};

/// These rows are written far more often than they are read.
const LAYERS_MERGED: usize = 8;

/// Rows that are never removed. One thread may add while others read.
pub struct SortedRows {
    disk: Arc<dyn Disk>,
    manifest_name: String,
    tree: RwLock<Tree>,
    /// This is held for the whole of an `add`.
    adding: Mutex<()>,
}

impl SortedRows {
    /// Opens the rows in `folder`, or begins with none.
    pub fn open(
        disk: Arc<dyn Disk>,
        folder: &'static str,
        cache_bytes: u64,
    ) -> Result<Self, Error> {
        let manifest_name = format!("{folder}/manifest");
        let manifest = sealed::read(&*disk, &manifest_name).map_err(as_index_damage)?;
        let tree = Tree::open((disk.clone(), folder), manifest.unwrap_or_default(), cache_bytes)?;
        Ok(Self {
            disk,
            manifest_name,
            tree: tree.merging(LAYERS_MERGED).into(),
            adding: Mutex::default(),
        })
    }

    /// The value of the first row in `keys`.
    pub fn first(&self, keys: RangeInclusive<&[u8]>) -> Result<Option<Bytes>, Error> {
        first(&self.tree.read().unwrap_or_else(PoisonError::into_inner), keys)
    }

    /// The value of the last row in `keys`.
    pub fn last(&self, keys: RangeInclusive<&[u8]>) -> Result<Option<Bytes>, Error> {
        let tree = self.tree.read().unwrap_or_else(PoisonError::into_inner);
        match tree.last_key_up_to(keys.end())? {
            Some(key) if *key >= **keys.start() => first(&tree, &key..=&key),
            _ => Ok(None),
        }
    }

    /// Adds or replaces rows, all or none, durably. Their keys must rise. It calls `progress` again and again.
    pub fn add(
        &self,
        rows: &mut dyn Iterator<Item = Row<'_>>,
        progress: &dyn Fn(),
    ) -> Result<(), Error> {
        let _adding = self.adding.lock().unwrap_or_else(PoisonError::into_inner);
        let before = self.tree.read().unwrap_or_else(PoisonError::into_inner).clone();
        let after = before.with_sorted(rows, progress)?;
        if after.manifest() == before.manifest() {
            return Ok(());
        }
        sealed::write(&*self.disk, &self.manifest_name, &sealed::encode(after.manifest()))?;
        *self.tree.write().unwrap_or_else(PoisonError::into_inner) = after.clone();
        after.remove_unused(&[])
    }
}

fn first(tree: &Tree, keys: RangeInclusive<&[u8]>) -> Result<Option<Bytes>, Error> {
    let cursor = tree.rows_from(keys.start())?;
    let row = cursor.row().filter(|(key, _)| key <= keys.end());
    Ok(row.and_then(|(_, value)| value.map(Bytes::copy_from_slice)))
}
