//! Taking a backup, and founding a cluster on one copy of the history.

use std::io::Read;
use std::sync::Arc;

use lockstep_clock::Vector;
use lockstep_order::Stance;
use lockstep_store::Disk;

use crate::format::backup::Item;
use crate::storage::Repair;
use crate::{Backup, BackupReader, Fault, Founding, NodeId, Replica, RunId, Settings, Status};

const FRAME_BYTES: usize = 1 << 20;

impl Replica {
    /// Begins a backup. It has every update that any replica has confirmed in this replica's epoch.
    /// A replica that may lack some of those gives `None`.
    pub fn begin_backup(&self) -> Option<Backup> {
        let is_in_doubt = self.storage.repair().is_some()
            || self.membership.is_rolled_back()
            || self.is_blank()
            || self.orderer.stance() == Stance::Following;
        let is_fit = self.orderer.is_running() || !is_in_doubt;
        is_fit.then(|| Backup::new(&self.orderer, &self.books, self.membership.identity()))
    }

    /// Begins a backup of whatever this replica has stored, unless that is nothing.
    pub fn begin_stale_backup(&self) -> Option<Backup> {
        (!self.is_blank())
            .then(|| Backup::new(&self.orderer, &self.books, self.membership.identity()))
    }

    fn is_blank(&self) -> bool {
        self.received().total() == 0 && self.orderer.withheld().is_empty()
    }

    /// The next bytes of the backup file; none once it is complete.
    pub fn continue_backup(&self, backup: &mut Backup) -> Result<Vec<u8>, Fault> {
        backup.next_chunk(&self.books, self.storage.log())
    }

    /// Fills the blank `disk` from a backup, applying all of it. The new cluster must keep the id
    /// of each name that it shares with the old one, and use no other old id.
    pub fn restore(
        disk: Arc<dyn Disk>,
        settings: Settings,
        fresh: NodeId,
        source: impl Read,
    ) -> Result<Status, Fault> {
        let (mut backup, old) = BackupReader::new(source)?;
        if old.version() > settings.newest_version {
            return Err(Fault::later_version("the backup", old.version(), settings.newest_version));
        }
        let mut replica = Self::open(disk, settings, RunId::new(0), fresh)?;
        replica.adopt_epochs(old.epochs(&backup.archive), false)?;
        let (mut bytes, mut all, is_witness) =
            (0, Vector::default(), replica.settings.me.is_witness);
        let mark = loop {
            let batch = match backup.next_item()? {
                Item::Batch(batch) if replica.orderer.epochs().admits(&batch) => batch,
                Item::End(mark) => break mark,
                Item::Batch(_) | Item::Start(_) | Item::Cuts(_) => return Err(backup.damage()),
            };
            all.raise(batch.origin(), batch.count());
            if is_witness {
                continue;
            }
            if !replica.orderer.received().is_ready_for(&batch) {
                return Err(backup.damage());
            }
            if !replica.books.queued().check(&batch) {
                return Err(backup.unknown());
            }
            bytes += batch.bytes().len();
            replica.orderer.handle_batch(batch)?;
            if bytes >= FRAME_BYTES {
                replica.apply_all_received()?;
                bytes = 0;
            }
        };
        replica.apply_all_received()?;
        replica.books.check_mark(&mark, || "the backup".into())?;
        let draft = old.draft_successor(all, &replica.settings.founding);
        replica.adopt(draft.into(), backup.archive)?;
        let status = replica.status();
        replica.close().map(|()| status)
    }

    /// Makes this replica a cluster of its own, with all that it has stored, and closes it. `lineage`
    /// must be random; it keeps the other nodes out, should they come back.
    pub fn reset_cluster(mut self, lineage: u64) -> Result<Status, Fault> {
        if !self.charter().is_founded() || self.settings.me.is_witness {
            return Err(Fault::Blank(self.storage.path()));
        }
        self.books.stop_slicing()?;
        while self.storage.repair().is_some_and(Repair::has_more) {
            self.commit()?;
            self.checkpoint_if_due()?;
        }
        if let Some(repair) = self.storage.repair().filter(|repair| !repair.is_accepted()) {
            return Err(repair.beyond_repair());
        }
        self.storage.finish_repair()?;
        self.orderer.reinstate_all();
        let me = self.settings.me.clone();
        let nodes = [(me.id, self.node())].into();
        let alone = Founding::new(self.settings.founding.cluster(), vec![me]);
        let draft = self.charter().draft_successor(self.received().clone(), &alone);
        self.adopt_own(draft.found(lineage, &nodes))?;
        self.apply_all_received()?;
        let status = self.status();
        self.close().map(|()| status)
    }

    fn apply_all_received(&mut self) -> Result<(), Fault> {
        self.write()?;
        let all = self.received().clone();
        self.orderer.handle_decided(&all);
        while self.books.apply_next(&mut self.orderer)? {}
        self.checkpoint_if_due()
    }

    fn checkpoint_if_due(&mut self) -> Result<(), Fault> {
        if let Some(job) = self.poll_checkpoint() {
            job.run()?;
            self.handle_checkpointed();
        }
        Ok(())
    }
}
