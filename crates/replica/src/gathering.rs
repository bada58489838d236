//! Submissions on their way into a batch.

use std::collections::VecDeque;

use lockstep_ledger::Update;

use crate::Detail;
use crate::payload::Draft;

/// A batch takes no further submission once it has this much. A submission is never split.
/// Nothing is sent while a batch is being applied, so a larger one brings a busy replica nearer
/// to being left out.
const FULL_UPDATES: usize = 4096;
const FULL_BYTES: usize = 1 << 20;

/// The driver's own number for a submission, which comes back with the answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(u64);

impl Ticket {
    /// For what the replica submits itself.
    pub(crate) const OWN: Self = Self(u64::MAX);

    /// The ticket with this number, which must be below `u64::MAX`.
    pub fn new(number: u64) -> Self {
        Self(number)
    }
}

/// Who waits for some of a batch's updates.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Claim {
    pub(crate) ticket: Ticket,
    pub(crate) updates: usize,
    pub(crate) detail: Detail,
}

/// The payloads of future batches, and whose updates they have.
#[derive(Debug, Default)]
pub(crate) struct Gathering(VecDeque<(Draft, Vec<Claim>)>);

impl Gathering {
    pub(crate) fn add(&mut self, ticket: Ticket, updates: Vec<Update>, detail: Detail) {
        let has_room = |(draft, _): &mut (Draft, _)| {
            draft.updates.all().len() < FULL_UPDATES && draft.len() < FULL_BYTES
        };
        let (mut draft, mut claims) = self.0.pop_back_if(has_room).unwrap_or_default();
        claims.push(Claim { ticket, updates: updates.len(), detail });
        draft.append(updates);
        self.0.push_back((draft, claims));
    }

    /// Gives up every submission.
    pub(crate) fn abandon(&mut self) -> impl Iterator<Item = Claim> {
        self.0.drain(..).flat_map(|(_, claims)| claims)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn first(&mut self) -> Option<&mut Draft> {
        self.0.front_mut().map(|(draft, _)| draft)
    }

    pub(crate) fn pop_first(&mut self) -> Option<(Draft, Vec<Claim>)> {
        self.0.pop_front()
    }
}
