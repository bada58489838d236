//! What has been applied, findable by id, by index, by account and by place in the order.
//!
//! Updates stay in the log. The tables say where they are, and have their outcomes.
//! New rows gather in memory until a checkpoint moves them to the index.

mod buffer;
mod ids;
mod lines;
mod postings;
mod recent_ids;
mod recent_lines;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use lockstep_ledger::StoredOutcome;
use lockstep_order::Batch;
use lockstep_store::{Error, Extent, Index, Log, Row, Table};
use serde::de::DeserializeOwned;

pub(super) use self::postings::Spill;
pub(crate) use self::recent_ids::IdKey;
use self::recent_ids::RecentIds;
use self::recent_lines::RecentLines;
use crate::NodeId;
use crate::format::codec;
use crate::format::highest_ids::HighestIds;
use crate::format::id_hasher::IdHasher;
use crate::format::rows::{BatchRow, BlockRow, nth_outcome, take_outcome, wrong_row};

/// Rows that are not in the index yet.
#[derive(Default)]
pub(crate) struct RecentRows {
    ids: RecentIds,
    blocks: BTreeMap<[u8; 8], Bytes>,
    batches: BTreeMap<[u8; 8], Bytes>,
    lines: RecentLines,
    postings: BTreeMap<[u8; 16], Bytes>,
    /// This is locked while the rows are being written.
    is_written: Mutex<bool>,
}

impl RecentRows {
    /// Writes the rows, unless another thread has done so or is doing so.
    pub(crate) fn write_to(&self, index: &dyn Index, progress: &dyn Fn()) -> Result<(), Error> {
        let mut is_written = self.is_written.lock().unwrap_or_else(PoisonError::into_inner);
        if *is_written {
            return Ok(());
        }
        self.ids.write_to(index, progress)?;
        let ingest = |table, rows: &mut dyn Iterator<Item = Row<'_>>| {
            index.ingest_with_progress(table, rows, progress)
        };
        for (table, rows) in [(Table::Entries, &self.blocks), (Table::Batches, &self.batches)] {
            ingest(table, &mut rows.iter().map(|(key, row)| (&key[..], &row[..])))?;
        }
        let mut postings = self.postings.iter().map(|(key, row)| (&key[..], &row[..]));
        ingest(Table::Postings, &mut postings)?;
        self.lines
            .write_with(progress, |rows| ingest(Table::Lines, rows))
            .map(|()| *is_written = true)
    }

    fn clear(&mut self) {
        let Self { ids, blocks, batches, lines, postings, is_written } = self;
        *is_written = Default::default();
        ids.clear();
        blocks.clear();
        batches.clear();
        lines.clear();
        postings.clear();
    }
}

/// The index, and the rows on their way into it. After a crash the index can be ahead of the ledger,
/// so callers never ask for more than is applied.
pub(crate) struct History {
    index: Arc<dyn Index>,
    id_hasher: IdHasher,
    highest_ids: HighestIds,
    /// The same for the ids that are no longer in memory, and for those together with `being_written`.
    /// So an id that has been overtaken by a few later ones needs no look at the index either.
    highest_stored: HighestIds,
    highest_handed_over: HighestIds,
    /// The rows that a checkpoint is writing, which are older than `recent`.
    being_written: Arc<RecentRows>,
    recent: RecentRows,
    /// Changes whenever rows leave memory.
    generation: u32,
}

impl History {
    pub(crate) fn new(index: Arc<dyn Index>, node: NodeId, highest_ids: HighestIds) -> Self {
        Self {
            index,
            id_hasher: IdHasher::new(node),
            highest_stored: highest_ids.clone(),
            highest_handed_over: highest_ids.clone(),
            highest_ids,
            being_written: Arc::default(),
            recent: RecentRows::default(),
            generation: 0,
        }
    }

    pub(crate) fn add_block(&mut self, last_index: u64, block: &BlockRow, outcomes: &[u8]) {
        let row = [&codec::encode(block), outcomes].concat();
        self.recent.blocks.insert(last_index.to_be_bytes(), row.into());
    }

    pub(crate) fn add_batch(&mut self, place: u64, row: &BatchRow) {
        self.recent.batches.insert(place.to_be_bytes(), codec::encode(row).into());
    }

