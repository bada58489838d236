//! The latest steps of the protocol at one replica, kept for people to look at.

use std::collections::VecDeque;

use lockstep_clock::{ReplicaId, Stamp, Vector};
use lockstep_order::Batch;

const KEPT: usize = 256;

/// What kind of step an [`Event`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventKind {
    /// A batch reached this replica's disk and joined its queue.
    Queued,
    /// A member's ack was given here, or arrived.
    Acked,
    /// A batch was applied.
    Applied,
}

/// One step.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// What happened.
    pub kind: EventKind,
    /// The batch's origin, or the member that acknowledged.
    pub member: ReplicaId,
    /// The batch's stamp; none for an ack.
    pub stamp: Option<Stamp>,
    /// The batch's vector timestamp, or what the ack covers.
    pub vector: Vector,
}

#[derive(Debug, Default)]
pub(crate) struct Trace(VecDeque<Event>);

impl Trace {
    pub(crate) fn batch(&mut self, kind: EventKind, batch: &Batch) {
        let (member, stamp) = (batch.origin(), Some(batch.stamp()));
        self.push(Event { kind, member, stamp, vector: batch.vector().clone() });
    }

    pub(crate) fn ack(&mut self, member: ReplicaId, counts: &Vector) {
        self.push(Event { kind: EventKind::Acked, member, stamp: None, vector: counts.clone() });
    }

    pub(crate) fn events(&self) -> impl Iterator<Item = &Event> {
        self.0.iter()
    }

    fn push(&mut self, event: Event) {
        if self.0.len() == KEPT {
            self.0.pop_front();
        }
        self.0.push_back(event);
    }
}
