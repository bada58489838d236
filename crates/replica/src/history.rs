//! What has been applied, findable by id, by index, by account and by place in the order.
//!
//! Updates stay in the log. The tables say where, and hold the outcomes. New rows gather in memory
//! until a checkpoint moves them to the index. If one batch makes too many, they are moved at once.

mod ids;
mod lines;
mod postings;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use lockstep_clock::{Stamp, Vector};
use lockstep_ledger::{Booking, Outcome, Time};
use lockstep_order::{Batch, Epoch};
use lockstep_store::{Error, Extent, Index, Log, Table};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) use self::ids::IdKey;
use self::ids::RecentIds;
pub(crate) use self::lines::Line;
use self::lines::RecentLines;
use crate::{Digest, NodeId, record};

/// The room that an emptied buffer keeps: enough for a checkpoint of transfers, but not for a burst.
const KEPT_BYTES: usize = 8 << 20;

/// What came of an update; `None` for a repeated id, which makes no entry.
pub(crate) type Verdict = Option<Outcome<Booking>>;

/// The row for a run of updates, under the index of its last entry. A [`Verdict`] follows for each.
#[derive(Serialize, Deserialize)]
pub(crate) struct Run {
    pub(crate) first_index: u64,
    pub(crate) time: Time,
    pub(crate) epoch: Epoch,
    pub(crate) stamp: Stamp,
    pub(crate) vector: Vector,
    pub(crate) updates: Extent,
}

/// The row for a batch, under its place in the order.
#[derive(Serialize, Deserialize)]
pub(crate) struct Applied {
    pub(crate) batch: Extent,
    /// The last index, the time and the digest, once it was applied.
    pub(crate) index: u64,
    pub(crate) time: Time,
    pub(crate) digest: Digest,
}

/// Rows that are not in the index yet.
#[derive(Default)]
pub(crate) struct Recent {
    ids: RecentIds,
    runs: BTreeMap<[u8; 8], Bytes>,
    batches: BTreeMap<[u8; 8], Bytes>,
    lines: RecentLines,
    postings: BTreeMap<[u8; 16], Bytes>,
    /// What it took to make them, counted in updates.
    work: u64,
    /// It is locked while they are being written.
    is_written: Mutex<bool>,
}

impl Recent {
    /// Writes the rows, unless another thread has done so or is doing so.
    pub(crate) fn write_to(&self, index: &dyn Index) -> Result<(), Error> {
        let mut is_written = self.is_written.lock().unwrap_or_else(PoisonError::into_inner);
        if *is_written {
            return Ok(());
        }
        self.ids.write_to(index)?;
        for (table, rows) in [(Table::Entries, &self.runs), (Table::Batches, &self.batches)] {
            index.ingest(table, &mut rows.iter().map(|(key, row)| (&key[..], &row[..])))?;
        }
        let mut postings = self.postings.iter().map(|(key, row)| (&key[..], &row[..]));
        index.ingest(Table::Postings, &mut postings)?;
        self.lines.write_to(index).map(|()| *is_written = true)
    }

    fn clear(&mut self) {
        let Self { ids, runs, batches, lines, postings, work, is_written } = self;
        (*work, *is_written) = Default::default();
        ids.clear();
        runs.clear();
        batches.clear();
        lines.clear();
        postings.clear();
    }
}

/// After a crash the index can be ahead of the books, so callers never ask beyond what is applied.
pub(crate) struct History {
    index: Arc<dyn Index>,
    secret: [u8; 32],
    /// The rows that a checkpoint is writing, which are older than `recent`.
    leaving: Arc<Recent>,
    recent: Recent,
    /// Changes whenever rows leave memory.
    generation: u32,
}

impl History {
    pub(crate) fn new(index: Arc<dyn Index>, node: NodeId) -> Self {
        Self {
            index,
            secret: ids::secret(node),
            leaving: Arc::default(),
            recent: Recent::default(),
            generation: 0,
        }
    }

    pub(crate) fn add_run(&mut self, last_index: u64, run: &Run, verdicts: &[u8]) {
        let row = [&record::encode(run), verdicts].concat();
        self.recent.runs.insert(last_index.to_be_bytes(), row.into());
    }

    pub(crate) fn add_batch(&mut self, place: u64, applied: &Applied) {
        self.recent.batches.insert(place.to_be_bytes(), record::encode(applied).into());
    }

    /// Counts `work` towards the rows in memory, and writes them out once it comes to `most`.
    pub(crate) fn add_work(&mut self, work: u64, most: u64) -> Result<(), Error> {
        self.recent.work += work;
        if self.recent.work >= most { self.flush() } else { Ok(()) }
    }

