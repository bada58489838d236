//! The latest steps of the protocol at one replica, kept for people to look at.

use std::collections::VecDeque;

use lockstep_clock::{ReplicaId, Stamp, Vector};
use lockstep_order::{Ack, Batch, Epoch};

const KEPT: usize = 256;

/// What kind of step an [`Event`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventKind {
    /// This replica stamped a batch. It had received every batch that it queues before that one.
    Stamped,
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
    /// Which step of this run it is, from 0.
    pub serial: u64,
    /// What happened.
    pub kind: EventKind,
    /// The batch's origin, or the member that acknowledged.
    pub member: ReplicaId,
    /// The epoch of the batch or the ack.
    pub epoch: Epoch,
    /// The batch's stamp; none for an ack.
    pub stamp: Option<Stamp>,
    /// The batch's vector timestamp, or what the ack covers.
    pub vector: Vector,
}

#[derive(Debug, Default)]
pub(crate) struct Trace(VecDeque<Event>);

impl Trace {
    pub(crate) fn batch(&mut self, kind: EventKind, batch: &Batch) {
        let (member, stamp, vector) = (batch.origin(), Some(batch.stamp()), batch.vector().clone());
        self.push(Event { serial: 0, kind, member, epoch: batch.epoch(), stamp, vector });
    }

    pub(crate) fn ack(&mut self, member: ReplicaId, ack: &Ack) {
        let (kind, vector) = (EventKind::Acked, ack.counts.clone());
        self.push(Event { serial: 0, kind, member, epoch: ack.epoch, stamp: None, vector });
    }

    pub(crate) fn events(&self) -> impl DoubleEndedIterator<Item = &Event> {
        self.0.iter()
    }

    fn push(&mut self, event: Event) {
        let serial = self.0.back().map_or(0, |last| last.serial + 1);
        if self.0.len() == KEPT {
            self.0.pop_front();
        }
        self.0.push_back(Event { serial, ..event });
    }
}
