//! All that the log determines. A running replica and a replay change it by the same steps.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockstep_clock::Stamp;
use lockstep_order::{Batch, Epochs, Orderer};
use lockstep_store::{Extent, Index, Position};

use crate::books::{Books, Judged};
use crate::history::{Recent, wrong_row};
use crate::payload::Decoded;
use crate::record::Mark;
use crate::{Digest, Fault};

/// What a batch costs to replay, in updates, apart from its updates and its bytes.
const BATCH_COST: u64 = 4;
const BYTES_PER_UPDATE: u64 = 256;

pub(crate) struct State {
    pub(crate) orderer: Orderer,
    pub(crate) books: Books,
    pub(crate) decoded: Decoded,
    /// Where each batch of the queue is in the log.
    extents: BTreeMap<Stamp, Extent>,
    /// How much has been applied since the last checkpoint began, counted in updates.
    pub(crate) work: u64,
    checkpoint_every: u64,
}

impl State {
    pub(crate) fn new(orderer: Orderer, books: Books, checkpoint_every: u64) -> Self {
        let (decoded, extents) = Default::default();
        Self { orderer, books, decoded, extents, work: 0, checkpoint_every }
    }

    pub(crate) fn is_checkpoint_due(&self) -> bool {
        self.work >= self.checkpoint_interval()
    }

    /// History waits in memory for a checkpoint, so applying may not run far ahead of one.
    pub(crate) fn must_await_checkpoint(&self) -> bool {
        self.work >= 2 * self.checkpoint_interval()
    }

    /// A checkpoint costs as much as there are accounts and holds, so they grow rarer as the ledger
    /// grows.
    fn checkpoint_interval(&self) -> u64 {
        self.checkpoint_every.max(self.books.totals.ledger.size() as u64 / 4)
    }

    /// Notes that `batch` ends at offset `end` of the frame at `frame`.
    pub(crate) fn locate(&mut self, batch: &Batch, frame: Position, end: usize) {
        let extent = Extent::new(frame, end - batch.bytes().len(), batch.bytes());
        self.extents.insert(batch.stamp(), extent);
    }

    /// Moves to a later epoch.
    pub(crate) fn adopt(&mut self, epochs: Epochs, is_seated: bool) -> Result<(), Fault> {
        self.orderer.handle_epochs(epochs, is_seated)?;
        let kept: BTreeSet<_> = self.orderer.queue().map(Batch::stamp).collect();
        self.extents.retain(|stamp, _| kept.contains(stamp));
        Ok(())
    }

    /// Applies the head of the queue, if it is due, and shows `each` what came of its updates.
    pub(crate) fn apply_next(&mut self, each: impl FnMut(Judged)) -> Result<Option<Batch>, Fault> {
        let Some(batch) = self.orderer.poll_apply() else {
            return Ok(None);
        };
        let extent = self.extents.remove(&batch.stamp()).expect("a queued batch is in the log");
        self.work += BATCH_COST + batch.bytes().len() as u64 / BYTES_PER_UPDATE;
        let updates = self.decoded.take(&batch).ok_or_else(|| wrong_row("a batch"))?;
        // An ordinary batch passes the point at which a checkpoint is awaited by less than this.
        let most_unwritten = self.checkpoint_interval() * 9 / 4;
        self.work += self.books.apply((&batch, &updates), extent, most_unwritten, each)?;
        Ok(Some(batch))
    }

    /// Hands over the history that is in memory, to be written to the index.
    pub(crate) fn take_history(&mut self) -> (Arc<Recent>, Arc<dyn Index>) {
        self.work = 0;
        self.books.history.begin_writing()
    }

    pub(crate) fn mark(&self) -> Mark {
        Mark { applied: self.orderer.applied().counts().clone(), digest: self.books.totals.digest }
    }

    /// Compares `theirs` with these books as they were at that point, if they have reached it.
    pub(crate) fn check(
        &self,
        theirs: &Mark,
        source: impl FnOnce() -> String,
    ) -> Result<(), Fault> {
        let Some((index, ours)) = self.digest_at(theirs.applied.total())? else { return Ok(()) };
        if ours != theirs.digest {
            return Err(Fault::Diverged {
                index,
                ours,
                theirs: theirs.digest,
                source_of_theirs: source(),
            });
        }
        Ok(())
    }

    /// The last index and the digest once `place` batches were applied, if so many are.
    pub(crate) fn digest_at(&self, place: u64) -> Result<Option<(u64, Digest)>, Fault> {
        let totals = &self.books.totals;
        Ok(match place {
            0 => Some((0, Digest::default())),
            _ if place == totals.batches => Some((totals.index, totals.digest)),
            _ if place > totals.batches => None,
            _ => self.books.history.applied(place).map(|row| Some((row.index, row.digest)))?,
        })
    }

    /// Where each batch of the queue is in the log, head first.
    pub(crate) fn extents(&self) -> &BTreeMap<Stamp, Extent> {
        &self.extents
    }

    /// The first frame that has a batch of the queue.
    pub(crate) fn oldest_queued(&self) -> Option<Position> {
        self.extents.values().map(Extent::frame).min()
    }
}
