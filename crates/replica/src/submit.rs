//! The updates that clients have given to this replica, from their submission to their answer.

mod gathering;
mod work;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use lockstep_clock::Stamp;
use lockstep_ledger::Update;
use lockstep_order::{Batch, Orderer};
use lockstep_store::Error;

use self::gathering::{Gathering, Share};
pub use self::gathering::{Submission, Ticket};
pub use self::work::{MAX_POSTINGS_ASKED, TooMuchWork};
use crate::books::{Books, EntryOrRepeat, EntryReader, Results};
use crate::format::payload::{Head, Updates};
use crate::{Detail, Receipts, Settings};

/// While the cluster waits, a replica stores one more batch on each tick, up to this many.
const STALLED_BATCHES: usize = 32;

/// One receipt for each update, or `None` if they will never be applied through this replica.
type Answer = (Ticket, Option<Receipts>);

#[derive(Default)]
pub(crate) struct Submissions {
    // A submission moves through these in turn.
    gathering: Gathering,
    /// The submissions in each of this replica's batches that is not applied yet.
    stamped: BTreeMap<Stamp, Vec<Share>>,
    /// Those in the batch that is being applied.
    in_hand: Vec<Share>,
    answers: VecDeque<Answer>,

    head_at_last_tick: Option<Stamp>,
    /// Whether the head of the queue was the same at the last two ticks.
    is_head_overdue: bool,
    /// Whether the head was overdue at the last tick, and nothing has been applied or stamped since.
    is_stalled: bool,
}

impl Submissions {
    /// About how many postings the interest runs and reversals among `updates` ask for.
    pub(crate) fn postings_asked(
        &self,
        updates: &[Update],
        orderer: &Orderer,
        books: &Books,
    ) -> Result<Result<usize, TooMuchWork>, Error> {
        work::postings_asked((orderer, books), &self.gathering, updates)
    }

    /// Adds a submission to the next batch that has room.
    pub(crate) fn gather(&mut self, ticket: Ticket, submission: Submission, postings: usize) {
        self.gathering.add(ticket, submission, postings);
    }

    /// Answers a submission that goes into no batch.
    pub(crate) fn answer_at_once(&mut self, ticket: Ticket, receipts: Option<Receipts>) {
        self.answers.push_back((ticket, receipts));
    }

    /// Whether updates have gathered that should be stamped now. A batch beyond the ack window could
    /// not be acknowledged yet, so its updates go on gathering. One extra batch keeps the links busy, if it is
    /// large enough to be worth a sync of its own.
    pub(crate) fn is_batch_due(&self, settings: &Settings) -> bool {
        let window = settings.ack_window.get();
        let has_extra = self.is_stalled || self.gathering.has_at_least(settings.least_extra_batch);
        let limit = if self.is_stalled { window.max(STALLED_BATCHES) } else { window };
        !self.gathering.is_empty() && self.stamped.len() < limit + usize::from(has_extra)
    }

    /// Makes the first updates that have gathered a batch with this `head`. Gives that batch, and its
    /// updates as they were before they were encoded.
    pub(crate) fn stamp<'a>(
        &mut self,
        orderer: &'a mut Orderer,
        head: Head,
    ) -> Option<(&'a Batch, Updates)> {
        let stamp = orderer.stamp(self.gathering.first()?.finish(head))?;
        let (draft, shares) = self.gathering.pop_first()?;
        self.stamped.insert(stamp, shares);
        self.is_stalled = false;
        Some((orderer.unsynced().last()?, draft.updates))
    }

    /// Whether this run stamped the batch with this stamp, which is still in the queue.
    pub(crate) fn is_own(&self, stamp: Stamp) -> bool {
        self.stamped.contains_key(&stamp)
    }

    /// Notes that a batch has left the queue to be applied. If this run stamped it, this gives room for
    /// its results.
    pub(crate) fn handle_begun(&mut self, stamp: Stamp) -> Option<Results> {
        self.is_stalled = false;
        self.in_hand = self.stamped.remove(&stamp)?;
        Some(Results::new(self.in_hand.iter().all(|share| share.detail == Detail::Brief)))
    }

    /// Notes that the batch in hand is applied. If this run stamped it, `results` makes its answers.
    pub(crate) fn handle_applied(
        &mut self,
        results: Vec<EntryOrRepeat>,
        mut reader: EntryReader,
    ) -> Result<(), Error> {
        let mut results = results.into_iter();
        for Share { ticket, updates, detail } in std::mem::take(&mut self.in_hand) {
            let receipts = reader.receipts((&mut results, updates), detail)?;
            self.answers.push_back((ticket, Some(receipts)));
        }
        Ok(())
    }

    /// Gathers the submissions in these batches again, ahead of all others. The batches must be this
    /// replica's last, and must never be applied.
    pub(crate) fn gather_again(&mut self, batches: &[Batch]) {
        for batch in batches.iter().rev() {
            if let Some(updates) = Updates::of(batch)
                && let Some(shares) = self.stamped.remove(&batch.stamp())
            {
                self.gathering.put_first(updates, shares);
            }
        }
    }

    /// Gives up the submissions whose batch the orderer has dropped. Those that are still gathering
    /// are given up too if they would now be out of order, or unless they `may_wait`.
    pub(crate) fn forget_dropped(&mut self, orderer: &Orderer, may_wait: bool, void: &[Batch]) {
        let kept = orderer.queue().chain(orderer.unsynced()).chain(orderer.withheld());
        let mut kept: BTreeSet<_> = kept.map(Batch::stamp).collect();
        // The batch that has replaced a void one may have the same stamp.
        void.iter().for_each(|batch| _ = kept.remove(&batch.stamp()));
        let missed = self.stamped.extract_if(.., |stamp, _| !kept.contains(stamp));
        let mut dropped: Vec<_> = missed.flat_map(|(_, shares)| shares).collect();
        if !dropped.is_empty() || !may_wait {
            dropped.extend(self.gathering.abandon());
        }
        self.answers.extend(dropped.into_iter().map(|share| (share.ticket, None)));
    }

    pub(crate) fn handle_tick(&mut self, head: Option<Stamp>) {
        let before = std::mem::replace(&mut self.head_at_last_tick, head);
        self.is_head_overdue = head.is_some() && head == before;
        self.is_stalled = self.is_head_overdue;
    }

    pub(crate) fn is_head_overdue(&self) -> bool {
        self.is_head_overdue
    }

    /// Drops the next answer if it is to the replica's own expiries, and tells whether it was.
    pub(crate) fn poll_own_answer(&mut self) -> bool {
        self.answers.pop_front_if(|(ticket, _)| *ticket == Ticket::OWN).is_some()
    }

    /// The next answer. One that has receipts is kept back unless `may_confirm`.
    pub(crate) fn poll_answer(&mut self, may_confirm: bool) -> Option<Answer> {
        self.answers.pop_front_if(|(_, receipts)| may_confirm || receipts.is_none())
    }
}
