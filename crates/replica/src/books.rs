//! The books: the ledger and its history. A running replica and a replay change them by the same steps.

mod apply;
mod entry;
mod feed;
mod history;
mod queued;
mod reader;
mod receipt;
mod statement;

use std::sync::Arc;

use lockstep_ledger::{Ledger, Update, UpdateId};
use lockstep_order::Orderer;
use lockstep_store::{Error, Index};

pub(crate) use self::apply::EntryOrRepeat;
pub use self::entry::{Entry, Relation};
pub use self::feed::{PendingFeed, PendingUpdate, QueuedBatch, Stage};
pub(crate) use self::history::RecentRows;
use self::history::{History, IdKey};
use self::queued::Queued;
pub(crate) use self::reader::EntryReader;
pub use self::receipt::{Detail, Receipt};
pub use self::statement::{Filter, Statement, StatementLine};
use crate::format::files::AppliedState;
use crate::format::record::Mark;
use crate::format::rows::{fenced_id, wrong_row};
use crate::{Digest, Fault, NodeId};

pub(crate) struct Books {
    state: AppliedState,
    history: History,
    queued: Queued,
    /// How much has been applied since the last checkpoint began, counted in updates.
    work: u64,
    checkpoint_every: u64,
}

impl Books {
    pub(crate) fn new(
        state: AppliedState,
        index: Arc<dyn Index>,
        node: NodeId,
        checkpoint_every: u64,
    ) -> Self {
        let (history, queued) = (History::new(index, node), Queued::default());
        Self { state, history, queued, work: 0, checkpoint_every }
    }

    pub(crate) fn state(&self) -> &AppliedState {
        &self.state
    }

    pub(crate) fn ledger(&self) -> &Ledger {
        &self.state.ledger
    }

    pub(crate) fn history(&self) -> &History {
        &self.history
    }

    pub(crate) fn queued(&mut self) -> &mut Queued {
        &mut self.queued
    }

    pub(crate) fn work(&self) -> u64 {
        self.work
    }

    pub(crate) fn is_checkpoint_due(&self) -> bool {
        self.work >= self.checkpoint_interval()
    }

    /// New history stays in memory until a checkpoint writes it, so applying may not get far ahead.
    pub(crate) fn must_await_checkpoint(&self) -> bool {
        self.work >= 2 * self.checkpoint_interval()
    }

    /// A checkpoint writes every account and hold, so checkpoints get rarer as the ledger grows.
    fn checkpoint_interval(&self) -> u64 {
        self.checkpoint_every.max(self.state.ledger.size() as u64 / 4)
    }

    /// Hands over the history that is in memory, to be written to the index.
    pub(crate) fn take_history(&mut self) -> (Arc<RecentRows>, Arc<dyn Index>) {
        self.work = 0;
        self.history.begin_writing()
    }

    /// Notes that the history which was last taken is in the index.
    pub(crate) fn handle_checkpointed(&mut self) {
        self.history.forget_written();
    }

    pub(crate) fn mark(&self, orderer: &Orderer) -> Mark {
        Mark { applied: orderer.applied().counts().clone(), digest: self.state.digest }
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

    /// The entry that has taken this id.
    pub(crate) fn index_of(&self, id: &UpdateId) -> Result<Option<u64>, Error> {
        self.index_under(self.history.key(id))
    }

    /// The entry that `update`, whose id has this `key`, would repeat.
    fn first_index_of(&self, update: &Update, key: IdKey) -> Result<Option<u64>, Error> {
        if let Some(id) = fenced_id(update)
            && let Some(index) = self.index_of(&id)?
        {
            return Ok(Some(index));
        }
        self.index_under(key)
    }

    fn index_under(&self, key: IdKey) -> Result<Option<u64>, Error> {
        Ok(self.history.index_of(key)?.filter(|&index| index <= self.state.index))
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
            && self.history.first_lines(account, index..=index)?.is_empty()
        {
            return Err(wrong_row("the last posting"));
        }
        self.state.last_spill.map(|index| self.history.part(index, 1)).transpose()?;
        Ok(())
    }
}
