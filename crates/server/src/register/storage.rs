//! Keeping a voter's vote, log and snapshot in one sealed file. The file is small and seldom
//! changes, so each write replaces all of it.

use std::fmt::Debug;
use std::ops::RangeBounds;
use std::sync::Arc;

use lockstep_replica::{Fault, Replica};
use lockstep_store::{Disk, sealed};
use openraft::storage::{LogFlushed, RaftLogStorage};
use openraft::{
    AnyError, Entry, LogId, LogState, RaftLogReader, StorageError, StorageIOError, Vote,
};
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::format::{FILE, Meta, RegisterFile, Types, Value};

pub(super) type Stored<T> = Result<T, StorageError<u64>>;

/// The register's file, and a copy of its contents in memory.
#[derive(Clone)]
pub(crate) struct Store {
    disk: Arc<dyn Disk>,
    contents: Arc<Mutex<RegisterFile>>,
}

impl Store {
    /// Reads the file. Only a node that has no cluster yet, and so has never voted, may lack it.
    pub(crate) fn open(disk: Arc<dyn Disk>, replica: &Replica) -> Result<Self, Fault> {
        let lineage = replica.charter().lineage();
        let stored = sealed::read::<RegisterFile>(&*disk, FILE)?;
        let has_this_lineage = stored.as_ref().is_some_and(|stored| stored.lineage == lineage);
        let mut contents = match stored {
            None if lineage.is_some() => return Err(Fault::NoIdentity(disk.path(FILE))),
            // A reset has begun a new register.
            Some(stored) if stored.lineage.zip(lineage).is_some_and(|(old, new)| old != new) => {
                RegisterFile::default()
            }
            stored => stored.unwrap_or_default(),
        };
        if !has_this_lineage {
            contents.lineage = lineage;
            sealed::write(&*disk, FILE, &contents.seal())?;
        }
        contents.vote.iter_mut().for_each(|vote| drop_leader_claim(vote, replica.node().get()));

        Ok(Self { disk, contents: Arc::new(contents.into()) })
    }

    /// Checks the file, if there is one.
    pub(crate) fn verify(disk: &dyn Disk) -> Result<(), Fault> {
        Ok(sealed::read::<RegisterFile>(disk, FILE).map(drop)?)
    }

    /// Forgets every vote.
    pub(crate) fn reset(disk: &dyn Disk) -> Result<(), Fault> {
        Ok(sealed::write(disk, FILE, &RegisterFile::default().seal())?)
    }

    async fn change(&self, change: impl FnOnce(&mut RegisterFile)) -> Stored<()> {
        let mut contents = self.contents.clone().lock_owned().await;
        change(&mut contents);
        self.write(contents).await
    }

    /// Writes the file. The blocking task owns the lock, so a write whose future is dropped still
    /// ends before the next write begins.
    async fn write(&self, contents: OwnedMutexGuard<RegisterFile>) -> Stored<()> {
        let disk = self.disk.clone();
        let write = move || sealed::write(&*disk, FILE, &contents.seal());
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
        // A snapshot is built in the background, so a newer snapshot may have been stored
        // meanwhile.
        let mut contents = self.contents.clone().lock_owned().await;
        let kept = contents.snapshot.as_ref().and_then(|(kept, _)| kept.last_log_id);
        if meta.last_log_id < kept.max(contents.purged) {
            return Ok(());
        }
        contents.snapshot = Some((meta, value));
        self.write(contents).await
    }
}

/// Removes from `vote` any claim that node `me` is the leader.
///
/// The node's data directory may be an older copy. If the node went on leading, it would reuse the
/// log indexes of entries that it has lost. So it must win an election, in which the other voters
/// check its log.
pub(super) fn drop_leader_claim(vote: &mut Vote<u64>, me: u64) {
    vote.committed &= vote.leader_id.voted_for() != Some(me);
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
        let RegisterFile { purged, entries, .. } = &*self.contents.lock().await;
        let last_log_id = entries.last().map(|entry| entry.log_id).or(*purged);
        Ok(LogState { last_purged_log_id: *purged, last_log_id })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    /// The committed index is only a hint, so it reaches the disk with the next write.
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

    /// openraft can purge entries before the snapshot that replaces them is on disk. So the purge
    /// reaches the disk only with the next write.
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
