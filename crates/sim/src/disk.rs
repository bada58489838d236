//! A disk in memory that knows which writes are durable, and can fail at any of them.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};

use bytes::Bytes;
use lockstep_store::{
    Disk, Error, File, Fingerprint, IdRow, Ids, Index, Rank, Row, SortedRows, Space, Table,
};
use rand::{Rng, RngExt};

pub(crate) const CHECKPOINT: &str = "index/ledger/checkpoint";
/// Small, so that even a short frame can tear.
const SECTOR: usize = 32;
/// The size of the sector that a replica treats as lost when it cannot read one of its bytes.
const BAD_SECTOR: usize = 512;
const EIO: i32 = 5;
/// Small, so that a short simulation has a trie of several levels.
const SPLIT_IDS: u64 = 16;
/// Small, so that a table of statement lines has several sections.
const LINES_CACHE_BYTES: u64 = 8 << 10;

#[derive(Clone, Default)]
pub(crate) struct SimDisk(Arc<Mutex<Contents>>);

#[derive(Clone, Default)]
pub(crate) struct Contents {
    pub(crate) files: BTreeMap<String, FileData>,
    pub(crate) tables: BTreeMap<Table, BTreeMap<Vec<u8>, Bytes>>,
    /// How many more changes succeed. The next is left half done, and all after it fail.
    pub(crate) changes_before_failure: Option<u32>,
    pub(crate) has_failed: bool,
    /// Whether every change fails, and leaves no trace.
    pub(crate) is_full: bool,
    /// What it says of its room. That has no effect on its writes.
    pub(crate) space: Option<Space>,
    /// Whether the index cannot be opened, however often it is made anew.
    pub(crate) has_bad_index: bool,
    /// Whether a failed sync forgets its dirty pages, as Linux does.
    pub(crate) drops_dirty_pages: bool,
    /// A negative control: a sync of the log returns at once, and happens some time later.
    pub(crate) syncs_late: bool,
    /// A negative control: no id is ever found in the index.
    pub(crate) forgets_ids: bool,
    /// The entry index of the last id that was added.
    pub(crate) last_index: u64,
    /// How often rows have been added to a table.
    pub(crate) ingestions: u64,
    /// How many ids have been screened.
    pub(crate) ids_screened: usize,
}

#[derive(Clone, Default)]
pub(crate) struct FileData {
    /// What a read sees.
    cached: Vec<u8>,
    durable: Vec<u8>,
    dirty: Vec<std::ops::Range<usize>>,
    /// An offset that cannot be read.
    pub(crate) bad_spot: Option<usize>,
}

impl FileData {
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.cached
    }

    fn sync(&mut self) {
        self.durable.resize(self.cached.len(), 0);
        for range in self.dirty.drain(..) {
            self.durable[range.clone()].copy_from_slice(&self.cached[range]);
        }
    }

    /// Changes the file behind the replica's back.
    pub(crate) fn tamper(&mut self, change: impl FnOnce(&mut Vec<u8>)) {
        self.sync();
        change(&mut self.cached);
        self.durable = self.cached.clone();
    }
}

impl Contents {
    /// Cuts the power. Each sector that is not synced yet either reaches the disk or is lost.
    pub(crate) fn lose_power(&mut self, rng: &mut impl Rng) {
        let survival = rng.random_range(0..=2);
        for file in self.files.values_mut() {
            let sectors = |range: std::ops::Range<usize>| {
                range.clone().step_by(SECTOR).map(move |start| start..range.end.min(start + SECTOR))
            };
            file.dirty = file
                .dirty
                .drain(..)
                .flat_map(sectors)
                .filter(|_| rng.random_ratio(survival, 2))
                .collect();
            file.sync();
            file.cached = file.durable.clone();
        }
    }

    pub(crate) fn sync_all(&mut self) {
        self.files.values_mut().for_each(FileData::sync);
    }

    pub(crate) fn segments(&self) -> Vec<String> {
        self.files
            .keys()
            .filter(|name| name.starts_with("log/") && name.ends_with(".log"))
            .cloned()
            .collect()
    }

    /// The folders that have files.
    pub(crate) fn folders(&self) -> BTreeSet<String> {
        self.files.keys().filter_map(|name| Some(name.rsplit_once('/')?.0.into())).collect()
    }

