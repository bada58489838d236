//! A voter's promises, in one sealed file. They are few and change seldom, so it is replaced whole.

use std::fmt::Debug;
use std::ops::RangeBounds;
use std::sync::Arc;

use lockstep_clock::ReplicaId;
use lockstep_replica::{Fault, Replica};
use lockstep_store::{Disk, sealed};
use openraft::storage::{LogFlushed, RaftLogStorage};
use openraft::{
    AnyError, Entry, LogId, LogState, RaftLogReader, SnapshotMeta, StorageError, StorageIOError,
    Vote,
};
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{Types, Value, abdicate};

const FILE: &str = "register";

pub(super) type Stored<T> = Result<T, StorageError<u64>>;
pub(super) type Meta = SnapshotMeta<u64, ReplicaId>;

#[derive(Default, Serialize, Deserialize)]
struct Contents {
    /// The register that all this is about, once the file has been opened under one.
    lineage: Option<u64>,
    vote: Option<Vote<u64>>,
    committed: Option<LogId<u64>>,
    snapshot: Option<(Meta, Value)>,
    purged: Option<LogId<u64>>,
    entries: Vec<Entry<Types>>,
}

#[derive(Clone)]
pub(crate) struct Store {
    disk: Arc<dyn Disk>,
    contents: Arc<Mutex<Contents>>,
}

impl Store {
    /// Reads the file. Only a node that has no cluster yet, and so has never voted, may lack it.
    pub(crate) fn open(disk: Arc<dyn Disk>, replica: &Replica) -> Result<Self, Fault> {
        let lineage = replica.charter().lineage();
        let stored = sealed::read::<Contents>(&*disk, FILE)?;
        let is_labelled = stored.as_ref().is_some_and(|stored| stored.lineage == lineage);
        let mut contents = match stored {
            None if lineage.is_some() => return Err(Fault::NoIdentity(disk.path(FILE))),
            // A reset has begun a new register.
            Some(stored) if stored.lineage.zip(lineage).is_some_and(|(old, new)| old != new) => {
                Contents::default()
            }
            stored => stored.unwrap_or_default(),
        };
        if !is_labelled {
            contents.lineage = lineage;
            sealed::write(&*disk, FILE, &sealed::encode(&contents))?;
        }
        contents.vote.iter_mut().for_each(|vote| abdicate(vote, replica.node().get()));

        Ok(Self { disk, contents: Arc::new(contents.into()) })
    }

    /// Checks the file, if there is one.
    pub(crate) fn verify(disk: &dyn Disk) -> Result<(), Fault> {
        Ok(sealed::read::<Contents>(disk, FILE).map(drop)?)
    }

    /// Forgets every vote.
    pub(crate) fn reset(disk: &dyn Disk) -> Result<(), Fault> {
        Ok(sealed::write(disk, FILE, &sealed::encode(&Contents::default()))?)
    }

    async fn change(&self, change: impl FnOnce(&mut Contents)) -> Stored<()> {
        let mut contents = self.contents.clone().lock_owned().await;
        change(&mut contents);
        self.write(contents).await
    }

    /// The lock goes with the write, so that even an abandoned one ends before the next begins.
    async fn write(&self, contents: OwnedMutexGuard<Contents>) -> Stored<()> {
        let disk = self.disk.clone();
        let write = move || sealed::write(&*disk, FILE, &sealed::encode(&*contents));
        let written = tokio::task::spawn_blocking(write).await.map_err(AnyError::error);
        let written = written.and_then(|written| written.map_err(AnyError::error));
        Ok(written.map_err(StorageIOError::write)?)
    }

    /// Waits for any write that is under way.
    pub(crate) async fn close(self) {
        drop(self.contents.lock().await);
    }

    pub(super) async fn snapshot(&self) -> Option<(Meta, Value)> {
        self.contents.lock().await.snapshot.clone()
    }

    pub(super) async fn keep_snapshot(&self, meta: Meta, value: Value) -> Stored<()> {
        // A snapshot is built in the background, so it can end after a later one has come.
        let mut contents = self.contents.clone().lock_owned().await;
        let kept = contents.snapshot.as_ref().and_then(|(kept, _)| kept.last_log_id);
        if meta.last_log_id < kept.max(contents.purged) {
            return Ok(());
        }
        contents.snapshot = Some((meta, value));
        self.write(contents).await
    }
}

impl RaftLogReader<Types> for Store {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> Stored<Vec<Entry<Types>>> {
        let entries = &self.contents.lock().await.entries;
        Ok(entries.iter().filter(|entry| range.contains(&entry.log_id.index)).cloned().collect())
    }
}

impl RaftLogStorage<Types> for Store {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> Stored<LogState<Types>> {
        let Contents { purged, entries, .. } = &*self.contents.lock().await;
        let last_log_id = entries.last().map(|entry| entry.log_id).or(*purged);
        Ok(LogState { last_purged_log_id: *purged, last_log_id })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    /// This is only a hint, so it waits for the next write.
    async fn save_committed(&mut self, committed: Option<LogId<u64>>) -> Stored<()> {
        self.contents.lock().await.committed = committed;
        Ok(())
    }

    async fn read_committed(&mut self) -> Stored<Option<LogId<u64>>> {
        Ok(self.contents.lock().await.committed)
    }

    async fn save_vote(&mut self, vote: &Vote<u64>) -> Stored<()> {
        self.change(|contents| contents.vote = Some(*vote)).await
    }

    async fn read_vote(&mut self) -> Stored<Option<Vote<u64>>> {
        Ok(self.contents.lock().await.vote)
    }

    async fn append<I>(&mut self, entries: I, flushed: LogFlushed<Types>) -> Stored<()>
    where
        I: IntoIterator<Item = Entry<Types>, IntoIter: Send> + Send,
    {
        self.change(|contents| contents.entries.extend(entries)).await?;
        flushed.log_io_completed(Ok(()));
        Ok(())
    }

    async fn truncate(&mut self, from: LogId<u64>) -> Stored<()> {
        self.change(|contents| contents.entries.retain(|entry| entry.log_id.index < from.index))
            .await
    }

    /// This can come before the snapshot that allows it is on disk, so it waits for the next write.
    async fn purge(&mut self, up_to: LogId<u64>) -> Stored<()> {
        let mut contents = self.contents.lock().await;
        contents.entries.retain(|entry| entry.log_id.index > up_to.index);
        contents.purged = Some(up_to);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use lockstep_store::Directory;
    use openraft::testing::{StoreBuilder, Suite};
    use tempfile::TempDir;

    use super::*;
    use crate::register::machine::Machine;

    struct Blank;

    impl StoreBuilder<Types, Store, Machine, TempDir> for Blank {
        async fn build(&self) -> Stored<(TempDir, Store, Machine)> {
            let root = TempDir::new().unwrap();
            let disk = Arc::new(Directory::open(root.path()).unwrap());
            let store = Store { disk, contents: Arc::default() };
            Ok((root, store.clone(), Machine::new(store).await.0))
        }
    }

    #[test]
    fn the_store_passes_the_suite_of_openraft() {
        Suite::test_all(Blank).unwrap();
    }
}