    /// Writes all rows now, on this thread. The older go first, so the index never has a gap.
    #[cold]
    fn flush(&mut self) -> Result<(), Error> {
        self.leaving.write_to(&*self.index)?;
        self.forget_written();
        self.recent.write_to(&*self.index)?;
        self.recent.clear();
        Ok(())
    }

    /// Hands over the recent rows for writing. They stay readable until [`Self::forget_written`],
    /// or until the next ones are handed over.
    pub(crate) fn begin_writing(&mut self) -> (Arc<Recent>, Arc<dyn Index>) {
        self.forget_written();
        let emptied = Arc::into_inner(std::mem::take(&mut self.leaving)).unwrap_or_default();
        self.leaving = Arc::new(std::mem::replace(&mut self.recent, emptied));
        (self.leaving.clone(), self.index.clone())
    }

    /// Their memory is kept for the next ones. To get it from the kernel again would cost more
    /// than to fill it.
    pub(crate) fn forget_written(&mut self) {
        self.generation = self.generation.wrapping_add(1);
        match Arc::get_mut(&mut self.leaving) {
            Some(written) => written.clear(),
            None => self.leaving = Arc::default(),
        }
    }

    /// The row of the batch at `place` in the order, counted from 1.
    pub(crate) fn applied(&self, place: u64) -> Result<Applied, Error> {
        let key = place.to_be_bytes();
        match self.in_memory().find_map(|rows| rows.batches.get(&key)) {
            Some(row) => decode(Some(row.clone()), "a batch"),
            None => decode(self.index.get(Table::Batches, &key)?, "a batch"),
        }
    }

    pub(crate) fn batch(&self, log: &Log, place: u64) -> Result<Batch, Error> {
        read_batch(log, &self.applied(place)?.batch)
    }

    /// What entry `index` did. This needs nothing from the log.
    pub(crate) fn outcome(&self, index: u64) -> Result<Outcome<Booking>, Error> {
        let (run, verdicts) = self.run_row(index)?;
        nth_outcome(&verdicts, index - run.first_index)
    }

    /// The size of the verdicts among which that outcome is stored.
    pub(crate) fn run_bytes(&self, index: u64) -> Result<usize, Error> {
        Ok(self.run_row(index)?.1.len())
    }

    /// The run that has entry `index`.
    pub(crate) fn run(&self, index: u64) -> Result<(Run, Vec<Verdict>), Error> {
        let (run, verdicts) = self.run_row(index)?;
        Ok((run, record::all(&verdicts).ok_or_else(|| wrong_row("an entry"))?))
    }

    /// The same, with its verdicts still encoded.
    fn run_row(&self, index: u64) -> Result<(Run, Bytes), Error> {
        let read = |row: &Bytes| {
            let mut rest = &row[..];
            let run = record::take::<Run>(&mut rest).filter(|run| run.first_index <= index)?;
            Some((run, row.slice_ref(rest)))
        };
        let key = index.to_be_bytes();
        if let Some(found) =
            self.in_memory().find_map(|rows| read(rows.runs.range(key..).next()?.1))
        {
            return Ok(found);
        }
        let row = self.index.first(Table::Entries, &key[..]..=&[0xff; 8][..])?;
        row.as_ref().and_then(read).ok_or_else(|| wrong_row("an entry"))
    }

    /// The newer rows first.
    fn in_memory(&self) -> impl DoubleEndedIterator<Item = &Recent> {
        [&self.recent, &*self.leaving].into_iter()
    }
}

/// The outcome of the entry at `place` among these encoded verdicts. Later ones are not decoded.
pub(crate) fn nth_outcome(mut verdicts: &[u8], place: u64) -> Result<Outcome<Booking>, Error> {
    let mut outcomes = std::iter::from_fn(|| record::take::<Verdict>(&mut verdicts)).flatten();
    outcomes.nth(place as usize).ok_or_else(|| wrong_row("an entry"))
}

pub(crate) fn read_batch(log: &Log, extent: &Extent) -> Result<Batch, Error> {
    Batch::decode(log.read(extent)?).map_err(|_| wrong_row("a batch"))
}

fn empty<T>(rows: &mut Vec<T>) {
    rows.clear();
    rows.shrink_to(KEPT_BYTES / size_of::<T>());
}

/// A key that sorts by `major`, and then by `minor`.
fn wide_key(major: u64, minor: u64) -> [u8; 16] {
    (u128::from(major) << 64 | u128::from(minor)).to_be_bytes()
}

fn decode<T: DeserializeOwned>(row: Option<Bytes>, what: &str) -> Result<T, Error> {
    row.and_then(|row| postcard::from_bytes(&row).ok()).ok_or_else(|| wrong_row(what))
}

pub(crate) fn wrong_row(what: &str) -> Error {
    Error::Index(format!("the row for {what} is missing or wrong"))
}
