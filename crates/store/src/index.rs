use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use bytes::Bytes;
use fjall::compaction::Leveled;
use fjall::config::{FilterPolicy, PartitioningPolicy, PinningPolicy};
use fjall::{Database, Keyspace, KeyspaceCreateOptions, KvSeparationOptions, PersistMode};
use rustix::io::Errno;
use xxhash_rust::xxh3::xxh3_128;

use crate::{Disk, Error, Fingerprint, IdRow, Ids, Rank};

const FOLDER: &str = "index/history";
/// fjall holds a lock on this file while the index is open.
pub(crate) const LOCK_FILE: &str = "index/history/lock";
const CACHE_BYTES: u64 = 16 << 20;
const OPEN_FILES: usize = 256;
/// Look-ups wait while a compaction syncs its last table and removes the old ones. With larger
/// tables, that can last long enough for a replica to be left out.
const TABLE_BYTES: u64 = 8 << 20;
/// A longer value is kept apart from its key, so that compaction does not copy it.
const INLINE_BYTES: u32 = 256;
/// About half of what four checkpoints of a busy replica add.
const SPLIT_IDS: u64 = 400_000;
/// With less free than this, a compaction may have failed for lack of space.
const ROOM_TO_COMPACT: u64 = 256 << 20;

/// The keyspaces, in the order of [`Table`].
const NAMES: [&str; 4] = ["entries", "batches", "lines", "postings"];

/// One of the index's tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Table {
    /// Keyed by log index.
    Entries,
    /// Keyed by a batch's place in the order.
    Batches,
    /// Keyed by account and log index.
    Lines,
    /// Keyed by log index and a posting's place in that entry.
    Postings,
}

/// A key and its value.
pub type Row<'a> = (&'a [u8], &'a [u8]);

/// The ids, and sorted tables. All grow by many rows at a time.
pub trait Index: Send + Sync {
    /// See [`Ids::get`].
    fn get_id(&self, key: Fingerprint, rank: Rank) -> Result<Option<u64>, Error>;

    /// See [`Ids::screen`].
    fn screen_ids(&self, ids: &[(Fingerprint, Rank)]) -> Vec<bool>;

    /// See [`Ids::add`].
    fn add_ids(&self, rows: &[IdRow], highest: Rank) -> Result<(), Error>;

    /// The value under `key`.
    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Bytes>, Error>;

    /// The value under the first key in `keys`.
    fn first(&self, table: Table, keys: RangeInclusive<&[u8]>) -> Result<Option<Bytes>, Error>;

    /// The value under the last key in `keys`.
    fn last(&self, table: Table, keys: RangeInclusive<&[u8]>) -> Result<Option<Bytes>, Error>;

    /// Adds or replaces rows, all or none, durably. Their keys must rise.
    fn ingest(&self, table: Table, rows: &mut dyn Iterator<Item = Row<'_>>) -> Result<(), Error>;
}

/// The tables as fjall keyspaces. Rows are ingested as finished table files and so never pass
/// through fjall's journal, damage to which can drop writes silently.
pub(crate) struct LsmIndex {
    ids: Ids,
    path: PathBuf,
    keyspaces: Vec<Keyspace>,
    database: Database,
}

impl LsmIndex {
    pub(crate) fn open(disk: Arc<dyn Disk>) -> Result<Self, Error> {
        let (path, ids) = (disk.path(FOLDER), Ids::open(disk, SPLIT_IDS)?);
        check_manifests(&path).map_err(|error| classify(&path, "open", error.into()))?;
        // In pieces, block indexes pass through the cache, and memory does not grow with the tables.
        let options = || {
            KeyspaceCreateOptions::default()
                .compaction_strategy(Arc::new(
                    Leveled::default().with_table_target_size(TABLE_BYTES),
                ))
                .with_kv_separation(Some(
                    KvSeparationOptions::default().separation_threshold(INLINE_BYTES),
                ))
                .filter_policy(FilterPolicy::disabled())
                .index_block_partitioning_policy(PartitioningPolicy::all(true))
                .index_block_pinning_policy(PinningPolicy::all(true))
        };
        guard(&path, "open", || {
            let database = Database::builder(&path)
                .cache_size(CACHE_BYTES)
                .max_cached_files(Some(OPEN_FILES))
                .worker_threads(1)
                .open()?;
            let keyspaces = NAMES.iter().map(|name| database.keyspace(name, options));
            let keyspaces = keyspaces.collect::<Result<_, _>>()?;
            Ok(Self { ids, path: path.clone(), keyspaces, database })
        })
    }
}

impl Index for LsmIndex {
    fn get_id(&self, key: Fingerprint, rank: Rank) -> Result<Option<u64>, Error> {
        self.ids.get(key, rank)
    }

    fn screen_ids(&self, ids: &[(Fingerprint, Rank)]) -> Vec<bool> {
        self.ids.screen(ids)
    }

    fn add_ids(&self, rows: &[IdRow], highest: Rank) -> Result<(), Error> {
        self.ids.add(rows, highest)
    }

    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Bytes>, Error> {
        guard(&self.path, "read", || {
            Ok(self.keyspaces[table as usize].get(key)?.map(Bytes::from_owner))
        })
    }

