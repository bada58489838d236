//! Reading the accounts and holds that queued batches name, before those batches are applied.
//!
//! This only saves time. Whatever is missing when an update is applied is read then.

use std::collections::BTreeSet;
use std::ops::Range;

use lockstep_clock::Stamp;
use lockstep_ledger::rows::RowKey;
use lockstep_ledger::{Ledger, UpdateList};
use lockstep_order::{Batch, Orderer};
use lockstep_store::Error;
use lockstep_store::tree::Tree;

use super::progress::{Progress, Watchdog};
use super::queued::Queued;
use super::rows::Rows;
use super::work::{LOOKUP_WORK, Work};
use crate::format::rows::wrong_row;

/// It looks this far into the queue: at so many batches, or up to the one that reaches so many bytes.
const BATCHES_AHEAD: usize = 64;
const BYTES_AHEAD: usize = 1 << 20;
/// A job notes its progress after this many rows.
const ROWS_AT_ONCE: usize = 8192;

#[derive(Default)]
pub(super) struct Prefetch {
    /// The queued batches that need no further prefetch.
    ready: BTreeSet<Stamp>,
    /// The batches whose holds have been read. They get one more job, for the holds' accounts.
    begun: BTreeSet<Stamp>,
    /// The batches that the current job is for, until its rows are loaded.
    under_way: Vec<Stamp>,
    /// That job, until the driver takes it.
    job: Option<PrefetchJob>,
    /// What it has read, until that is loaded.
    arrived: Option<Loading>,
    holds_up_write: bool,
    /// Whether no row has been lacking since the last batch that was looked at in full.
    is_all_cached: bool,
}

/// The other parts of the books, as far as a prefetch needs them.
pub(super) struct Parts<'a> {
    pub(super) ledger: &'a mut Ledger,
    pub(super) queued: &'a mut Queued,
    pub(super) rows: &'a mut Rows,
    pub(super) work: &'a mut Work,
    pub(super) watchdog: &'a Watchdog,
}

/// Some reading that may run on another thread while the replica goes on.
pub struct PrefetchJob {
    tree: Tree,
    keys: Vec<RowKey>,
    progress: Progress,
}

/// What a [`PrefetchJob`] has read.
pub struct Prefetched {
    result: Result<Loading, Error>,
}

struct Loading {
    keys: Vec<RowKey>,
    /// For each key that has a value, where that is in `bytes`.
    values: Vec<Option<Range<usize>>>,
    bytes: Vec<u8>,
    /// How many of the rows are in the ledger.
    loaded: usize,
}

impl PrefetchJob {
    /// Reads the rows. Give the result to [`handle_prefetched`](crate::Replica::handle_prefetched).
    pub fn run(self) -> Prefetched {
        let Self { tree, mut keys, progress } = self;
        RowKey::sort(&mut keys);
        let (mut values, mut bytes) = (vec![None; keys.len()], Vec::new());
        let mut chunks = keys.chunks(ROWS_AT_ONCE).zip(values.chunks_mut(ROWS_AT_ONCE));
        let result = chunks.try_for_each(|(keys, values)| {
            progress.note();
            tree.get_many(keys, |place, value| {
                values[place] = Some(bytes.len()..bytes.len() + value.len());
                bytes.extend_from_slice(value);
                progress.note();
            })
        });
        Prefetched { result: result.map(|()| Loading { keys, values, bytes, loaded: 0 }) }
    }
}

impl Prefetch {
    pub(super) fn is_under_way(&self) -> bool {
        !self.under_way.is_empty()
    }

    /// Tells whether a job is under way, and if so has its end go over to the tree that was just
    /// written. Going over sooner would let rows be dropped that are newer than what the job reads.
    pub(super) fn hold_up_write(&mut self) -> bool {
        self.holds_up_write = self.is_under_way();
        self.holds_up_write
    }

    /// Notes that an update has had to read a row itself.
    pub(super) fn handle_miss(&mut self) {
        self.is_all_cached = false;
    }

    /// Forgets the batches up to this stamp.
    pub(super) fn forget(&mut self, stamp: Stamp) {
        for stamps in [&mut self.ready, &mut self.begun] {
            stamps.extract_if(..=stamp, |_| true).for_each(drop);
        }
    }

