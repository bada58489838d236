//! What has been applied, findable by id, by index, by account and by place in the order.
//!
//! Updates stay in the log. The tables say where, and hold the outcomes. New rows gather in memory
//! until a checkpoint moves them to the index.

mod lines;
mod postings;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use bytes::Bytes;
use lockstep_clock::{Stamp, Vector};
use lockstep_ledger::{Outcome, Time, Update, UpdateId};
use lockstep_order::{Batch, Epoch};
use lockstep_store::{Error, Extent, Index, Log, Table};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) use self::lines::Line;
use self::lines::RecentLines;
use crate::{Digest, Entry, record};

/// A batch's updates are indexed in runs of this many, so that finding one costs the same however
/// large its batch was.
pub(crate) const RUN_LENGTH: usize = 64;

/// The row for a run of updates, under the index of its last entry.
#[derive(Serialize, Deserialize)]
pub(crate) struct Run {
    pub(crate) first_index: u64,
    pub(crate) time: Time,
    pub(crate) epoch: Epoch,
    pub(crate) stamp: Stamp,
    pub(crate) vector: Vector,
    pub(crate) updates: Extent,
    /// One for each update; `None` for a repeated id, which makes no entry.
    pub(crate) outcomes: Vec<Option<Outcome>>,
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
    ids: HashMap<UpdateId, u64>,
    runs: BTreeMap<[u8; 8], Bytes>,
    batches: BTreeMap<[u8; 8], Bytes>,
    lines: RecentLines,
    postings: BTreeMap<[u8; 16], Bytes>,
}

impl Recent {
    pub(crate) fn write_to(&self, index: &dyn Index) -> Result<(), Error> {
        let mut ids: Vec<_> =
            self.ids.iter().map(|(id, at)| (id.as_str(), at.to_le_bytes())).collect();
        ids.sort_unstable();
        index.ingest(Table::Ids, &mut ids.iter().map(|(id, at)| (id.as_bytes(), &at[..])))?;
        for (table, rows) in [(Table::Entries, &self.runs), (Table::Batches, &self.batches)] {
            index.ingest(table, &mut rows.iter().map(|(key, row)| (&key[..], &row[..])))?;
        }
        let mut postings = self.postings.iter().map(|(key, row)| (&key[..], &row[..]));
        index.ingest(Table::Postings, &mut postings)?;
        self.lines.write_to(index)
    }
}

/// After a crash the index can be ahead of the books, so callers never ask beyond what is applied.
pub(crate) struct History {
    index: Arc<dyn Index>,
    /// The rows that a checkpoint is writing, which are older than `recent`.
    leaving: Arc<Recent>,
    recent: Recent,
}

impl History {
    pub(crate) fn new(index: Arc<dyn Index>) -> Self {
        Self { index, leaving: Arc::default(), recent: Recent::default() }
    }

    pub(crate) fn add_id(&mut self, id: UpdateId, index: u64) {
        self.recent.ids.insert(id, index);
    }

    pub(crate) fn add_run(&mut self, last_index: u64, run: &Run) {
        self.recent.runs.insert(last_index.to_be_bytes(), record::encode(run).into());
    }

    pub(crate) fn add_batch(&mut self, place: u64, applied: &Applied) {
        self.recent.batches.insert(place.to_be_bytes(), record::encode(applied).into());
    }

    /// Hands over the recent rows for writing. They stay readable until [`Self::forget_written`].
    pub(crate) fn begin_writing(&mut self) -> (Arc<Recent>, Arc<dyn Index>) {
        self.leaving = Arc::new(std::mem::take(&mut self.recent));
        (self.leaving.clone(), self.index.clone())
    }

    pub(crate) fn forget_written(&mut self) {
        self.leaving = Arc::default();
    }

    pub(crate) fn index_of(&self, id: &UpdateId) -> Result<Option<u64>, Error> {
        if let Some(&index) = self.in_memory().find_map(|rows| rows.ids.get(id)) {
            return Ok(Some(index));
        }
        let row = self.index.get(Table::Ids, id.as_str().as_bytes())?;
        row.map(|row| decode(Some(row), "an id").map(u64::from_le_bytes)).transpose()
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
        Batch::decode(log.read(&self.applied(place)?.batch)?).map_err(|_| wrong_row("a batch"))
    }

    /// The entries of the run that has `index`.
    pub(crate) fn whole_run(&self, log: &Log, index: u64) -> Result<Vec<Entry>, Error> {
        let Run { first_index, time, epoch, stamp, vector, updates, outcomes } = self.run(index)?;
        let updates =
            record::split::<Update>(&log.read(&updates)?).ok_or_else(|| wrong_row("an entry"))?;
        let entries: Vec<_> = std::iter::zip(updates, outcomes)
            .filter_map(|((update, _), outcome)| Some((update, outcome?)))
            .zip(first_index..)
            .map(|((update, outcome), index)| Entry {
                index,
                update,
                outcome,
                time,
                epoch,
                stamp,
                vector: vector.clone(),
            })
            .collect();
        let has_it = entries.iter().any(|entry| entry.index == index);
        if has_it { Ok(entries) } else { Err(wrong_row("an entry")) }
    }

    /// What entry `index` did. This needs nothing from the log.
    pub(crate) fn outcome(&self, index: u64) -> Result<Outcome, Error> {
        let Run { first_index, outcomes, .. } = self.run(index)?;
        let mut entries = (first_index..).zip(outcomes.into_iter().flatten());
        entries.find(|&(at, _)| at == index).map(|(_, it)| it).ok_or_else(|| wrong_row("an entry"))
    }

    /// The run that has entry `index`.
    pub(crate) fn run(&self, index: u64) -> Result<Run, Error> {
        let key = index.to_be_bytes();
        for rows in self.in_memory() {
            if let Some((_, row)) = rows.runs.range(key..).next() {
                let run: Run = decode(Some(row.clone()), "an entry")?;
                if run.first_index <= index {
                    return Ok(run);
                }
            }
        }
        decode(self.index.first(Table::Entries, &key[..]..=&[0xff; 8][..])?, "an entry")
    }

    fn in_memory(&self) -> impl DoubleEndedIterator<Item = &Recent> {
        [&self.recent, &*self.leaving].into_iter()
    }
}

fn decode<T: DeserializeOwned>(row: Option<Bytes>, what: &str) -> Result<T, Error> {
    row.and_then(|row| postcard::from_bytes(&row).ok()).ok_or_else(|| wrong_row(what))
}

pub(crate) fn wrong_row(what: &str) -> Error {
    Error::Index(format!("the row for {what} is missing or wrong"))
}
