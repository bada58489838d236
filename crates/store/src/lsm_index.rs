//! The index on a real disk, with the tables whose keys rise kept in the LSM tree fjall.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::{fs, io};

use bytes::Bytes;
use fjall::compaction::Leveled;
use fjall::config::{FilterPolicy, PartitioningPolicy, PinningPolicy};
use fjall::{Database, Keyspace, KeyspaceCreateOptions, KvSeparationOptions, PersistMode};
use rustix::io::Errno;
use xxhash_rust::xxh3::xxh3_128;

use crate::disk::Space;
use crate::{Disk, Error, Fingerprint, IdRow, Ids, Index, Rank, Row, SortedRows, Table};

const FOLDER: &str = "index/history";
/// fjall holds a lock on this file while the index is open.
pub(crate) const LOCK_FILE: &str = "index/history/lock";
const LINES_FOLDER: &str = "index/lines";
const CACHE_BYTES: u64 = 16 << 20;
const OPEN_FILES: usize = 64;
/// Look-ups wait while a compaction syncs its last table and removes the old ones. With larger
/// tables, that can last long enough for a replica to be left out.
const TABLE_BYTES: u64 = 8 << 20;
/// A longer value is kept apart from its key, so that compaction does not copy it.
const INLINE_BYTES: u32 = 256;
/// An ingestion notes its progress after this many rows.
const ROWS_PER_PIECE: u64 = 128;
/// A node of the id trie is split once it has this many ids. That is about half as many as four
/// checkpoints of a busy replica add.
const SPLIT_IDS: u64 = 400_000;
/// With less free disk space than this, a compaction may have failed for lack of space.
const ROOM_TO_COMPACT: u64 = 256 << 20;

/// An [`Index`] with a fjall keyspace for each table but [`Table::Lines`]. Rows are ingested as finished
/// table files, so they never pass through fjall's journal. Damage to that journal can drop writes
/// silently.
pub(crate) struct LsmIndex {
    ids: Arc<Ids>,
    /// The thread that reads the filters of the ids, so that a start need not wait for them.
    loading: Option<JoinHandle<()>>,
    lines: SortedRows,
    path: PathBuf,
    keyspaces: BTreeMap<Table, Keyspace>,
    database: Database,
}

impl LsmIndex {
    pub(crate) fn open(disk: Arc<dyn Disk>) -> Result<Self, Error> {
        let lines = SortedRows::open(disk.clone(), LINES_FOLDER, CACHE_BYTES)?;
        let (path, ids) = (disk.path(FOLDER), Arc::new(Ids::open(disk, SPLIT_IDS)?));
        check_manifests(&path).map_err(|error| classify(&path, "open", error.into()))?;
        // Partitioned block indexes are loaded through the cache, so memory does not grow with the
        // tables.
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
        let mut index = call_fjall(&path, "open", || {
            let database = Database::builder(&path)
                .cache_size(CACHE_BYTES)
                .max_cached_files(Some(OPEN_FILES))
                .worker_threads(1)
                .open()?;
            let names = [
                (Table::Entries, "entries"),
                (Table::Batches, "batches"),
                (Table::Postings, "postings"),
            ];
            let keyspaces =
                names.map(|(table, name)| Ok((table, database.keyspace(name, options)?)));
            let keyspaces = keyspaces.into_iter().collect::<fjall::Result<_>>()?;
            Ok(Self { ids, loading: None, lines, path: path.clone(), keyspaces, database })
        })?;
        let (ids, thread) = (index.ids.clone(), thread::Builder::new().name("filters".into()));
        index.loading = thread.spawn(move || ids.load_filters()).ok();
        Ok(index)
    }
}

/// The thread shares the directory, whose lock has to end with its last user.
impl Drop for LsmIndex {
    fn drop(&mut self) {
        let _ = self.loading.take().map(JoinHandle::join);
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

    fn add_ids_with_progress(
        &self,
        rows: &[IdRow],
        highest: Rank,
        progress: &dyn Fn(),
    ) -> Result<(), Error> {
        self.ids.add_with_progress(rows, highest, progress)
    }

    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Bytes>, Error> {
        let Some(keyspace) = self.keyspaces.get(&table) else { return self.lines.first(key..=key) };
        call_fjall(&self.path, "read", || Ok(keyspace.get(key)?.map(Bytes::from_owner)))
    }

    fn first(&self, table: Table, keys: RangeInclusive<&[u8]>) -> Result<Option<Bytes>, Error> {
        let Some(keyspace) = self.keyspaces.get(&table) else { return self.lines.first(keys) };
        call_fjall(&self.path, "read", || value(keyspace.range(keys).next()))
    }

    fn last(&self, table: Table, keys: RangeInclusive<&[u8]>) -> Result<Option<Bytes>, Error> {
        let Some(keyspace) = self.keyspaces.get(&table) else { return self.lines.last(keys) };
        call_fjall(&self.path, "read", || value(keyspace.range(keys).next_back()))
    }

    fn ingest(&self, table: Table, rows: &mut dyn Iterator<Item = Row<'_>>) -> Result<(), Error> {
        self.ingest_with_progress(table, rows, &|| {})
    }

    fn ingest_with_progress(
        &self,
        table: Table,
        rows: &mut dyn Iterator<Item = Row<'_>>,
        progress: &dyn Fn(),
    ) -> Result<(), Error> {
        progress();
        let Some(keyspace) = self.keyspaces.get(&table) else {
            return self.lines.add(rows, progress);
        };
        call_fjall(&self.path, "write", || {
            // Nothing is buffered. This call is here to report a failed background compaction.
            self.database.persist(PersistMode::Buffer)?;
            // An ingestion of nothing would leave an empty file behind.
            let Some(first) = rows.next() else { return Ok(()) };
            let mut ingestion = keyspace.start_ingestion()?;
            for (count, (key, value)) in (1..).zip([first].into_iter().chain(rows)) {
                ingestion.write(key, value)?;
                if count % ROWS_PER_PIECE == 0 {
                    progress();
                }
            }
            ingestion.finish()
        })
    }
}

fn value(row: Option<fjall::Guard>) -> fjall::Result<Option<Bytes>> {
    row.map(|row| row.value().map(Bytes::from_owner)).transpose()
}

/// Verifies each keyspace's list of tables. fjall stores a checksum of the list, but never checks
/// it. One flipped bit in the list could drop a table, and with it some lines of a statement.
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

/// Runs `work`, and turns fjall's errors and panics into our own errors.
fn call_fjall<T>(
    path: &Path,
    action: &'static str,
    work: impl FnOnce() -> fjall::Result<T>,
) -> Result<T, Error> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => result.map_err(|error| classify(path, action, error)),
        Err(_) => Err(Error::Index("its files contradict each other".into())),
    }
}

/// Converts an error of fjall. It counts as damage, unless rebuilding the index could not cure it.
fn classify(path: &Path, action: &'static str, error: fjall::Error) -> Error {
    let is_nearly_full = || Space::at(path).is_some_and(|space| space.free < ROOM_TO_COMPACT);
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

/// Whether rebuilding the index would not help against `error`. This goes by the kind where it can,
/// because fjall wraps some errors, and they then lose their error number.
fn is_incurable(action: &str, error: &io::Error) -> bool {
    use io::ErrorKind::{
        FileTooLarge, OutOfMemory, PermissionDenied, QuotaExceeded, ReadOnlyFilesystem,
        StaleNetworkFileHandle, StorageFull,
    };
    match Errno::from_io_error(error) {
        Some(Errno::MFILE | Errno::NFILE) => true,
        // Rebuilding replaces a sector that cannot be read, but is no help if writes fail.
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