    /// Whether the head of the queue need not wait for a prefetch. If the first batches lack more than
    /// a few rows, this plans a job for them.
    pub(super) fn is_head_ready(&mut self, orderer: &Orderer, books: &mut Parts) -> bool {
        if !books.ledger.lacks_any() {
            return true;
        }
        if !self.is_under_way() {
            self.plan(orderer, books);
        }
        orderer.queue().next().is_none_or(|head| self.ready.contains(&head.stamp()))
    }

    pub(super) fn poll_job(&mut self) -> Option<PrefetchJob> {
        self.job.take()
    }

    pub(super) fn handle_fetched(&mut self, fetched: Prefetched) -> Result<(), Error> {
        self.arrived = Some(fetched.result?).filter(|_| self.is_under_way());
        Ok(())
    }

    /// Loads a slice of what the last job has read, and tells whether there was any.
    pub(super) fn load_some(&mut self, books: &mut Parts) -> Result<bool, Error> {
        let Some(mut loading) = self.arrived.take() else { return Ok(false) };
        books.watchdog.progress().note();
        books.load(&mut loading, books.work.rows_at_once())?;
        if loading.loaded < loading.keys.len() {
            self.arrived = Some(loading);
            return Ok(true);
        }
        let leads_on = loading.keys.iter().any(RowKey::leads_on);
        for stamp in std::mem::take(&mut self.under_way) {
            if !leads_on || !self.begun.insert(stamp) {
                self.ready.insert(stamp);
            }
        }
        if std::mem::take(&mut self.holds_up_write) {
            books.rows.handle_written(books.ledger);
        }
        Ok(true)
    }

    /// Reads on this thread what `batch` lacks. That is quicker than one row at a time.
    pub(super) fn read_now(&mut self, batch: &Batch, books: &mut Parts) -> Result<(), Error> {
        if !books.ledger.lacks_any() {
            return Ok(());
        }
        let keys = self.lacking([batch], books);
        let mut loading = books.job(keys).run().result?;
        books.load(&mut loading, usize::MAX)
    }

    fn plan(&mut self, orderer: &Orderer, books: &mut Parts) {
        let mut bytes = 0;
        let has_room = |batch: &&Batch| {
            bytes += batch.bytes().len();
            bytes - batch.bytes().len() < BYTES_AHEAD
        };
        let ahead = orderer.queue().take(BATCHES_AHEAD).take_while(has_room);
        let batches = Vec::from_iter(ahead.filter(|it| !self.ready.contains(&it.stamp())));
        let (keys, stamps) =
            (self.lacking(batches.clone(), books), batches.into_iter().map(Batch::stamp));
        if keys.len() <= books.work.rows_read_in_place() {
            self.ready.extend(stamps);
        } else {
            self.under_way = stamps.collect();
            self.job = Some(books.job(keys));
        }
    }

    fn lacking<'a>(
        &mut self,
        batches: impl IntoIterator<Item = &'a Batch>,
        books: &mut Parts,
    ) -> Vec<RowKey> {
        let mut keys = Vec::new();
        for batch in batches {
            let add = |list: &UpdateList, keys: &mut _| match list {
                UpdateList::Listed(updates) => books.ledger.lacking(updates, keys),
                UpdateList::Packed(packed) => books.ledger.lacking_for(packed, keys),
            };
            // While nothing has been lacking, only the first block is looked at.
            let mut lists = books.queued.updates(batch).lists();
            lists.next().into_iter().for_each(|list| add(list, &mut keys));
            if !(self.is_all_cached && keys.is_empty()) {
                lists.for_each(|list| add(list, &mut keys));
                self.is_all_cached = keys.is_empty();
            }
        }
        keys
    }
}

impl Parts<'_> {
    fn job(&self, keys: Vec<RowKey>) -> PrefetchJob {
        let tree = self.rows.tree().clone();
        PrefetchJob { tree, keys, progress: self.watchdog.progress() }
    }

    /// Gives up to `most` further rows to the ledger.
    fn load(&mut self, loading: &mut Loading, most: usize) -> Result<(), Error> {
        let Loading { keys, values, bytes, loaded } = loading;
        self.ledger.trim();
        for (key, at) in keys.iter().zip(&*values).skip(*loaded).take(most) {
            let value = at.clone().map(|at| &bytes[at]);
            self.ledger.load(key, value).ok_or_else(|| wrong_row("an account or a hold"))?;
            self.work.add(LOOKUP_WORK);
            *loaded += 1;
        }
        Ok(())
    }
}
