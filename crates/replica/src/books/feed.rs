//! Updates that are not final: the queue as it stands, and a feed of what joins it and leaves it.
//!
//! Only a batch whose causes have arrived joins the queue, and a cause has a lower stamp than its
//! effect. So a feed that goes through new batches in stamp order never shows an effect before its cause.
//!
//! A feed only notes where its batches are in the log, and the replica keeps nothing for it. So
//! a feed that is read slowly misses nothing that is applied, and costs no memory.

use std::collections::{BTreeMap, VecDeque};

use lockstep_clock::{ReplicaId, Stamp, Vector};
use lockstep_ledger::{Rejection, Update};
use lockstep_order::{Batch, Epoch, Orderer};
use lockstep_store::{Error, Extent, Log};

use super::Books;
use super::history::read_batch;
use super::reader::{EntryReader, PAGE_WEIGHT};
use crate::format::payload::{self, Updates};
use crate::format::rows::wrong_row;

/// This many bytes of a batch weigh as much in a page as one posting.
const BYTES_PER_WEIGHT: usize = 32;

/// A batch in the queue.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct QueuedBatch {
    /// Its place in the order.
    pub stamp: Stamp,
    /// Its vector timestamp.
    pub vector: Vector,
    /// Its first update.
    pub first: Option<Update>,
    /// How many updates it has.
    pub updates: usize,
    /// The members whose acks count so far.
    pub acks: Vec<ReplicaId>,
}

/// How far an update has come.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// It has been received, and is not final.
    Received,
    /// It is the entry with this index, and was rejected if there is a reason.
    Entered(u64, Option<Rejection>),
    /// Its id was taken by the entry with this index.
    Repeated(u64),
    /// Its batch missed the cut of its epoch, and is never applied.
    Dropped,
}

/// News of one update. A feed gives each as [`Stage::Received`], and then once more.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PendingUpdate {
    /// How far it has come.
    pub stage: Stage,
    /// What the client submitted.
    pub update: Update,
    /// The epoch of its batch.
    pub epoch: Epoch,
    /// The stamp of its batch.
    pub stamp: Stamp,
    /// The vector timestamp of its batch.
    pub vector: Vector,
}

/// How far a feed has come. It is valid only in one run of one replica.
#[derive(Debug)]
pub struct PendingFeed {
    follows: bool,
    /// How many applied batches it is done with.
    place: u64,
    /// The batches that it has shown as received, and not yet as applied or dropped.
    open: BTreeMap<Stamp, Extent>,
    due: VecDeque<(Extent, News)>,
    /// How many bytes of the first due batch's updates it has shown, and how many transfers of the packed block
    /// that begins there.
    shown: (usize, usize),
}

#[derive(Debug)]
enum News {
    Received,
    Dropped,
    /// With the indexes of the batch's entries that are yet to be shown.
    Applied(std::ops::Range<u64>),
}

impl QueuedBatch {
    pub(crate) fn new(batch: &Batch, orderer: &Orderer) -> Self {
        let updates = Updates::of(batch).unwrap_or_default();
        Self {
            stamp: batch.stamp(),
            vector: batch.vector().clone(),
            updates: updates.len(),
            first: updates.lists().next().map(|list| list.get(0).into_owned()),
            acks: orderer.acks_of(batch).collect(),
        }
    }
}

impl PendingFeed {
    pub(crate) fn new(books: &Books, follows: bool) -> Self {
        let open = books.queued.extents().clone();
        let due = open.values().map(|&extent| (extent, News::Received)).collect();
        Self { follows, place: books.state.batches, open, due, shown: (0, 0) }
    }

    pub(crate) fn next_page(
        &mut self,
        books: &Books,
        log: &Log,
        limit: usize,
    ) -> Result<Vec<PendingUpdate>, Error> {
        let (mut page, mut room) =
            (Vec::new(), limit.saturating_mul(PAGE_WEIGHT * BYTES_PER_WEIGHT));
        let mut reader = EntryReader::new(books, log);
        while page.len() < limit && room > 0 {
            if self.due.is_empty() && self.follows {
                self.find_news(books, log)?;
            }
            let Some((extent, news)) = self.due.front_mut() else { break };
            let batch = read_batch(log, extent)?;
            let bytes = payload::split(&batch).1;
            let (mut rest, mut unshown) = (&bytes[self.shown.0..], VecDeque::new());
            while self.shown.0 < bytes.len() && page.len() < limit && room > 0 {
                if unshown.is_empty() {
                    let some = payload::take_some(&mut rest).ok_or_else(|| wrong_row("a batch"))?;
                    unshown.extend(some.into_iter().skip(self.shown.1));
                }
                let update = unshown.pop_front().ok_or_else(|| wrong_row("a batch"))?;
                self.shown.1 += 1;
                if unshown.is_empty() {
                    let end = bytes.len() - rest.len();
                    (self.shown, room) = ((end, 0), room.saturating_sub(end - self.shown.0));
                }
                let stage = match news {
                    News::Received => Stage::Received,
                    News::Dropped => Stage::Dropped,
                    News::Applied(indexes) => {
                        match indexes.clone().next().map(|at| reader.at(at)).transpose()? {
                            Some(entry) if entry.update == update => {
                                indexes.start += 1;
                                Stage::Entered(entry.index, entry.outcome.err())
                            }
                            _ => Stage::Repeated({
                                books.first_index_of(&update)?.ok_or_else(|| wrong_row("an id"))?
                            }),
                        }
                    }
                };
                let (epoch, stamp, vector) = (batch.epoch(), batch.stamp(), batch.vector().clone());
                page.push(PendingUpdate { stage, update, epoch, stamp, vector });
            }
            if self.shown.0 == bytes.len() {
                self.due.pop_front();
                self.shown = (0, 0);
            }
        }
        Ok(page)
    }

    /// Moves the feed past the next applied batch, or else up to the queue as it is.
    fn find_news(&mut self, books: &Books, log: &Log) -> Result<(), Error> {
        let queue = books.queued.extents();
        let dropped = |(_, extent)| (extent, News::Dropped);
        if self.place == books.state.batches {
            let gone = self.open.extract_if(.., |stamp, extent| queue.get(stamp) != Some(extent));
            self.due.extend(gone.map(dropped));
            let new =
                queue.iter().filter(|&(&stamp, &extent)| self.open.insert(stamp, extent).is_none());
            self.due.extend(new.map(|(_, &extent)| (extent, News::Received)));
            return Ok(());
        }
        let before = if self.place == 0 { 0 } else { books.history.batch_row(self.place)?.index };
        self.place += 1;
        let applied = books.history.batch_row(self.place)?;
        let stamp = read_batch(log, &applied.batch)?.stamp();
        let passed_over = self.open.extract_if(..=stamp, |_, extent| *extent != applied.batch);
        self.due.extend(passed_over.map(dropped));
        if self.open.remove(&stamp).is_none() {
            self.due.push_back((applied.batch, News::Received));
        }
        self.due.push_back((applied.batch, News::Applied(before + 1..applied.index + 1)));
        Ok(())
    }
}
