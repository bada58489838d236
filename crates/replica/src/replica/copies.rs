//! Taking a backup, and founding a cluster on one copy of the history.

use std::io::Read;
use std::sync::Arc;

use lockstep_clock::Vector;
use lockstep_order::Stance;
use lockstep_store::Disk;

use crate::backup::Item;
use crate::{Backup, BackupReader, Fault, Founding, NodeId, Replica, RunId, Settings, Status};

const FRAME_BYTES: usize = 1 << 20;

impl Replica {
    /// Begins a backup. It has every update that any replica has confirmed in this replica's epoch,
    /// so one that has reason to doubt that it holds them all gives none.
    pub fn begin_backup(&self) -> Option<Backup> {
        let is_blank = self.state.orderer.received().counts().total() == 0;
        let is_in_doubt = self.refill.is_some()
            || self.identity.is_rolled_back
            || is_blank
            || self.stance() == Stance::Following;
        let is_fit = self.state.orderer.is_running() || !is_in_doubt;
        is_fit.then(|| Backup::new(&self.state, (**self.charter()).clone()))
    }

    /// Begins a backup of whatever it holds, unless that is no history at all.
    pub fn begin_stale_backup(&self) -> Option<Backup> {
        (self.held().total() > 0).then(|| Backup::new(&self.state, (**self.charter()).clone()))
    }

    /// The next bytes of the backup file; none once it is complete.
    pub fn continue_backup(&self, backup: &mut Backup) -> Result<Vec<u8>, Fault> {
        backup.next_chunk(&self.state, &self.log)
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
        let mut replica = Self::open(disk, settings, RunId::new(0), fresh)?;
        replica.state.adopt(old.epochs.clone(), false)?;
        let (mut bytes, mut all, is_witness) =
            (0, Vector::default(), replica.settings.me.is_witness);
        let mark = loop {
            let batch = match backup.next_item()? {
                Item::Batch(batch) if old.epochs.admits(&batch) => batch,
                Item::End(mark) => break mark,
                Item::Batch(_) | Item::Start(_) => return Err(backup.damage()),
            };
            all.raise(batch.origin(), batch.count());
            if is_witness {
                continue;
            }
            if !replica.state.orderer.received().is_ready_for(&batch)
                || !replica.state.decoded.check(&batch)
            {
                return Err(backup.damage());
            }
            bytes += batch.bytes().len();
            replica.state.orderer.handle_batch(batch)?;
            if bytes >= FRAME_BYTES {
                replica.apply_all_received()?;
                bytes = 0;
            }
        };
        replica.apply_all_received()?;
        replica.state.check(&mark, || "the backup".into())?;
        replica.adopt(old.bequeath(all, &replica.settings.founding).into())?;
        let status = replica.status();
        replica.close().map(|()| status)
    }

    /// Makes this replica a cluster of its own, with all that it holds, and closes it. `lineage`
    /// must be random; it keeps the other nodes out, should they come back.
    pub fn secede(mut self, lineage: u64) -> Result<Status, Fault> {
        if self.charter().lineage().is_none() || self.settings.me.is_witness {
            return Err(Fault::Blank(self.disk.path("")));
        }
        while self.refill.as_ref().is_some_and(|refill| refill.has_more) {
            self.commit()?;
            self.checkpoint_if_due()?;
        }
        if let Some(refill) = self.refill.take() {
            if !refill.is_accepted(&self.settings) {
                return Err(Fault::BeyondRepair { damage: refill.damage });
            }
            refill.finish(&*self.disk)?;
        }
        let me = self.settings.me.clone();
        let nodes = [(me.id, self.node())].into();
        let alone = Founding::new(self.settings.founding.cluster(), vec![me]);
        self.adopt(
            self.charter().bequeath(self.held().clone(), &alone).found(lineage, &nodes).into(),
        )?;
        self.apply_all_received()?;
        let status = self.status();
        self.close().map(|()| status)
    }

    fn apply_all_received(&mut self) -> Result<(), Fault> {
        self.write()?;
        let all = self.state.orderer.received().counts().clone();
        self.state.orderer.handle_settled(&all);
        while self.state.apply_next(drop)?.is_some() {}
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
