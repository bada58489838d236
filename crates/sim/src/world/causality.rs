//! Happened-before, worked out with no vector: a batch follows all that its origin had been
//! delivered when it stamped it, and all that those follow. `why` and the pending feed must agree.

use std::collections::BTreeMap;

use fixedbitset::FixedBitSet;
use lockstep_clock::Stamp;
use lockstep_order::Epoch;
use lockstep_replica::{Entry, EventKind, Fault, Pending, PendingFeed, Relation, Replica, Stage};

use super::losses::BatchId;
use super::{Checked, Control, World};

/// Small, so that batches are split across pages.
const PAGE: usize = 5;

type Key = (Epoch, Stamp);
/// Batches, by their numbers.
type Set = FixedBitSet;

#[derive(Default)]
pub(super) struct Causality {
    numbers: BTreeMap<Key, usize>,
    /// What happened before each batch, unless its origin died before that could be seen.
    pasts: Vec<Option<Set>>,
    /// Batches that had better have no entry: a feed dropped them, or showed an effect without them.
    void: Set,
}

/// What one process has been delivered, and what its feed has shown.
pub(super) struct Viewpoint {
    next_event: u64,
    delivered: Set,
    stamped: Option<Key>,
    feed: PendingFeed,
    shown: Set,
    unsettled: Vec<Pending>,
}

impl Causality {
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
}

impl World {
    /// Begins with what the replica has applied and queued.
    pub(super) fn viewpoint(&mut self, replica: &Replica) -> Result<Viewpoint, Fault> {
        self.observer.see(replica, replica.applied() + 1)?;
        let mut shown = Set::new();
        for entry in self.observer.log.iter().take(replica.applied() as usize) {
            self.causality.deliver((entry.epoch, entry.stamp), &mut shown);
        }
        let mut delivered = shown.clone();
        for queued in replica.continue_pending(&mut replica.begin_pending(false), usize::MAX)? {
            self.causality.deliver((queued.epoch, queued.stamp), &mut delivered);
        }
        let next_event = replica.trace().next_back().map_or(0, |event| event.serial + 1);
        let feed = replica.begin_pending(true);
        Ok(Viewpoint { next_event, delivered, stamped: None, feed, shown, unsettled: Vec::new() })
    }

    /// Takes in the replica's new steps. Gives `None` if they were more than its trace keeps.
    pub(super) fn follow_trace(
        &mut self,
        replica: &Replica,
        mut view: Viewpoint,
    ) -> Option<Viewpoint> {
        let new: Vec<_> =
            replica.trace().rev().take_while(|event| event.serial >= view.next_event).collect();
        for event in new.into_iter().rev() {
            (event.serial == view.next_event).then(|| view.next_event += 1)?;
            let Some(key) = event.stamp.map(|stamp| (event.epoch, stamp)) else { continue };
            if event.kind == EventKind::Stamped {
                // After a loss, a stamp can be used again.
                self.causality.numbers.remove(&key);
                view.stamped = Some(key);
            } else if event.kind == EventKind::Queued {
                if view.stamped.take_if(|stamped| *stamped == key).is_some() {
                    let number = self.causality.number(key);
                    self.causality.pasts[number] = Some(view.delivered.clone());
                }
                self.causality.deliver(key, &mut view.delivered);
            } else if event.kind == EventKind::Applied {
                let count = event.vector.get(event.member);
                self.losses.applied.insert(BatchId { epoch: key.0, stamp: key.1, count });
            }
        }
        Some(view)
    }

    /// Reads the pending feed for as long as it has news.
    pub(super) fn read_feed(
        &mut self,
        replica: &Replica,
        view: &mut Viewpoint,
    ) -> Result<(), Fault> {
        loop {
            let mut page = replica.continue_pending(&mut view.feed, PAGE)?;
            if page.is_empty() {
                let is_idle = replica.head().is_none();
                self.observer.expect(!is_idle || view.unsettled.is_empty(), || {
                    format!("left pending: {:?}", view.unsettled)
                });
                return Ok(());
            }
            if self.control == Some(Control::FeedReversed) {
                page.sort_by_key(|news| {
                    (news.stage != Stage::Received, std::cmp::Reverse(news.stamp))
                });
            }
            page.into_iter().for_each(|news| self.see_news(news, view));
        }
    }

    fn see_news(&mut self, news: Pending, view: &mut Viewpoint) {
        let number = self.causality.number((news.epoch, news.stamp));
        if news.stage == Stage::Received {
            let unshown =
                self.causality.pasts[number].iter().flat_map(|past| past.difference(&view.shown));
            self.causality.void.extend(unshown);
            view.shown.grow_and_insert(number);
            return view.unsettled.push(news);
        }
        let is_same = |it: &Pending| {
            (it.epoch, it.stamp, &it.update) == (news.epoch, news.stamp, &news.update)
        };
        let was_pending =
            view.unsettled.iter().position(is_same).map(|at| view.unsettled.remove(at)).is_some();
        let entry = |index: &u64| self.observer.log.get(*index as usize - 1);
        let is_true = match &news.stage {
            Stage::Entered(index, rejection) => entry(index).is_some_and(|entry| {
                (entry.stamp, &entry.update, entry.outcome.as_ref().err())
                    == (news.stamp, &news.update, rejection.as_ref())
            }),
            Stage::Repeated(index) => {
                entry(index).is_some_and(|entry| entry.update.id == news.update.id)
            }
            _ => true,
        };
        self.observer.expect(was_pending && is_true, || format!("wrong news in a feed: {news:?}"));
        if news.stage == Stage::Dropped {
            self.causality.void.grow_and_insert(number);
            self.count("drops in a pending feed");
        }
    }

    pub(super) fn check_causality(&mut self) -> Checked {
        let log = &self.observer.log;
        let numbers: Vec<_> =
            log.iter().map(|entry| self.causality.number((entry.epoch, entry.stamp))).collect();
        let relation = |a: &Entry, b: &Entry| match self.control {
            Some(Control::WhyByStamp) if a.index < b.index => Relation::Before,
            _ => a.relation_to(b),
        };
        let mut races = 0;
        for (at, (later, &number)) in log.iter().zip(&numbers).enumerate() {
            if self.causality.void.contains(number) {
                return Err(format!("a feed dropped this, or showed its effect first: {later:?}"));
            }
            let Some(past) = &self.causality.pasts[number] else { continue };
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
        *self.tally.entry("pairs of entries that raced").or_default() += races;
        Ok(())
    }
}
