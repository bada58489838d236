//! Submissions on their way into a batch.

use std::collections::VecDeque;

use lockstep_ledger::Update;

use crate::record;

/// A batch takes no further submission once it has this much. A submission is never split.
/// Nothing is sent while a batch is being applied, so a larger one brings a busy replica nearer
/// to being left out.
const FULL_UPDATES: usize = 4096;
const FULL_BYTES: usize = 1 << 20;

/// The driver's own number for a submission, which comes back with the answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(u64);

impl Ticket {
    /// The ticket with this number.
    pub fn new(number: u64) -> Self {
        Self(number)
    }
}

/// The payload of a future batch, and whose updates it has.
#[derive(Debug, Default)]
pub(crate) struct Draft {
    pub(crate) payload: Vec<u8>,
    /// Each submission, with its number of updates.
    pub(crate) submissions: Vec<(Ticket, usize)>,
    updates: usize,
}

#[derive(Debug, Default)]
pub(crate) struct Gathering(VecDeque<Draft>);

impl Gathering {
    pub(crate) fn add(&mut self, ticket: Ticket, updates: &[Update]) {
        let has_room =
            |draft: &mut Draft| draft.updates < FULL_UPDATES && draft.payload.len() < FULL_BYTES;
        let mut draft = self.0.pop_back_if(has_room).unwrap_or_default();
        for update in updates {
            record::put(&mut draft.payload, update);
        }
        draft.updates += updates.len();
        draft.submissions.push((ticket, updates.len()));
        self.0.push_back(draft);
    }

    /// Gives up every submission.
    pub(crate) fn abandon(&mut self) -> impl Iterator<Item = (Ticket, usize)> {
        self.0.drain(..).flat_map(|draft| draft.submissions)
    }

    pub(crate) fn first(&self) -> Option<&Draft> {
        self.0.front()
    }

    pub(crate) fn pop_first(&mut self) -> Option<Draft> {
        self.0.pop_front()
    }
}
