//! What has been applied, findable by id, by index, by account and by place in the order.
//!
//! Updates stay in the log. The tables say where, and hold the outcomes. New rows gather in memory
//! until a checkpoint moves them to the index.

mod ids;
mod lines;
mod postings;

use std::collections::BTreeMap;
use std::sync::Arc;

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
}

impl Recent {
    pub(crate) fn write_to(&self, index: &dyn Index) -> Result<(), Error> {
        self.ids.write_to(index)?;
        for (table, rows) in [(Table::Entries, &self.runs), (Table::Batches, &self.batches)] {
            index.ingest(table, &mut rows.iter().map(|(key, row)| (&key[..], &row[..])))?;
        }
        let mut postings = self.postings.iter().map(|(key, row)| (&key[..], &row[..]));
        index.ingest(Table::Postings, &mut postings)?;
        self.lines.write_to(index)
    }

    fn clear(&mut self) {
        let Self { ids, runs, batches, lines, postings } = self;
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
}

impl History {
    pub(crate) fn new(index: Arc<dyn Index>, node: NodeId) -> Self {
        Self {
            index,
            secret: ids::secret(node),
            leaving: Arc::default(),
            recent: Recent::default(),
        }
    }

    pub(crate) fn add_run(&mut self, last_index: u64, run: &Run, verdicts: &[u8]) {
        let row = [&record::encode(run), verdicts].concat();
        self.recent.runs.insert(last_index.to_be_bytes(), row.into());
    }

    pub(crate) fn add_batch(&mut self, place: u64, applied: &Applied) {
        self.recent.batches.insert(place.to_be_bytes(), record::encode(applied).into());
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
        let (run, verdicts) = self.run(index)?;
        let mut entries = (run.first_index..).zip(verdicts.into_iter().flatten());
        entries.find(|&(at, _)| at == index).map(|(_, it)| it).ok_or_else(|| wrong_row("an entry"))
    }

    /// The run that has entry `index`.
    pub(crate) fn run(&self, index: u64) -> Result<(Run, Vec<Verdict>), Error> {
        let read = |mut row: &[u8]| Some((record::take::<Run>(&mut row)?, record::all(row)?));
        let key = index.to_be_bytes();
        let mut recent = self.in_memory().filter_map(|rows| read(rows.runs.range(key..).next()?.1));
        if let Some(found) = recent.find(|(run, _)| run.first_index <= index) {
            return Ok(found);
        }
        let row = self.index.first(Table::Entries, &key[..]..=&[0xff; 8][..])?;
        row.and_then(|row| read(&row)).ok_or_else(|| wrong_row("an entry"))
    }

    /// The newer rows first.
    fn in_memory(&self) -> impl DoubleEndedIterator<Item = &Recent> {
        [&self.recent, &*self.leaving].into_iter()
    }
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