    fn first(&self, table: Table, keys: RangeInclusive<&[u8]>) -> Result<Option<Bytes>, Error> {
        guard(&self.path, "read", || value(self.keyspaces[table as usize].range(keys).next()))
    }

    fn last(&self, table: Table, keys: RangeInclusive<&[u8]>) -> Result<Option<Bytes>, Error> {
        guard(&self.path, "read", || value(self.keyspaces[table as usize].range(keys).next_back()))
    }

    fn ingest(&self, table: Table, rows: &mut dyn Iterator<Item = Row<'_>>) -> Result<(), Error> {
        guard(&self.path, "write", || {
            // Nothing is buffered; this only brings a failed background compaction to light.
            self.database.persist(PersistMode::Buffer)?;
            // An ingestion of nothing would leave an empty file behind.
            let Some(first) = rows.next() else { return Ok(()) };
            let mut ingestion = self.keyspaces[table as usize].start_ingestion()?;
            for (key, value) in [first].into_iter().chain(rows) {
                ingestion.write(key, value)?;
            }
            ingestion.finish()
        })
    }
}

fn value(row: Option<fjall::Guard>) -> fjall::Result<Option<Bytes>> {
    row.map(|row| row.value().map(Bytes::from_owner)).transpose()
}

/// fjall stores a checksum of each keyspace's list of tables, but does not look at it. One flipped
/// bit there could drop a table, and with it some lines of a statement.
fn check_manifests(index: &Path) -> io::Result<()> {
    let folder = index.join("keyspaces");
    if !folder.exists() {
        return Ok(());
    }
    for keyspace in fs::read_dir(folder)? {
        let keyspace = keyspace?.path();
        let current = fs::read(keyspace.join("current"))?;
        let damaged = || {
            io::Error::other(format!("the manifest in {} fails its checksum", keyspace.display()))
        };
        let (version, check) = current.split_first_chunk().ok_or_else(damaged)?;
        let manifest = fs::read(keyspace.join(format!("v{}", u64::from_le_bytes(*version))))?;
        if !check.starts_with(&xxh3_128(&manifest).to_le_bytes()) {
            return Err(damaged());
        }
    }
    Ok(())
}

fn guard<T>(
    path: &Path,
    action: &'static str,
    work: impl FnOnce() -> fjall::Result<T>,
) -> Result<T, Error> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => result.map_err(|error| classify(path, action, error)),
        Err(_) => Err(Error::Index("its files contradict each other".into())),
    }
}

/// A failure counts as damage, unless it is of a kind that rebuilding could not cure.
fn classify(path: &Path, action: &'static str, error: fjall::Error) -> Error {
    let is_nearly_full = || {
        rustix::fs::statvfs(path)
            .is_ok_and(|disk| disk.f_bavail.saturating_mul(disk.f_frsize) < ROOM_TO_COMPACT)
    };
    let source = match error {
        fjall::Error::Io(source) | fjall::Error::Storage(fjall::LsmError::Io(source)) => source,
        fjall::Error::Poisoned if is_nearly_full() => Errno::NOSPC.into(),
        fjall::Error::Locked => return Error::InUse(path.into()),
        other => return Error::Index(other.to_string()),
    };
    if is_incurable(action, &source) {
        Error::Io { action, path: path.into(), source }
    } else {
        Error::Index(source.to_string())
    }
}

/// fjall wraps some errors, which keeps their kind and loses their number.
fn is_incurable(action: &str, error: &io::Error) -> bool {
    use io::ErrorKind::{
        FileTooLarge, OutOfMemory, PermissionDenied, QuotaExceeded, ReadOnlyFilesystem,
        StaleNetworkFileHandle, StorageFull,
    };
    match Errno::from_io_error(error) {
        Some(Errno::MFILE | Errno::NFILE) => true,
        // Rebuilding gets past a sector that cannot be read, but it only writes more.
        Some(Errno::IO) => action == "write",
        _ => matches!(
            error.kind(),
            StorageFull
                | QuotaExceeded
                | FileTooLarge
                | PermissionDenied
                | ReadOnlyFilesystem
                | OutOfMemory
                | StaleNetworkFileHandle
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_rebuild_can_cure_counts_as_damage() {
        let wrapped = |errno: Errno| io::Error::new(errno.kind(), "at some path");
        for (action, error, is_damage) in [
            ("open", fjall::Error::Io(wrapped(Errno::NOSPC)), false),
            ("open", fjall::Error::Storage(wrapped(Errno::DQUOT).into()), false),
            ("read", fjall::Error::Io(Errno::MFILE.into()), false),
            ("write", fjall::Error::Io(Errno::IO.into()), false),
            ("open", fjall::Error::Locked, false),
            ("read", fjall::Error::Io(Errno::IO.into()), true),
            ("open", fjall::Error::Io(Errno::NOENT.into()), true),
            ("open", fjall::Error::Unrecoverable, true),
        ] {
            let classified = classify(Path::new("index"), action, error);
            assert_eq!(matches!(classified, Error::Index(_)), is_damage, "{classified}");
        }
    }
}
