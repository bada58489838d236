//! Updates that are not final: the queue as it stands, and a feed of what joins it and leaves it.
//!
//! Only a batch whose causes have arrived joins the queue, and a cause has a lower stamp than its
//! effect. So to go through whatever is new in stamp order never shows an effect before its cause.
//!
//! A feed only notes where its batches are in the log, and the replica keeps nothing for it. So
//! one that is read slowly misses nothing that is applied, and costs no memory.

use std::collections::{BTreeMap, VecDeque};

use lockstep_clock::{ReplicaId, Stamp, Vector};
use lockstep_ledger::{Rejection, Update};
use lockstep_order::{Batch, Epoch};
use lockstep_store::{Error, Extent};

use crate::finder::PAGE_WEIGHT;
use crate::history::{read_batch, wrong_row};
use crate::payload::{self, Updates};
use crate::{Fault, Replica, record};

/// A page counts this many bytes of a batch as it does a posting.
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
    /// How many it has.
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
pub struct Pending {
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

/// How far a feed has come. It is good for one run of one replica.
#[derive(Debug)]
pub struct PendingFeed {
    follows: bool,
    /// How many applied batches it is done with.
    place: u64,
    /// The batches that it has shown, and whose end it has yet to tell.
    open: BTreeMap<Stamp, Extent>,
    due: VecDeque<(Extent, News)>,
    /// How many bytes of the first due batch's updates it has told of.
    told: usize,
}

#[derive(Debug)]
enum News {
    Received,
    Dropped,
    /// With the indexes of its entries that are yet to be told.
    Applied(std::ops::Range<u64>),
}

impl Replica {
    /// The first `limit` batches of the queue.
    pub fn queue(&self, limit: usize) -> Vec<QueuedBatch> {
        let describe = |batch: &Batch| {
            let updates = Updates::of(batch).unwrap_or_default();
            QueuedBatch {
                stamp: batch.stamp(),
                vector: batch.vector().clone(),
                updates: updates.all().len(),
                first: updates.all().first().cloned(),
                acks: self.state.orderer.acks_of(batch).collect(),
            }
        };
        self.state.orderer.queue().take(limit).map(describe).collect()
    }

    /// A feed that begins with the queue as it is, and ends there unless it `follows`.
    pub fn begin_pending(&self, follows: bool) -> PendingFeed {
        let open = self.state.extents().clone();
        let due = open.values().map(|&extent| (extent, News::Received)).collect();
        PendingFeed { follows, place: self.state.books.totals.batches, open, due, told: 0 }
    }

    /// The feed's next news, of up to `limit` updates. There is none until the status changes again
    /// if this gives none.
    pub fn continue_pending(
        &self,
        feed: &mut PendingFeed,
        limit: usize,
    ) -> Result<Vec<Pending>, Fault> {
        let (mut page, mut room) =
            (Vec::new(), limit.saturating_mul(PAGE_WEIGHT * BYTES_PER_WEIGHT));
        let (books, mut finder) = (&self.state.books, self.finder());
        while page.len() < limit && room > 0 {
            if feed.due.is_empty() && feed.follows {
                self.find_news(feed)?;
            }
            let Some((extent, news)) = feed.due.front_mut() else { break };
            let batch = read_batch(&self.log, extent)?;
            let mut rest = &payload::split(&batch).1[feed.told..];
            while !rest.is_empty() && page.len() < limit && room > 0 {
                let before = rest.len();
                let update: Update = record::take(&mut rest).ok_or_else(|| wrong_row("a batch"))?;
                let size = before - rest.len();
                (feed.told, room) = (feed.told + size, room.saturating_sub(size));
                let stage = match news {
                    News::Received => Stage::Received,
                    News::Dropped => Stage::Dropped,
                    News::Applied(indexes) => {
                        match indexes.clone().next().map(|at| finder.at(at)).transpose()? {
                            Some(entry) if entry.update == update => {
                                indexes.start += 1;
                                Stage::Entered(entry.index, entry.outcome.err())
                            }
                            _ => Stage::Repeated({
                                let key = books.history.key(&update.id);
                                let first = books.first_index_of(&update, key)?;
                                first.ok_or_else(|| wrong_row("an id"))?
                            }),
                        }
                    }
                };
                let (epoch, stamp, vector) = (batch.epoch(), batch.stamp(), batch.vector().clone());
                page.push(Pending { stage, update, epoch, stamp, vector });
            }
            if rest.is_empty() {
                feed.due.pop_front();
                feed.told = 0;
            }
        }
        Ok(page)
    }

    /// Moves the feed past the next applied batch, or else up to the queue as it is.
    fn find_news(&self, feed: &mut PendingFeed) -> Result<(), Error> {
        let (books, queue) = (&self.state.books, self.state.extents());
        let dropped = |(_, extent)| (extent, News::Dropped);
        if feed.place == books.totals.batches {
            let gone = feed.open.extract_if(.., |stamp, extent| queue.get(stamp) != Some(extent));
            feed.due.extend(gone.map(dropped));
            let new =
                queue.iter().filter(|&(&stamp, &extent)| feed.open.insert(stamp, extent).is_none());
            feed.due.extend(new.map(|(_, &extent)| (extent, News::Received)));
            return Ok(());
        }
        let before = if feed.place == 0 { 0 } else { books.history.applied(feed.place)?.index };
        feed.place += 1;
        let applied = books.history.applied(feed.place)?;
        let stamp = read_batch(&self.log, &applied.batch)?.stamp();
        let passed_over = feed.open.extract_if(..=stamp, |_, extent| *extent != applied.batch);
        feed.due.extend(passed_over.map(dropped));
        if feed.open.remove(&stamp).is_none() {
            feed.due.push_back((applied.batch, News::Received));
        }
        feed.due.push_back((applied.batch, News::Applied(before + 1..applied.index + 1)));
        Ok(())
    }
}
