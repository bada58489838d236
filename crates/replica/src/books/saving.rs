//! When the books have to be written, and when applying has to wait for that.
//!
//! Between two batches, the books are written as a checkpoint. In the middle of a batch, they are
//! written only to free memory. A restart then ignores the ledger's new rows, and applies the batch again.

use std::sync::Arc;
use std::time::Duration;

use lockstep_ledger::rows::Pressure;
use lockstep_store::tree::Manifest;
use lockstep_store::{Error, Index};

use super::Books;
use super::history::RecentRows;
use super::prefetch::Prefetch;
use super::progress::Progress;
use super::rows::RowsWrite;

/// All that the books have gained since they were last written.
pub(crate) struct BooksWrite {
    history: (Arc<RecentRows>, Arc<dyn Index>),
    rows: RowsWrite,
    progress: Progress,
}

impl BooksWrite {
    /// Writes the history and the ledger's rows, and then lets `record` store what relies on them.
    pub(crate) fn run(
        self,
        between_pieces: &dyn Fn(),
        record: impl FnOnce(&Manifest) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Self { history: (history, index), rows, progress } = self;
        let progress = || {
            progress.note();
            between_pieces();
        };
        history.write_to(&*index, &progress)?;
        drop(history);
        rows.run(&progress, record)
    }
}

impl Books {
    /// Whether [`begin_writing`](Self::begin_writing) is due. An ordinary batch ends soon, so a
    /// checkpoint can wait for that.
    pub(crate) fn is_write_due(&self) -> bool {
        let can_wait = self.is_mid_batch() && !self.is_in_task();
        let needed = if can_wait { Pressure::Full } else { Pressure::Due };
        self.pressure() >= needed && !self.rows.is_being_written()
    }

    pub(crate) fn is_being_written(&self) -> bool {
        self.rows.is_being_written()
    }

    /// Whether a write is due, and beginning it would be quick.
    pub(crate) fn is_write_ready(&self) -> bool {
        self.is_write_due() && (!self.is_sliced || self.rows.has_taken_all())
    }

    /// Whether it can go on applying. Sliced books stop as soon as a write is due, since they are
    /// seldom between two batches when the driver asks for a checkpoint.
    pub(crate) fn may_apply(&self) -> bool {
        !(self.must_await_checkpoint() || self.is_sliced && self.is_write_due())
    }

    /// Does a slice of the work that comes before applying, and tells whether there was any. That is
    /// loading prefetched rows, and taking the changes for a write.
    pub(crate) fn prepare(&mut self) -> Result<bool, Error> {
        if self.with_prefetch(Prefetch::load_some)? {
            return Ok(true);
        }
        let must_take = self.is_write_due() && !self.is_write_ready();
        if must_take {
            self.rows.take(&mut self.ledger, 2 * self.work.rows_at_once());
        }
        Ok(must_take)
    }

    /// What is not written stays in memory, so applying may not get far ahead of the writing.
    pub(crate) fn must_await_checkpoint(&self) -> bool {
        self.pressure() == Pressure::Full
    }

    /// Hands over all that is not written. It stays readable until [`Self::handle_written`].
    pub(crate) fn begin_writing(&mut self) -> BooksWrite {
        let is_checkpoint = !self.is_mid_batch();
        self.work.handle_write(is_checkpoint);
        BooksWrite {
            history: self.history.begin_writing(),
            rows: self.rows.begin_writing(&mut self.ledger, is_checkpoint),
            progress: self.watchdog.progress(),
        }
    }

    /// Notes that the last [`BooksWrite`] has succeeded.
    pub(crate) fn handle_written(&mut self) {
        self.history.forget_written();
        if !self.prefetch.hold_up_write() {
            self.rows.handle_written(&mut self.ledger);
        }
    }

    /// Frees memory on this thread, if there is need. It is for a batch that is applied in one go.
    pub(super) fn write_if_overdue(&mut self) -> Result<(), Error> {
        if self.work.is_write_overdue() {
            self.work.handle_write(false);
            self.history.flush()?;
        }
        let is_due = self.ledger.pressure() == Pressure::Full && !self.rows.is_being_written();
        if is_due { self.write_rows() } else { Ok(()) }
    }

    /// Writes the ledger's changes on this thread, with no checkpoint.
    pub(super) fn write_rows(&mut self) -> Result<(), Error> {
        let write = self.rows.begin_writing(&mut self.ledger, false);
        write.run(&|| {}, |_| Ok(()))?;
        self.rows.handle_written(&mut self.ledger);
        Ok(())
    }

    pub(crate) fn handle_tick(&mut self, tick: Duration) {
        self.watchdog.handle_tick(tick, self.is_waiting() || self.rows.is_being_written());
    }

    /// Whether it is in the middle of a batch, or waits for a job.
    pub(crate) fn is_busy(&self) -> bool {
        self.is_mid_batch() || self.is_waiting()
    }

    /// Whether it waits for a job that hangs.
    pub(crate) fn is_stuck(&self) -> bool {
        self.is_waiting() && self.watchdog.does_job_hang()
    }

    fn is_waiting(&self) -> bool {
        self.must_await_checkpoint() || self.prefetch.is_under_way()
    }

    fn pressure(&self) -> Pressure {
        let of_work = match self.is_mid_batch() {
            true => self.work.since_write(),
            false => self.work.since_checkpoint(),
        };
        of_work.max(self.ledger.pressure())
    }
}
