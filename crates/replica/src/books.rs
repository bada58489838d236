//! The books: the ledger and its history. A running replica and a replay change them by the same steps.

mod apply;
mod applying;
mod enter;
mod entry;
mod feed;
mod footprint;
mod history;
mod packed;
mod prefetch;
mod progress;
mod queued;
mod reader;
mod receipt;
mod rows;
mod saving;
mod statement;
mod topics;
mod totals;
mod work;

use std::collections::BTreeMap;
use std::sync::Arc;

use lockstep_ledger::rows::View;
use lockstep_ledger::{Fate, Ledger, Time, Update, UpdateId};
use lockstep_order::Orderer;
use lockstep_store::tree::Tree;
use lockstep_store::{Disk, Error};

use self::applying::Applying;
pub(crate) use self::applying::{EntryOrRepeat, Results};
pub use self::entry::{Entry, Relation};
pub use self::feed::{PendingFeed, PendingUpdate, QueuedBatch, Stage};
use self::history::{History, IdKey};
use self::prefetch::{Parts, Prefetch};
pub use self::prefetch::{PrefetchJob, Prefetched};
use self::progress::Watchdog;
use self::queued::Queued;
pub(crate) use self::reader::EntryReader;
pub use self::receipt::{Detail, Receipt, Receipts, Stretch};
use self::rows::Rows;
pub(crate) use self::rows::Stored;
pub(crate) use self::saving::BooksWrite;
pub use self::statement::{Filter, Statement, StatementLine};
pub use self::topics::{Topic, TopicPage};
pub use self::totals::TotalsJob;
use self::work::Work;
use crate::format::files::{AppliedState, LEDGER, StoredLedger};
use crate::format::record::Mark;
use crate::format::rows::{fenced_id, wrong_row};
use crate::{Digest, Fault, NodeId, Settings};

pub(crate) struct Books {
    /// The index and the digest in it are those after the last whole batch.
    state: AppliedState,
    ledger: Ledger,
    rows: Rows,
    history: History,
    queued: Queued,
    applying: Option<Box<Applying>>,
    is_sliced: bool,
    prefetch: Prefetch,
    work: Work,
    watchdog: Watchdog,
}

impl Books {
    /// The books of directory `node`, as a checkpoint on `disk` has them.
    pub(crate) fn open(
        disk: Arc<dyn Disk>,
        (state, stored): (AppliedState, StoredLedger),
        node: NodeId,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let history = History::new(disk.clone().open_index()?, node, stored.highest_ids.clone());
        let (ledger, tree) = stored.open(disk, settings)?;
        Ok(Self {
            state,
            ledger,
            rows: Rows::new(tree),
            history,
            queued: Queued::default(),
            applying: None,
            is_sliced: false,
            prefetch: Prefetch::default(),
            work: Work::new(settings.checkpoint_every),
            watchdog: Watchdog::default(),
        })
    }

    pub(crate) fn state(&self) -> &AppliedState {
        &self.state
    }

    /// The part of the ledger that is in memory.
    pub(crate) fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// The whole ledger.
    pub(crate) fn view(&self) -> View<'_, Stored<'_>> {
        self.ledger.view(Stored::new(self.rows.tree(), None))
    }

    /// Up to `most` of the updates that end the leases and the holds whose time is up at `time`.
    pub(crate) fn poll_expiries(&mut self, time: Time, most: usize) -> Result<Vec<Update>, Error> {
        self.ledger.poll_expiries(&Stored::new(self.rows.tree(), None), time, most)
    }

    pub(crate) fn history(&self) -> &History {
        &self.history
    }

    pub(crate) fn queued(&mut self) -> &mut Queued {
        &mut self.queued
    }

    /// How much has been applied in this run, counted in updates.
    pub(crate) fn work(&self) -> u64 {
        self.work.total()
    }

    /// How many rows this run has looked for on disk.
    pub(crate) fn lookups(&self) -> u64 {
        self.rows.tree().lookups()
    }

    pub(crate) fn poll_prefetch(&mut self, orderer: &Orderer) -> Option<PrefetchJob> {
        if self.is_sliced {
            self.with_prefetch(|prefetch, parts| prefetch.is_head_ready(orderer, parts));
        }
        self.prefetch.poll_job()
    }

    pub(crate) fn handle_prefetched(&mut self, fetched: Prefetched) -> Result<(), Error> {
        self.prefetch.handle_fetched(fetched)
    }

    fn with_prefetch<T>(&mut self, act: impl FnOnce(&mut Prefetch, &mut Parts) -> T) -> T {
        let Self { prefetch, ledger, queued, rows, work, watchdog, .. } = self;
        act(prefetch, &mut Parts { ledger, queued, rows, work, watchdog })
    }

    pub(crate) fn mark(&self, orderer: &Orderer) -> Mark {
        Mark { applied: self.applied(orderer).clone(), digest: self.state.digest }
    }

