//! Submissions on their way into a batch.

use std::collections::VecDeque;

use lockstep_ledger::{Time, Update};

use crate::record::{self, TIME_BYTES};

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

/// The payload of a future batch, and whose updates it has.
#[derive(Debug)]
pub(crate) struct Draft {
    payload: Vec<u8>,
    /// Each submission, with its number of updates.
    pub(crate) submissions: Vec<(Ticket, usize)>,
    updates: usize,
}

impl Default for Draft {
    fn default() -> Self {
        Self { payload: vec![0; TIME_BYTES], submissions: Vec::new(), updates: 0 }
    }
}

impl Draft {
    pub(crate) fn payload_at(&mut self, time: Time) -> &[u8] {
        self.payload[..TIME_BYTES].copy_from_slice(&time.millis().to_le_bytes());
        &self.payload
    }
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

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn first(&mut self) -> Option<&mut Draft> {
        self.0.front_mut()
    }

    pub(crate) fn pop_first(&mut self) -> Option<Draft> {
        self.0.pop_front()
    }
}
