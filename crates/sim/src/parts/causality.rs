//! Works out happened-before without vectors, and checks `why` and the pending feed against it.
//!
//! A batch follows every batch that had been delivered to its origin when the origin stamped it, and
//! every batch that those follow.

use std::collections::{BTreeMap, BTreeSet};

use fixedbitset::FixedBitSet;
use lockstep_clock::Stamp;
use lockstep_order::Epoch;
use lockstep_replica::{
    Entry, EventKind, Fault, PendingFeed, PendingUpdate, Relation, Replica, Stage,
};

use super::observer::{Checked, Observer, Tally};
use crate::Control;
use crate::batch_id::BatchId;

/// Small, so that batches are split across pages.
const PAGE: usize = 5;

type Key = (Epoch, Stamp);
/// Batches, by their numbers.
type Set = FixedBitSet;

#[derive(Default)]
pub(crate) struct Causality {
    control: Option<Control>,
    numbers: BTreeMap<Key, usize>,
    /// What happened before each batch, unless its origin died before that could be seen.
    pasts: Vec<Option<Set>>,
    /// Batches that must have no entry. A feed showed them as dropped, or showed a batch that
    /// follows them without showing them first.
    without_entry: Set,
    /// The epochs and stamps that a resumed node has used a second time. Each stands for two batches,
    /// which cannot be told apart here.
    with_rival: Set,
}

/// Which batches have been delivered to one process, and which its pending feed has shown.
pub(crate) struct ProcessView {
    next_event: u64,
    delivered: Set,
    stamped: Option<Key>,
    feed: PendingFeed,
    shown: Set,
    pending: Vec<PendingUpdate>,
}

impl Causality {
    pub(crate) fn new(control: Option<Control>) -> Self {
        Self { control, ..Self::default() }
    }

    fn number(&mut self, key: Key) -> usize {
        *self.numbers.entry(key).or_insert_with(|| {
            self.pasts.push(None);
            self.pasts.len() - 1
        })
    }

    fn deliver(&mut self, key: Key, to: &mut Set) {
        let number = self.number(key);
        to.grow_and_insert(number);
        self.pasts[number].iter().for_each(|past| to.union_with(past));
    }

    /// Makes the view of a process, from the batches that its replica has applied and queued.
    pub(crate) fn begin_view(
        &mut self,
        replica: &Replica,
        observer: &mut Observer,
    ) -> Result<ProcessView, Fault> {
        observer.see(replica, replica.applied() + 1)?;
        let mut shown = Set::new();
        for entry in observer.log.iter().take(replica.applied() as usize) {
            self.deliver((entry.epoch, entry.stamp), &mut shown);
        }
        let mut delivered = shown.clone();
        for queued in replica.continue_pending(&mut replica.begin_pending(false), usize::MAX)? {
            self.deliver((queued.epoch, queued.stamp), &mut delivered);
        }
        let next_event = replica.trace().next_back().map_or(0, |event| event.serial + 1);
        let feed = replica.begin_pending(true);
        Ok(ProcessView { next_event, delivered, stamped: None, feed, shown, pending: Vec::new() })
    }

    /// Updates `view` and `applied` from the new events in the replica's trace. Gives `None` if the
    /// trace has already dropped some of those events.
    pub(crate) fn follow_trace(
        &mut self,
        (replica, is_resumed): (&Replica, bool),
        mut view: ProcessView,
        applied: &mut BTreeSet<BatchId>,
    ) -> Option<ProcessView> {
        let new: Vec<_> =
            replica.trace().rev().take_while(|event| event.serial >= view.next_event).collect();
        for event in new.into_iter().rev() {
            (event.serial == view.next_event).then(|| view.next_event += 1)?;
            let Some(key) = event.stamp.map(|stamp| (event.epoch, stamp)) else { continue };
            let rival = self.numbers.get(&key).filter(|_| is_resumed);
            if let (EventKind::Stamped, Some(&number)) = (event.kind, rival) {
                self.pasts[number] = None;
                self.with_rival.grow_and_insert(number);
            } else if event.kind == EventKind::Stamped {
                // After a loss, a stamp can be used again.
                self.numbers.remove(&key);
                view.stamped = Some(key);
            } else if event.kind == EventKind::Queued {
                if view.stamped.take_if(|stamped| *stamped == key).is_some() {
                    let number = self.number(key);
                    self.pasts[number] = Some(view.delivered.clone());
                }
                self.deliver(key, &mut view.delivered);
            } else if event.kind == EventKind::Applied {
                let count = event.vector.get(event.member);
                applied.insert(BatchId { epoch: key.0, stamp: key.1, count });
            }
        }
        Some(view)
    }

