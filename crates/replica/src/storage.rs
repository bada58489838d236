//! The data directory: the log, checkpoints, recovery, repair, scrubbing and backups.

mod backup;
mod checkpoint;
mod identity;
mod recovery;
mod repair;
mod reserve;
mod scrub;
mod verify;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use lockstep_order::{Batch, Orderer};
use lockstep_store::{Disk, Error, Log, Position};

pub use self::backup::{Backup, BackupReader, Bookmark};
pub use self::checkpoint::CheckpointJob;
pub(crate) use self::identity::IdentityFile;
pub(crate) use self::repair::{Repair, begin as begin_repair};
use self::reserve::Reserve;
use self::scrub::Scrub;
pub(crate) use self::verify::check_sums;
pub use self::verify::{Verified, verify};
use crate::books::Books;
use crate::format::record;
use crate::{Fault, NodeId, Settings};

/// A start repairs the index and the log, and each repair may bring earlier damage to light. If
/// there is still a fault after this many repairs, the disk itself is failing.
const MAX_REPAIRS: u32 = 8;
const SCRUB_EVERY: Duration = Duration::from_hours(24);
const SCRUB_BYTES_PER_MILLISECOND: u64 = 10 << 10;

/// The open log, and the work that keeps the directory sound.
pub(crate) struct Storage {
    disk: Arc<dyn Disk>,
    node: NodeId,
    log: Log,
    /// How many applied batches the log's last mark counts.
    marked: u64,
    end_at_last_tick: Position,
    repair: Option<Repair>,
    scrub: Scrub,
    /// The time since the last scrub began, and since one last ended. Both begin with the run.
    since_scrub: Duration,
    since_whole_scrub: Duration,
    reserve: Reserve,
}

impl Storage {
    /// Opens the directory, repairing what it can, and gives the orderer and the books that it records.
    pub(crate) fn open(
        disk: Arc<dyn Disk>,
        identity: &IdentityFile,
        settings: &Settings,
    ) -> Result<(Self, Orderer, Books), Fault> {
        let mut repairs = 0;
        let (orderer, books, log, scrub) = loop {
            match recovery::recover(&disk, identity, settings) {
                Ok(recovered) => break recovered,
                Err(fault) if fault.is_repairable() && repairs == MAX_REPAIRS => {
                    return Err(Fault::Recurring(fault.into()));
                }
                Err(fault) => begin_repair(&disk, settings, fault)?,
            }
            repairs += 1;
        };
        let mut reserve = Reserve::default();
        reserve.handle_space(disk.space(), settings);
        let storage = Self {
            repair: Repair::load(&disk, identity, settings)?,
            disk,
            node: identity.node,
            log,
            marked: books.state().batches,
            end_at_last_tick: Position::default(),
            scrub,
            since_scrub: Duration::ZERO,
            since_whole_scrub: Duration::ZERO,
            reserve,
        };
        Ok((storage, orderer, books))
    }

    pub(crate) fn path(&self) -> PathBuf {
        self.disk.path("")
    }

    pub(crate) fn log(&self) -> &Log {
        &self.log
    }

    /// Writes a mark and the orderer's new batches as one frame, and syncs it. Gives those batches,
    /// which have then joined the queue.
    pub(crate) fn write(
        &mut self,
        orderer: &mut Orderer,
        books: &mut Books,
    ) -> Result<Vec<Batch>, Error> {
        let batches = orderer.unsynced().to_vec();
        let (body, ends) = record::frame(books.mark(orderer), &batches);
        let frame = self.log.append(&body)?;
        self.marked = books.state().batches;
        orderer.handle_synced();
        batches.iter().zip(ends).for_each(|(batch, end)| books.queued().locate(batch, frame, end));
        Ok(batches)
    }

    /// Whether batches have been applied since the last mark was written.
    pub(crate) fn owes_mark(&self, books: &Books) -> bool {
        self.marked < books.state().batches
    }

    pub(crate) fn reserve(&self) -> &Reserve {
        &self.reserve
    }

    /// Measures the disk, checks that the files are still there, and tells whether nothing was written
    /// since the last tick.
    pub(crate) fn begin_tick(&mut self, settings: &Settings) -> Result<bool, Error> {
        self.reserve.handle_space(self.disk.space(), settings);
        self.log.check_in_place()?;
        identity::check_in_place(&*self.disk)?;
        Ok(std::mem::replace(&mut self.end_at_last_tick, self.log.end()) == self.log.end())
    }

    /// Does one tick's share of the daily scrub.
    pub(crate) fn scrub(&mut self, tick: Duration) -> Result<(), Error> {
        self.since_scrub += tick;
        self.since_whole_scrub += tick;
        if self.since_scrub >= SCRUB_EVERY && self.scrub.is_done() {
            self.since_scrub = Duration::ZERO;
            self.scrub = Scrub::new(&self.disk, self.node, &self.log)?;
        }
        let was_done = self.scrub.is_done();
        self.scrub.go_on(SCRUB_BYTES_PER_MILLISECOND * tick.as_millis() as u64)?;
        if self.scrub.is_done() && !was_done {
            self.since_whole_scrub = Duration::ZERO;
        }
        Ok(())
    }

    /// How many bytes the scrub has yet to read, and the time since it last read the whole log.
    pub(crate) fn scrub_progress(&self) -> (u64, Duration) {
        (self.scrub.bytes_left(), self.since_whole_scrub)
    }

    pub(crate) fn begin_checkpoint(&self, orderer: &Orderer, books: &mut Books) -> CheckpointJob {
        let last_frame = self.log.last_frame()..self.log.end();
        CheckpointJob::new(self.disk.clone(), self.node, (orderer, books), last_frame)
    }

    /// The repair of the log that is under way.
    pub(crate) fn repair(&self) -> Option<&Repair> {
        self.repair.as_ref()
    }

    pub(crate) fn repair_mut(&mut self) -> Option<&mut Repair> {
        self.repair.as_mut()
    }

    pub(crate) fn finish_repair(&mut self) -> Result<(), Error> {
        self.repair.take().map_or(Ok(()), |repair| repair.finish(&*self.disk))
    }
}