    /// Makes a change, in whole or in part: `change` is told whether the disk fails during it.
    fn change(&mut self, change: impl FnOnce(&mut Self, bool) -> io::Result<()>) -> io::Result<()> {
        if self.is_full {
            return Err(ErrorKind::StorageFull.into());
        }
        if !self.has_failed {
            let fails_now = self.changes_before_failure == Some(0);
            self.changes_before_failure =
                self.changes_before_failure.and_then(|left| left.checked_sub(1));
            self.has_failed = fails_now;
            change(self, fails_now)?;
        }
        if self.has_failed {
            Err(io::Error::other("the simulated disk has failed"))
        } else {
            Ok(())
        }
    }

    /// A change that is all or nothing. If the disk fails during it, either may happen.
    fn step(&mut self, change: impl FnOnce(&mut Self) -> io::Result<()>) -> io::Result<()> {
        self.change(
            |disk, fails_now| {
                if fails_now && disk.files.len() % 2 == 0 { Ok(()) } else { change(disk) }
            },
        )
    }

    fn file(&mut self, name: &str) -> io::Result<&mut FileData> {
        self.files.get_mut(name).ok_or(ErrorKind::NotFound.into())
    }
}

impl SimDisk {
    pub(crate) fn contents(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().expect("no thread panics while it has the disk")
    }

    pub(crate) fn shared(&self) -> Arc<dyn Disk> {
        Arc::new(self.clone())
    }

    /// A copy of this disk's log, with the writes that are not durable too.
    pub(crate) fn logs(&self) -> Self {
        let copy = Self(Arc::new(self.contents().clone().into()));
        copy.contents().sync_all();
        copy.durable_logs(true)
    }

    /// A copy of this disk with only the durable bytes of the log's segments. Unless `is_mended` is
    /// set, the whole sector around each bad spot is spoilt, as it is for a replica that reads it.
    pub(crate) fn durable_logs(&self, is_mended: bool) -> Self {
        let durable = |(name, file): (&String, &FileData)| {
            let mut cached = file.durable.clone();
            let spot = file.bad_spot.filter(|&spot| !is_mended && spot < cached.len());
            if let Some(sector) =
                spot.and_then(|it| cached.chunks_mut(BAD_SECTOR).nth(it / BAD_SECTOR))
            {
                sector.fill(0xff);
            }
            (name.clone(), FileData { cached, ..FileData::default() })
        };
        let contents = self.contents();
        // What a repair has put aside is never read again once the repair has ended.
        let start = if contents.files.contains_key("repair") { "" } else { "log/" };
        let is_used = |(name, _): &(&String, _)| name.starts_with(start) && name.ends_with(".log");
        let files = contents.files.iter().filter(is_used).map(durable);
        Self(Arc::new(Contents { files: files.collect(), ..Contents::default() }.into()))
    }

    fn change_index(&self, change: impl FnOnce(&mut Contents)) -> Result<(), Error> {
        let changed = self.contents().step(|disk| {
            change(disk);
            Ok(())
        });
        changed.map_err(|source| Error::Io { action: "write", path: "index".into(), source })
    }
}

impl Disk for SimDisk {
    fn space(&self) -> Option<Space> {
        self.contents().space
    }

