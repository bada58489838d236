//! Counting the work of applying, which decides when a slice ends and when a checkpoint is due.
//!
//! Work is counted in updates. The constants say how much else costs as much as one update.

use lockstep_ledger::rows::Pressure;

pub(super) const BYTES_PER_UPDATE: u64 = 256;
/// Postings that an update lists, or accounts that a task only looks at.
pub(super) const POSTINGS_PER_UPDATE: u64 = 4;
/// What a batch costs, apart from its updates and its bytes.
pub(super) const BATCH_WORK: u64 = 4;
/// What it costs to read a row from disk. A restart has to read it again.
pub(super) const LOOKUP_WORK: u64 = 1;
/// A slice takes a few milliseconds. It is shorter only if checkpoints are very frequent, as in tests.
const SLICE_WORK: u64 = 2048;
const LEAST_SLICES_PER_CHECKPOINT: u64 = 16;
/// A slice also ends once it has waited for the disk about this often.
const READS_PER_SLICE: u64 = 64;

pub(super) struct Work {
    checkpoint_every: u64,
    total: u64,
    /// The total when the last checkpoint began, and when rows were last handed over for writing.
    at_checkpoint: u64,
    at_write: u64,
}

impl Work {
    pub(super) fn new(checkpoint_every: u64) -> Self {
        Self { checkpoint_every, total: 0, at_checkpoint: 0, at_write: 0 }
    }

    pub(super) fn total(&self) -> u64 {
        self.total
    }

    pub(super) fn add(&mut self, work: u64) {
        self.total += work;
    }

    /// Counts reads for which applying has waited. They bring the end of the slice nearer, but not the
    /// next checkpoint: smaller checkpoints would make more tables to read from.
    pub(super) fn add_waits(&mut self, reads: u64) {
        let work = reads * (self.per_slice() / READS_PER_SLICE);
        for count in [&mut self.total, &mut self.at_checkpoint, &mut self.at_write] {
            *count += work;
        }
    }

    pub(super) fn per_slice(&self) -> u64 {
        self.checkpoint_every.div_ceil(LEAST_SLICES_PER_CHECKPOINT).clamp(1, SLICE_WORK)
    }

    /// How many rows make a slice.
    pub(super) fn rows_at_once(&self) -> usize {
        self.per_slice() as usize
    }

    /// So few rows are read sooner than another thread could be asked for them.
    pub(super) fn rows_read_in_place(&self) -> usize {
        self.rows_at_once() / 128
    }

    /// How urgent a checkpoint is, to keep a restart short.
    pub(super) fn since_checkpoint(&self) -> Pressure {
        self.pressure(self.total - self.at_checkpoint)
    }

    /// How urgent it is to write the history that is in memory.
    pub(super) fn since_write(&self) -> Pressure {
        self.pressure(self.total - self.at_write)
    }

    /// Whether the history in memory is well beyond the point at which a new batch would wait.
    pub(super) fn is_write_overdue(&self) -> bool {
        self.total - self.at_write >= self.checkpoint_every.saturating_mul(9) / 4
    }

    pub(super) fn handle_write(&mut self, is_checkpoint: bool) {
        self.at_write = self.total;
        if is_checkpoint {
            self.at_checkpoint = self.total;
        }
    }

    fn pressure(&self, work: u64) -> Pressure {
        match work.checked_div(self.checkpoint_every) {
            Some(0) => Pressure::Low,
            Some(1) => Pressure::Due,
            _ => Pressure::Full,
        }
    }
}
