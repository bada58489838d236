//! Taking a backup, and making one copy of the history a cluster of its own.

use lockstep_order::Stance;

use crate::storage::Repair;
use crate::{Backup, Bookmark, Fault, Founding, Replica, Status};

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

    /// Begins a part of an archive, with the applied batches that follow the first `after`.
    #[doc(hidden)]
    pub fn begin_part(&self, after: u64) -> Backup {
        Backup::part(after, &self.books, self.charter())
    }

    /// The place after this many `batches`, if so many are applied.
    #[doc(hidden)]
    pub fn bookmark(&self, batches: u64) -> Result<Option<Bookmark>, Fault> {
        Ok(Bookmark::after(batches, &self.books)?)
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

    pub(super) fn apply_all_received(&mut self) -> Result<(), Fault> {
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
