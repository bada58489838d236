use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use fjall::config::PinningPolicy;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode};

use crate::Error;

const CACHE_BYTES: u64 = 32 << 20;

/// One of the index's tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Table {
    /// Keyed by update id.
    Ids,
    /// Keyed by log index.
    Entries,
    /// Keyed by a batch's place in the order.
    Batches,
}

/// A key and its value.
pub type Row<'a> = (&'a [u8], &'a [u8]);

/// Sorted tables, which grow by many rows at a time.
pub trait Index: Send + Sync {
    /// The value under `key`.
    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Bytes>, Error>;

    /// The value under the first key that is not below `key`.
    fn seek(&self, table: Table, key: &[u8]) -> Result<Option<Bytes>, Error>;

    /// Adds or replaces rows, all or none, durably. Their keys must rise.
    fn ingest(&self, table: Table, rows: &mut dyn Iterator<Item = Row<'_>>) -> Result<(), Error>;
}

/// The tables as fjall keyspaces. Rows are ingested as finished table files and so never pass
/// through fjall's journal, damage to which can drop writes silently.
pub(crate) struct LsmIndex {
    path: PathBuf,
    keyspaces: [Keyspace; 3],
    database: Database,
}

impl LsmIndex {
    pub(crate) fn open(path: PathBuf) -> Result<Self, Error> {
        // Filters that have to be fetched again and again make a large table crawl.
        let options = || {
            KeyspaceCreateOptions::default()
                .filter_block_pinning_policy(PinningPolicy::all(true))
                .index_block_pinning_policy(PinningPolicy::all(true))
        };
        guard(&path, "open", || {
            let database =
                Database::builder(&path).cache_size(CACHE_BYTES).worker_threads(1).open()?;
            let keyspace = |name| database.keyspace(name, options);
            let keyspaces = [keyspace("ids")?, keyspace("entries")?, keyspace("batches")?];
            Ok(Self { path: path.clone(), keyspaces, database })
        })
    }
}

impl Index for LsmIndex {
    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Bytes>, Error> {
        guard(&self.path, "read", || {
            Ok(self.keyspaces[table as usize].get(key)?.map(Bytes::from_owner))
        })
    }

    fn seek(&self, table: Table, key: &[u8]) -> Result<Option<Bytes>, Error> {
        guard(&self.path, "read", || {
            let first = self.keyspaces[table as usize].range(key..).next();
            first.map(|row| row.value().map(Bytes::from_owner)).transpose()
        })
    }

    fn ingest(&self, table: Table, rows: &mut dyn Iterator<Item = Row<'_>>) -> Result<(), Error> {
        guard(&self.path, "write", || {
            // Nothing is buffered; this only brings a failed background compaction to light.
            self.database.persist(PersistMode::Buffer)?;
            let mut ingestion = self.keyspaces[table as usize].start_ingestion()?;
            for (key, value) in rows {
                ingestion.write(key, value)?;
            }
            ingestion.finish()
        })
    }
}

/// Any failure, a panic included, counts as damage unless rebuilding could not cure it.
fn guard<T>(
    path: &Path,
    action: &'static str,
    work: impl FnOnce() -> fjall::Result<T>,
) -> Result<T, Error> {
    use ErrorKind::{PermissionDenied, QuotaExceeded, ReadOnlyFilesystem, StorageFull};
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(fjall::Error::Io(source) | fjall::Error::Storage(fjall::LsmError::Io(source))))
            if matches!(
                source.kind(),
                StorageFull | QuotaExceeded | PermissionDenied | ReadOnlyFilesystem
            ) =>
        {
            Err(Error::Io { action, path: path.into(), source })
        }
        Ok(Err(error)) => Err(Error::Index(error.to_string())),
        Err(_) => Err(Error::Index("its files contradict each other".into())),
    }
}