    /// Writes all rows now, on this thread. The older rows go first, so the index never has a gap.
    #[cold]
    pub(super) fn flush(&mut self) -> Result<(), Error> {
        self.being_written.write_to(&*self.index, &|| {})?;
        self.recent.write_to(&*self.index, &|| {})?;
        self.recent.clear();
        self.highest_handed_over.clone_from(&self.highest_ids);
        self.forget_written();
        Ok(())
    }

    /// Hands over the recent rows for writing. They stay readable until [`Self::forget_written`],
    /// or until the next ones are handed over.
    pub(crate) fn begin_writing(&mut self) -> (Arc<RecentRows>, Arc<dyn Index>) {
        self.forget_written();
        self.highest_handed_over.clone_from(&self.highest_ids);
        let emptied = Arc::into_inner(std::mem::take(&mut self.being_written)).unwrap_or_default();
        self.being_written = Arc::new(std::mem::replace(&mut self.recent, emptied));
        (self.being_written.clone(), self.index.clone())
    }

    /// Drops the rows that have been written. Their memory is kept for the next rows, since getting
    /// it from the kernel again would cost more than filling it.
    pub(crate) fn forget_written(&mut self) {
        self.generation = self.generation.wrapping_add(1);
        self.highest_stored.clone_from(&self.highest_handed_over);
        match Arc::get_mut(&mut self.being_written) {
            Some(written) => written.clear(),
            None => self.being_written = Arc::default(),
        }
    }

    /// The row of the batch at `place` in the order, counted from 1.
    pub(crate) fn batch_row(&self, place: u64) -> Result<BatchRow, Error> {
        let key = place.to_be_bytes();
        match self.in_memory().find_map(|rows| rows.batches.get(&key)) {
            Some(row) => decode(Some(row.clone()), "a batch"),
            None => decode(self.index.get(Table::Batches, &key)?, "a batch"),
        }
    }

    pub(crate) fn batch(&self, log: &Log, place: u64) -> Result<Batch, Error> {
        read_batch(log, &self.batch_row(place)?.batch)
    }

    /// What entry `index` did. This needs nothing from the log.
    pub(crate) fn outcome(&self, index: u64) -> Result<StoredOutcome, Error> {
        let (block, outcomes) = self.block_row(index)?;
        nth_outcome(&outcomes, index - block.first_index)
    }

    /// The size of all outcomes in the block that has entry `index`.
    pub(crate) fn block_bytes(&self, index: u64) -> Result<usize, Error> {
        Ok(self.block_row(index)?.1.len())
    }

    /// The block that has entry `index`, and its updates' outcomes.
    pub(crate) fn block(
        &self,
        index: u64,
    ) -> Result<(BlockRow, Vec<Option<StoredOutcome>>), Error> {
        let (block, outcomes) = self.block_row(index)?;
        let mut rest = &outcomes[..];
        let all = std::iter::from_fn(|| (!rest.is_empty()).then(|| take_outcome(&mut rest)));
        Ok((block, all.collect::<Option<_>>().ok_or_else(|| wrong_row("an entry"))?))
    }

    /// The same block, with its outcomes still encoded.
    fn block_row(&self, index: u64) -> Result<(BlockRow, Bytes), Error> {
        let read = |row: &Bytes| {
            let mut rest = &row[..];
            let block =
                codec::take::<BlockRow>(&mut rest).filter(|block| block.first_index <= index)?;
            Some((block, row.slice_ref(rest)))
        };
        let key = index.to_be_bytes();
        if let Some(found) =
            self.in_memory().find_map(|rows| read(rows.blocks.range(key..).next()?.1))
        {
            return Ok(found);
        }
        let row = self.index.first(Table::Entries, &key[..]..=&[0xff; 8][..])?;
        row.as_ref().and_then(read).ok_or_else(|| wrong_row("an entry"))
    }

    /// The two sets of rows in memory, the newer first.
    fn in_memory(&self) -> impl DoubleEndedIterator<Item = &RecentRows> {
        [&self.recent, &*self.being_written].into_iter()
    }
}

pub(crate) fn read_batch(log: &Log, extent: &Extent) -> Result<Batch, Error> {
    Batch::decode(log.read(extent)?).map_err(|_| wrong_row("a batch"))
}

fn decode<T: DeserializeOwned>(row: Option<Bytes>, what: &str) -> Result<T, Error> {
    row.and_then(|row| postcard::from_bytes(&row).ok()).ok_or_else(|| wrong_row(what))
}
