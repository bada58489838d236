//! What a replica does as time passes: watching its peers, marks, checkpoints and scrubbing.

use crate::{CheckpointJob, Fault, PrefetchJob, Prefetched, Replica};

impl Replica {
    /// Lets one [`Settings::tick`](crate::Settings::tick) pass.
    pub fn handle_tick(&mut self) -> Result<(), Fault> {
        let (tick, is_quiet) = (self.settings.tick(), self.storage.begin_tick(&self.settings)?);
        self.submissions.handle_tick(self.head());
        self.reads.handle_tick();
        self.books.handle_tick(tick);

        let is_behind = self.membership.is_behind(self.context());
        let is_link_broken = self.peers.watch(&self.orderer, is_behind, self.books.is_in_task());
        self.time.watch_lead(self.time_ahead());
        self.peers.watch_clocks(self.time.reading(), self.settings.skew_warning);
        self.with_membership(|membership, context| membership.handle_tick(is_link_broken, context));
        self.peers.owe_reports();
        self.peers.tick_fetcher(&self.orderer);
        self.peers.tick_link_check();
        self.peers.tick_cut_fetch();

        // A mark is written with each batch. Once batches stop coming, it needs a write of its own.
        if is_quiet {
            self.write_last_mark()?;
        }
        self.watch_repair(is_quiet)?;
        self.time.handle_tick(tick);
        Ok(self.storage.scrub(tick)?)
    }

    /// A checkpoint that is due. Run it, then call [`handle_checkpointed`](Self::handle_checkpointed).
    pub fn poll_checkpoint(&mut self) -> Option<CheckpointJob> {
        let is_due = self.books.is_write_ready();
        self.has_more_to_apply |= is_due && self.books.is_sliced();
        is_due.then(|| self.storage.begin_checkpoint(&self.orderer, &mut self.books))
    }

    /// Notes that the last [`CheckpointJob`] has succeeded.
    pub fn handle_checkpointed(&mut self) {
        self.books.handle_written();
    }

    /// Some reading that the next batches wait for. There is one job at a time, and none unless the
    /// replica [applies in slices](Self::apply_in_slices).
    pub fn poll_prefetch(&mut self) -> Option<PrefetchJob> {
        self.books.poll_prefetch(&self.orderer)
    }

    /// Takes what the last [`PrefetchJob`] has read.
    pub fn handle_prefetched(&mut self, fetched: Prefetched) -> Result<(), Fault> {
        Ok(self.books.handle_prefetched(fetched)?)
    }

    /// Stops cleanly, recording where the log ends. No [`CheckpointJob`] may be under way.
    pub fn close(mut self) -> Result<(), Fault> {
        self.books.stop_slicing()?;
        self.write_last_mark()?;
        // If a job was dropped without being run, a further checkpoint would lack that job's rows.
        if self.books.is_being_written() {
            return Ok(());
        }
        self.storage.begin_checkpoint(&self.orderer, &mut self.books).run()
    }

    /// Writes a mark if one is owed. A sole member waits until the mark would count all its batches.
    /// Each of its frames then shows how many batches came before, so that after damage it can tell
    /// by itself whether it has them all.
    fn write_last_mark(&mut self) -> Result<(), Fault> {
        let is_sole_member = self.charter().members().iter().eq([&self.settings.me.id]);
        let has_more = self.head().is_some() || self.books.is_mid_batch();
        if self.storage.owes_mark(&self.books) && !(is_sole_member && has_more) {
            self.write()?;
        }
        Ok(())
    }

    fn watch_repair(&mut self, is_quiet: bool) -> Result<(), Fault> {
        let is_stuck =
            self.storage.repair().is_some() && self.membership.is_repair_stuck(self.context());
        let Some(repair) = self.storage.repair_mut() else { return Ok(()) };
        let stored =
            self.peers.others().filter_map(|(_, peer)| Some(peer.fresh_report()?.stored().total()));
        repair.handle_tick(
            self.settings.tick(),
            is_stuck,
            (is_quiet, stored.fold(0, u64::saturating_add)),
        )
    }
}
