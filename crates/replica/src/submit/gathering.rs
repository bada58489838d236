//! Submissions on their way into a batch.

use std::collections::VecDeque;

use lockstep_ledger::{ClientName, Update, UpdateList};

use crate::Detail;
use crate::format::payload::{Draft, Updates};

/// A batch takes no further submission once it has reached one of these sizes. A submission is never split.
/// Nothing is sent while a batch is being applied, so with larger batches a busy replica would be
/// more likely to be left out.
const FULL_UPDATES: usize = 4096;
const FULL_BYTES: usize = 1 << 20;
/// This counts only the postings that interest runs and reversals ask for.
const FULL_POSTINGS: usize = 1 << 16;

/// The driver's own number for a submission, which comes back with the answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(u64);

impl Ticket {
    /// The ticket for the expiries that the replica submits itself.
    pub(crate) const OWN: Self = Self(u64::MAX);

    /// The ticket with this number, which must be below `u64::MAX`.
    pub fn new(number: u64) -> Self {
        Self(number)
    }
}

/// Updates that are to be applied in this order, and answered together.
#[derive(Clone, Debug)]
pub struct Submission {
    pub(crate) updates: UpdateList,
    pub(crate) detail: Detail,
    client: Option<ClientName>,
}

impl Submission {
    /// Takes a `Vec` of updates, or [packed transfers](lockstep_ledger::PackedTransfers), which a cluster of
    /// version 1 treats as ordinary updates. `detail` says how much the receipts are to tell. The entries name the
    /// authenticated `client`.
    pub fn new(updates: impl Into<UpdateList>, detail: Detail, client: Option<ClientName>) -> Self {
        Self { updates: updates.into(), detail, client }
    }

    pub(crate) fn unpacked(self) -> Self {
        Self::new(self.updates.into_vec(), self.detail, self.client)
    }
}

/// One submission's share of a batch: its ticket, and how many updates it has.
#[derive(Clone, Copy, Debug)]
pub(super) struct Share {
    pub(super) ticket: Ticket,
    pub(super) updates: usize,
    pub(super) detail: Detail,
}

/// The payloads of future batches, and whose updates they have.
#[derive(Debug, Default)]
pub(super) struct Gathering(VecDeque<Gathered>);

#[derive(Debug, Default)]
struct Gathered {
    draft: Draft,
    shares: Vec<Share>,
    postings: usize,
}

impl Gathered {
    fn has_room(&mut self) -> bool {
        self.draft.updates.len() < FULL_UPDATES
            && self.draft.len() < FULL_BYTES
            && self.postings < FULL_POSTINGS
    }
}

impl Gathering {
    pub(super) fn add(
        &mut self,
        ticket: Ticket,
        Submission { updates, detail, client }: Submission,
        postings: usize,
    ) {
        let mut last = self.0.pop_back_if(Gathered::has_room).unwrap_or_default();
        let count = updates.len();
        last.shares.push(Share { ticket, updates: count, detail });
        last.draft.append_list(updates);
        client.into_iter().for_each(|client| last.draft.credit(count, client));
        last.postings += postings;
        self.0.push_back(last);
    }

    /// Makes `updates` a batch of their own, which is the next to be stamped.
    pub(super) fn put_first(&mut self, updates: Updates, shares: Vec<Share>) {
        self.0.push_front(Gathered { draft: updates.into(), shares, postings: FULL_POSTINGS });
    }

    /// Gives up every submission.
    pub(super) fn abandon(&mut self) -> impl Iterator<Item = Share> {
        self.0.drain(..).flat_map(|gathered| gathered.shares)
    }

    /// The updates that are not packed.
    pub(super) fn listed(&self) -> impl Iterator<Item = &Update> {
        self.0.iter().flat_map(|gathered| gathered.draft.updates.listed())
    }

    /// Whether the next batch has this many updates, or is full.
    pub(super) fn has_at_least(&self, updates: usize) -> bool {
        self.0.len() > 1 || self.0.iter().any(|first| first.draft.updates.len() >= updates)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn first(&mut self) -> Option<&mut Draft> {
        self.0.front_mut().map(|gathered| &mut gathered.draft)
    }

    pub(super) fn pop_first(&mut self) -> Option<(Draft, Vec<Share>)> {
        self.0.pop_front().map(|gathered| (gathered.draft, gathered.shares))
    }
}
