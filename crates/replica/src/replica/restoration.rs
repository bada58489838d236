//! Filling a blank directory from a backup, up to its end or to a chosen entry.

use std::collections::BTreeSet;
use std::io::Read;
use std::sync::Arc;

use lockstep_clock::Vector;
use lockstep_ledger::Time;
use lockstep_order::{Batch, Epoch, Epochs};
use lockstep_store::Disk;

use crate::format::payload;
use crate::storage::{IdentityFile, check_sums};
use crate::{BackupReader, Charter, Entry, Fault, NodeId, Replica, RunId, Settings, Status};

/// Where a restore stops.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Until {
    End,
    /// After the entry with this index.
    Index(u64),
    /// After the last entry whose time is not after this one.
    Time(Time),
}

/// What a restored replica has.
#[doc(hidden)]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Restored {
    pub status: Status,
    pub accounts: u64,
    pub last: Option<Entry>,
}

/// One node of a new cluster, while it is given the batches of an old one.
#[doc(hidden)]
pub struct Restoration {
    replica: Replica,
    /// The old cluster's charter, from the end of the backup.
    old: Charter,
    /// The batches so far, and the cuts of the epochs that they show to have ended. A backup has no dropped
    /// batch, so an epoch's cut is simply all that comes before the first batch of a later one.
    taken: Vector,
    cuts: Vec<Vector>,
}

impl Replica {
    /// Fills the blank `disk` from a backup, applying all of it. The new cluster must keep the id
    /// of each name that it shares with the old one, and use no other old id.
    pub fn restore(
        disk: Arc<dyn Disk>,
        settings: Settings,
        fresh: NodeId,
        source: impl Read,
    ) -> Result<Status, Fault> {
        let (mut backup, old) = BackupReader::new(source)?;
        let mut all = [Restoration::begin(disk, settings, fresh, old)?];
        Restoration::read(&mut all, &mut backup, Until::End)?;
        let [only] = all;
        Ok(only.finish()?.status)
    }
}

impl Restoration {
    /// Begins on the blank `disk`. See [`Replica::restore`] for the ids in `settings`.
    pub fn begin(
        disk: Arc<dyn Disk>,
        settings: Settings,
        fresh: NodeId,
        old: Charter,
    ) -> Result<Self, Fault> {
        if old.version() > settings.newest_version {
            return Err(Fault::later_version("the backup", old.version(), settings.newest_version));
        }
        let replica = Replica::open(disk, settings, RunId::new(0), fresh)?;
        Ok(Self { replica, old, taken: Vector::default(), cuts: Vec::new() })
    }

    /// Whether the directory has no history, so that nothing is lost if a restore replaces its files. A
    /// founder that has run and has never met its cluster has none.
    pub fn is_blank(disk: &Arc<dyn Disk>, settings: &Settings) -> Result<bool, Fault> {
        let has_history =
            |it: IdentityFile| it.charter.is_founded() || it.charter.epoch().get() > 1;
        Ok(!IdentityFile::load(disk, settings)?.is_some_and(has_history))
    }

    /// Gives `all` nodes the batches of a backup, or of its next part, and tells whether they have
    /// reached `until`. Unless that is the end, the first node must be no witness.
    pub fn read(
        all: &mut [Self],
        backup: &mut BackupReader<impl Read>,
        until: Until,
    ) -> Result<bool, Fault> {
        let Some((first, others)) = all.split_first_mut() else { return Ok(true) };
        loop {
            let mut batches = backup.next_batches()?;
            let has_left_out = first.add(&mut batches, until)?;
            others.iter_mut().try_for_each(|it| it.add(&mut batches, Until::End).map(drop))?;
            if has_left_out {
                return Ok(true);
            }
            if let Some(end) = backup.end() {
                first.check(end)?;
                return Ok(until == Until::Index(first.replica.applied()));
            }
        }
    }

    /// The index of the last entry so far.
    pub fn applied(&self) -> u64 {
        self.replica.applied()
    }