    fn path(&self, name: &str) -> PathBuf {
        name.into()
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        let inside = |name: &String| {
            Some(name.strip_prefix(folder)?.strip_prefix('/')?.split('/').next()?.to_owned())
        };
        Ok(self.contents().files.keys().filter_map(inside).collect())
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn File>> {
        self.contents().file(name)?;
        Ok(Box::new(SimFile { disk: self.clone(), name: name.into() }))
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn File>> {
        self.contents().step(|disk| {
            disk.files.insert(name.into(), FileData::default());
            Ok(())
        })?;
        self.open(name)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.contents().step(|disk| {
            let file = disk.files.remove(from).ok_or(ErrorKind::NotFound)?;
            disk.files.insert(to.into(), file);
            Ok(())
        })
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.contents().step(|disk| {
            disk.files.remove(name);
            Ok(())
        })
    }

    fn open_index(self: Arc<Self>) -> Result<Arc<dyn Index>, Error> {
        if self.contents().has_bad_index {
            return Err(Error::Index("it cannot be read".into()));
        }
        let lines = SortedRows::open(self.clone(), "index/lines", LINES_CACHE_BYTES)?;
        Ok(Arc::new(SimIndex { disk: (*self).clone(), lines, ids: Ids::open(self, SPLIT_IDS)? }))
    }

    fn remove_index(&self) -> Result<(), Error> {
        self.change_index(|disk| {
            disk.tables.clear();
            disk.files.retain(|name, _| !name.starts_with("index/"));
        })
    }
}

/// The real ids and statement lines, and a stand-in for the tables that fjall keeps.
struct SimIndex {
    disk: SimDisk,
    ids: Ids,
    lines: SortedRows,
}

impl Index for SimIndex {
    fn get_id(&self, key: Fingerprint, rank: Rank) -> Result<Option<u64>, Error> {
        let (found, disk) = (self.ids.get(key, rank)?, self.disk.contents());
        // The last id is never forgotten: a replica looks it up to check that its index is complete.
        Ok(found.filter(|&index| !disk.forgets_ids || index == disk.last_index))
    }

    fn screen_ids(&self, ids: &[(Fingerprint, Rank)]) -> Vec<bool> {
        self.disk.contents().ids_screened += ids.len();
        self.ids.screen(ids)
    }

    fn add_ids(&self, rows: &[IdRow], highest: Rank) -> Result<(), Error> {
        self.ids.add(rows, highest)?;
        rows.last().into_iter().for_each(|&(_, index)| self.disk.contents().last_index = index);
        Ok(())
    }

    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Bytes>, Error> {
        Ok(self.disk.contents().tables.get(&table).and_then(|rows| rows.get(key).cloned()))
    }

    fn first(&self, table: Table, keys: RangeInclusive<&[u8]>) -> Result<Option<Bytes>, Error> {
        if table == Table::Lines {
            return self.lines.first(keys);
        }
        let (disk, keys) = (self.disk.contents(), keys.start().to_vec()..=keys.end().to_vec());
        Ok(disk.tables.get(&table).and_then(|rows| Some(rows.range(keys).next()?.1.clone())))
    }

    fn last(&self, table: Table, keys: RangeInclusive<&[u8]>) -> Result<Option<Bytes>, Error> {
        if table == Table::Lines {
            return self.lines.last(keys);
        }
        let (disk, keys) = (self.disk.contents(), keys.start().to_vec()..=keys.end().to_vec());
        Ok(disk.tables.get(&table).and_then(|rows| Some(rows.range(keys).next_back()?.1.clone())))
    }

    fn ingest(&self, table: Table, rows: &mut dyn Iterator<Item = Row<'_>>) -> Result<(), Error> {
        if table == Table::Lines {
            return self.lines.add(rows, &|| {});
        }
        let rows: Vec<_> =
            rows.map(|(key, row)| (key.to_vec(), Bytes::copy_from_slice(row))).collect();
        assert!(rows.is_sorted_by(|a, b| a.0 < b.0), "keys must rise");
        self.disk.change_index(|disk| {
            disk.ingestions += 1;
            disk.tables.entry(table).or_default().extend(rows);
        })
    }
}

struct SimFile {
    disk: SimDisk,
    name: String,
}

impl File for SimFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.disk.contents().file(&self.name)?.cached.len() as u64)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let mut disk = self.disk.contents();
        let (file, offset) = (disk.file(&self.name)?, offset as usize);
        if file.bad_spot.is_some_and(|spot| (offset..offset + buffer.len()).contains(&spot)) {
            return Err(io::Error::from_raw_os_error(EIO));
        }
        let rest = file.cached.get(offset..).unwrap_or_default();
        buffer.copy_from_slice(rest.get(..buffer.len()).ok_or(ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.disk.contents().change(|disk, fails_now| {
            let (file, len) =
                (disk.file(&self.name)?, if fails_now { bytes.len() / 2 } else { bytes.len() });
            let range = offset as usize..offset as usize + len;
            file.cached.resize(file.cached.len().max(range.end), 0);
            file.cached[range.clone()].copy_from_slice(&bytes[..len]);
            file.dirty.push(range);
            Ok(())
        })
    }

    fn allocate(&self, size: u64) -> io::Result<()> {
        self.write_at(0, &vec![0; size as usize])
    }

    fn sync(&self) -> io::Result<()> {
        self.disk.contents().change(|disk, fails_now| {
            let (drops, is_late) =
                (disk.drops_dirty_pages, disk.syncs_late && self.name.ends_with(".log"));
            let file = disk.file(&self.name)?;
            match fails_now {
                true if drops => file.dirty.clear(),
                false if !is_late => file.sync(),
                _ => {}
            }
            Ok(())
        })
    }
}