    /// Compares another copy's mark with these books at the same place, if they have reached it.
    pub(crate) fn check_mark(
        &self,
        theirs: &Mark,
        source: impl FnOnce() -> String,
    ) -> Result<(), Fault> {
        match self.digest_at(theirs.applied.total())? {
            Some((index, ours)) if ours != theirs.digest => Err(Fault::Diverged {
                index,
                ours,
                theirs: theirs.digest,
                source_of_theirs: source(),
            }),
            _ => Ok(()),
        }
    }

    /// The last index and the digest after the first `place` batches, unless fewer are applied.
    pub(crate) fn digest_at(&self, place: u64) -> Result<Option<(u64, Digest)>, Error> {
        Ok(match place {
            0 => Some((0, Digest::default())),
            _ if place == self.state.batches => Some((self.state.index, self.state.digest)),
            _ if place > self.state.batches => None,
            _ => self.history.batch_row(place).map(|row| Some((row.index, row.digest)))?,
        })
    }

    pub(crate) fn is_reversed(&self, index: u64) -> Result<bool, Error> {
        Ok(self.index_of(&UpdateId::of_reversal(index))?.is_some())
    }

    /// What has become of an entry since.
    pub(crate) fn fate(&self, entry: &Entry) -> Result<Fate, Error> {
        let second_id = UpdateId::of_reversal(entry.index);
        match entry.outcome {
            Ok(_) => self.view().fate(&entry.update, &second_id, self.index_of(&second_id)?),
            Err(_) => Ok(Fate::default()),
        }
    }

    /// The entry that has taken this id.
    pub(crate) fn index_of(&self, id: &UpdateId) -> Result<Option<u64>, Error> {
        self.index_up_to(self.state.index, self.history.key(id.as_str()))
    }

    /// The entry that `update` would repeat.
    pub(crate) fn first_index_of(&self, update: &Update) -> Result<Option<u64>, Error> {
        self.first_index_up_to(self.state.index, (update, self.history.key(update.id.as_str())))
    }

    /// How many of `updates` can be applied next, if they may make only so many `entries`.
    ///
    /// An id that comes twice under different fencing tokens may make two entries. It is counted as
    /// two, so the answer is never too high.
    pub(crate) fn count_fitting(&self, updates: &[Update], entries: u64) -> Result<usize, Error> {
        let (mut fences, mut made) = (BTreeMap::<_, Vec<_>>::new(), 0);
        for (place, update) in updates.iter().enumerate() {
            let earlier = fences.entry(&update.id).or_default();
            let is_twin = earlier.iter().any(|it: &Option<_>| it.is_none() || *it == update.fence);
            if !is_twin && self.first_index_of(update)?.is_none() {
                if made == entries {
                    return Ok(place);
                }
                made += 1;
                earlier.push(update.fence);
            }
        }
        Ok(updates.len())
    }

    /// The same as [`first_index_of`](Self::first_index_of), among the entries up to index `last`.
    #[inline]
    fn first_index_up_to(
        &self,
        last: u64,
        (update, key): (&Update, IdKey),
    ) -> Result<Option<u64>, Error> {
        if let Some(id) = fenced_id(update)
            && let Some(index) = self.index_up_to(last, self.history.key(id.as_str()))?
        {
            return Ok(Some(index));
        }
        self.index_up_to(last, key)
    }

    #[inline]
    fn index_up_to(&self, last: u64, key: IdKey) -> Result<Option<u64>, Error> {
        Ok(self.history.index_of(key)?.filter(|&index| index <= last))
    }

    /// Checks that each table of the index reaches as far as the ledger does.
    pub(crate) fn check_index(&self) -> Result<(), Error> {
        let Ok(last_id) = &self.state.last_id.parse() else {
            return Ok(());
        };
        self.history.batch_row(self.state.batches)?;
        self.history.block(self.state.index)?;
        if self.index_of(last_id)? != Some(self.state.index) {
            return Err(wrong_row("the last id"));
        }
        if let Some((account, index)) = self.state.last_line
            && self.history.first_lines(account.into(), index..=index)?.is_empty()
        {
            return Err(wrong_row("the last posting"));
        }
        self.state.last_spill.map(|index| self.history.part(index, 1)).transpose()?;
        Ok(())
    }
}

impl StoredLedger {
    /// The ledger, and the tree on `disk` that backs it.
    pub(crate) fn open(
        self,
        disk: Arc<dyn Disk>,
        settings: &Settings,
    ) -> Result<(Ledger, Tree), Error> {
        let tree = Tree::open((disk, LEDGER), self.manifest, settings.tree_cache_bytes())?;
        let stored = Stored::new(&tree, None);
        Ok((Ledger::backed(self.summary, &stored, settings.row_cache_bytes())?, tree))
    }
}