    /// Reads the pending feed until it has nothing new.
    pub(crate) fn read_feed(
        &mut self,
        replica: &Replica,
        view: &mut ProcessView,
        observer: &mut Observer,
        tally: &mut Tally,
    ) -> Result<(), Fault> {
        loop {
            let mut page = replica.continue_pending(&mut view.feed, PAGE)?;
            if page.is_empty() {
                let is_idle = replica.status().queued == 0;
                observer.expect(!is_idle || view.pending.is_empty(), || {
                    format!("left pending: {:?}", view.pending)
                });
                return Ok(());
            }
            if self.control == Some(Control::FeedReversed) {
                page.sort_by_key(|item| {
                    (item.stage != Stage::Received, std::cmp::Reverse(item.stamp))
                });
            }
            page.into_iter().for_each(|item| self.see_feed_item(item, view, observer, tally));
        }
    }

    fn see_feed_item(
        &mut self,
        item: PendingUpdate,
        view: &mut ProcessView,
        observer: &mut Observer,
        tally: &mut Tally,
    ) {
        let number = self.number((item.epoch, item.stamp));
        if item.stage == Stage::Received {
            let unshown = self.pasts[number].iter().flat_map(|past| past.difference(&view.shown));
            self.without_entry.extend(unshown);
            view.shown.grow_and_insert(number);
            return view.pending.push(item);
        }
        let is_same = |it: &PendingUpdate| {
            (it.epoch, it.stamp, &it.update) == (item.epoch, item.stamp, &item.update)
        };
        let was_pending =
            view.pending.iter().position(is_same).map(|at| view.pending.remove(at)).is_some();
        let entry = |index: &u64| observer.log.get(*index as usize - 1);
        let is_true = match &item.stage {
            Stage::Entered(index, rejection) => entry(index).is_some_and(|entry| {
                (entry.stamp, &entry.update, entry.outcome.as_ref().err())
                    == (item.stamp, &item.update, rejection.as_ref())
            }),
            Stage::Repeated(index) => {
                entry(index).is_some_and(|entry| entry.update.id == item.update.id)
            }
            _ => true,
        };
        observer.expect(was_pending && is_true, || format!("wrong news in a feed: {item:?}"));
        if item.stage == Stage::Dropped {
            self.without_entry.grow_and_insert(number);
            *tally.entry("drops in a pending feed").or_default() += 1;
        }
    }

    /// Checks what `why` says of every pair of entries.
    pub(crate) fn check(&mut self, log: &[Entry], tally: &mut Tally) -> Checked {
        let numbers: Vec<_> =
            log.iter().map(|entry| self.number((entry.epoch, entry.stamp))).collect();
        let relation = |a: &Entry, b: &Entry| match self.control {
            Some(Control::WhyByStamp) if a.index < b.index => Relation::Before,
            _ => a.relation_to(b),
        };
        let mut races = 0;
        for (at, (later, &number)) in log.iter().zip(&numbers).enumerate() {
            if self.without_entry.contains(number) && !self.with_rival.contains(number) {
                return Err(format!("a feed dropped this, or showed its effect first: {later:?}"));
            }
            let Some(past) = &self.pasts[number] else { continue };
            for (earlier, &cause) in log[..at].iter().zip(&numbers) {
                let is_cause = cause == number || past.contains(cause);
                let truth = if is_cause {
                    [Relation::Before, Relation::After]
                } else {
                    [Relation::Concurrent; 2]
                };
                if [relation(earlier, later), relation(later, earlier)] != truth {
                    return Err(format!("wrong why: {earlier:?} and {later:?} are {truth:?}"));
                }
                races += u64::from(!is_cause);
            }
        }
        *tally.entry("pairs of entries that raced").or_default() += races;
        Ok(())
    }
}