    /// Gives the node its first charter, and closes it.
    pub fn finish(mut self) -> Result<Restored, Fault> {
        self.move_to(self.old.epoch())?;
        let Self { mut replica, old, taken, cuts } = self;
        check_sums(&replica.books)?;
        let (old, archive) = old.with_cuts(cuts);
        replica.adopt(old.draft_successor(taken, &replica.settings.founding).into(), archive)?;
        let restored = Restored {
            status: replica.status(),
            accounts: replica.ledger().account_count() as u64,
            last: replica.entries(replica.applied(), 1)?.pop(),
        };
        replica.close().map(|()| restored)
    }

    /// Applies as much of `batches` as comes before `until`, and shortens them to that. Tells whether
    /// that left anything out.
    fn add(&mut self, batches: &mut Vec<Batch>, until: Until) -> Result<bool, Fault> {
        let (mut has_left_out, mut most_entries) = (false, self.replica.applied());
        for batch in std::mem::take(batches) {
            if !self.replica.settings.me.is_witness && !self.replica.books.queued().check(&batch) {
                return Err(self.misfit("is intact, but a later release may have made it"));
            }
            let wanted = match until {
                Until::End => Some(batch.clone()),
                Until::Time(last) => {
                    Some(batch.clone()).filter(|it| payload::split(it).0.time <= last)
                }
                Until::Index(last) => self.up_to_index(&batch, last, &mut most_entries)?,
            };
            has_left_out = wanted.as_ref() != Some(&batch);
            if let Some(wanted) = wanted {
                self.receive(wanted.clone())?;
                batches.push(wanted);
            }
            if has_left_out {
                break;
            }
        }
        self.apply().map(|()| has_left_out)
    }

    /// As much of `batch` as makes no entry beyond index `last`. The received batches cannot lead
    /// beyond `most_entries`, which saves applying each one before the next is looked at.
    fn up_to_index(
        &mut self,
        batch: &Batch,
        last: u64,
        most_entries: &mut u64,
    ) -> Result<Option<Batch>, Fault> {
        let updates = Vec::from_iter(self.replica.books.queued().updates(batch).unpacked());
        *most_entries += updates.len() as u64;
        if *most_entries <= last {
            return Ok(Some(batch.clone()));
        }
        self.apply()?;
        let fitting = self.replica.books.count_fitting(&updates, last - self.replica.applied())?;
        Ok(payload::first_updates(batch, fitting))
    }

    fn receive(&mut self, batch: Batch) -> Result<(), Fault> {
        let is_in_order = batch.count() == self.taken.get(batch.origin()) + 1
            && (self.epoch()..=self.old.epoch()).contains(&batch.epoch());
        let is_witness = self.replica.settings.me.is_witness;
        if !is_in_order || !(is_witness || self.replica.orderer.received().is_ready_for(&batch)) {
            return Err(self.misfit("does not follow those before it"));
        }
        self.move_to(batch.epoch())?;
        self.taken.raise(batch.origin(), batch.count());
        if is_witness { Ok(()) } else { Ok(self.replica.orderer.handle_batch(batch)?) }
    }

    fn apply(&mut self) -> Result<(), Fault> {
        match self.replica.orderer.unsynced().is_empty() {
            true => Ok(()),
            false => self.replica.apply_all_received(),
        }
    }

    fn epoch(&self) -> Epoch {
        Epoch::after(self.cuts.len() as u64)
    }

    /// Ends the epochs before `epoch`.
    fn move_to(&mut self, epoch: Epoch) -> Result<(), Fault> {
        if epoch <= self.epoch() {
            return Ok(());
        }
        self.cuts.resize(epoch.get() as usize - 1, self.taken.clone());
        self.replica.adopt_epochs(Epochs::from_cuts(self.cuts.clone(), BTreeSet::new()), false)
    }

    /// Checks that the first so many batches have led to the digest that the backup gives for them.
    fn check(&self, (batches, digest): (u64, crate::Digest)) -> Result<(), Fault> {
        match self.replica.books.digest_at(batches)? {
            _ if self.replica.settings.me.is_witness => Ok(()),
            Some((_, ours)) if ours == digest => Ok(()),
            Some((index, ours)) => Err(Fault::Unsound(format!(
                "the backup has the digest {digest} at index {index}, but its updates lead to {ours}"
            ))),
            None => Err(Fault::BadBackup("it is cut short".into())),
        }
    }

    fn misfit(&self, why: &str) -> Fault {
        Fault::BadBackup(format!("batch {} {why}", self.taken.total() + 1))
    }
}
