//! Taking a backup, and founding a replica on one.

use std::io::Read;
use std::sync::Arc;

use lockstep_store::Disk;

use crate::backup::Item;
use crate::{Backup, BackupReader, Fault, NodeId, Replica, RunId, Settings, Status, record};

const FRAME_BYTES: usize = 1 << 20;

impl Replica {
    /// Begins a backup. It has every update that any replica has confirmed by now, so a
    /// replica that has reason to doubt that it holds them all gives none.
    pub fn begin_backup(&self) -> Option<Backup> {
        let is_blank = self.state.orderer.received().counts().total() == 0;
        let is_in_doubt = self.refill.is_some() || self.is_rolled_back || is_blank;
        let is_fit = self.state.orderer.is_running() || !is_in_doubt;
        is_fit.then(|| Backup::new(&self.state, self.roster().everyone().cloned().collect()))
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
        mut backup: BackupReader<impl Read>,
    ) -> Result<Status, Fault> {
        let mut replica = Self::open(disk, settings, RunId::new(0), fresh)?;
        replica.identity.remember_former(&*replica.disk, backup.members())?;
        let mut bytes = 0;
        let mark = loop {
            match backup.next_item()? {
                Item::Batch(batch)
                    if replica.state.orderer.received().is_ready_for(&batch)
                        && record::is_well_formed(&batch) =>
                {
                    bytes += batch.bytes().len();
                    replica.state.orderer.handle_batch(batch)?;
                }
                Item::End(mark) => break mark,
                Item::Batch(_) | Item::Start(_) => return Err(backup.damage()),
            }
            if bytes >= FRAME_BYTES {
                replica.apply_all_received()?;
                bytes = 0;
            }
        };
        replica.apply_all_received()?;
        replica.state.check(&mark, || "the backup".into())?;
        let status = replica.status();
        replica.close().map(|()| status)
    }

    fn apply_all_received(&mut self) -> Result<(), Fault> {
        self.write()?;
        let all = self.state.orderer.received().counts().clone();
        self.state.orderer.handle_settled(&all);
        while self.state.apply_next()?.is_some() {}
        if let Some(job) = self.poll_checkpoint() {
            job.run()?;
            self.handle_checkpointed();
        }
        Ok(())
    }
}
