//! What a linearizable read waits for: a round of reports unless there is a lease, and some batches.

use lockstep_clock::Vector;
use lockstep_order::{Batch, Epoch, Orderer};

use crate::format::charter::majority;
use crate::peers::Peers;

/// The moment at which a linearizable read came.
#[derive(Clone, Debug)]
pub struct ReadPoint {
    round: u64,
    epoch: Epoch,
    /// The batches that may have been applied elsewhere, and may change what is read.
    awaited: Vector,
}

#[derive(Default)]
pub(crate) struct ReadRounds {
    latest: u64,
    /// Whether a read waits for a further round.
    is_wanted: bool,
    latest_at_last_tick: u64,
    /// The last round that began at least a tick ago.
    overdue: u64,
    /// The batches that were here when this replica began to run in the epoch. Every batch that it can
    /// have acknowledged in an earlier run or epoch is among them.
    received_at_start: Vector,
}

impl ReadRounds {
    /// Gives the point that a read must wait for. Reads that come in one turn share one round.
    pub(crate) fn join(&mut self, orderer: &Orderer) -> ReadPoint {
        self.is_wanted = true;
        let (epoch, awaited) = (orderer.epochs().current(), orderer.received().counts().clone());
        ReadPoint { round: self.latest + 1, epoch, awaited }
    }

    pub(crate) fn ask_for_round(&mut self) {
        self.is_wanted = true;
    }

    /// Begins a round if a read waits for one, and tells whether it did.
    pub(crate) fn poll_begin(&mut self) -> bool {
        self.latest += u64::from(self.is_wanted);
        std::mem::take(&mut self.is_wanted)
    }

    pub(crate) fn latest(&self) -> u64 {
        self.latest
    }

    pub(crate) fn overdue(&self) -> u64 {
        self.overdue
    }

    pub(crate) fn handle_tick(&mut self) {
        self.overdue = std::mem::replace(&mut self.latest_at_last_tick, self.latest);
    }

    pub(crate) fn handle_started(&mut self, orderer: &Orderer) {
        self.received_at_start = orderer.received().counts().clone();
    }

    /// Whether this replica has applied every update that any replica had applied at `point`.
    ///
    /// Each such update needed this replica's ack, so it had been received here by then, unless a later
    /// epoch had begun. The round rules that out: every member has answered it without having frozen.
    /// So does a lease. If this replica has since moved to a later epoch itself, the update is in that
    /// epoch's cut.
    pub(crate) fn has_reached(&self, point: &ReadPoint, orderer: &Orderer, peers: &Peers) -> bool {
        let applied = orderer.applied().counts();
        orderer.is_running()
            && peers.other_members().all(|(_, peer)| peer.answers().latest_running >= point.round)
            && (point.epoch < orderer.epochs().current() || applied.covers(&point.awaited))
            && applied.covers(&self.received_at_start)
    }
}

impl ReadPoint {
    /// The point for a read under a lease. It waits for no round, and of the queue only for the batches up to
    /// the last that `matters`.
    pub(crate) fn under_lease(orderer: &Orderer, mut matters: impl FnMut(&Batch) -> bool) -> Self {
        let queue = Vec::from_iter(orderer.queue());
        let last = queue.into_iter().rfind(|batch| matters(batch));
        let awaited = last.map(|batch| (batch.origin(), batch.count())).into_iter().collect();
        Self { round: 0, epoch: orderer.epochs().current(), awaited }
    }

    /// Whether no later epoch can have begun by this point, since too few voters are left to decide one.
    pub(crate) fn was_current(&self, peers: &Peers) -> bool {
        let has_answered = |&(id, node): &(_, _)| {
            peers
                .get(id)
                .is_none_or(|it| it.node() == Some(node) && it.answers().latest >= self.round)
        };
        let charter = peers.charter();
        charter.voters().filter(|voter| !has_answered(voter)).count() < majority(&charter.seats)
    }
}
