//! Looking at a replica.

use lockstep_clock::{ReplicaId, Vector};
use lockstep_ledger::{Ledger, UpdateId};
use lockstep_order::Epoch;

use crate::{Digest, Entry, Event, Fault, Replica, Roster};

/// The moment at which a linearizable read came.
#[derive(Clone, Debug)]
pub struct ReadPoint {
    round: u64,
    received: Vector,
}

/// Where a replica stands.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The index of the last entry.
    pub applied: u64,
    /// The digest of the entries up to that one.
    pub digest: Digest,
    /// The current epoch.
    pub epoch: Epoch,
    /// Whether it and every other member are there and have ended their start.
    pub is_ready: bool,
    /// How many batches are in its queue.
    pub queued: u64,
    /// The members that hold things up, or would if an update came.
    pub waiting_for: Vec<ReplicaId>,
}

impl Replica {
    /// Begins a linearizable read. Reads that begin in one turn share one round of reports.
    pub fn begin_read(&mut self) -> ReadPoint {
        self.wants_round = true;
        ReadPoint {
            round: self.round + 1,
            received: self.state.orderer.received().counts().clone(),
        }
    }

    /// Whether the books show every update that any replica had applied at `point`. Each of those
    /// needed this replica's ack, so it had been received here.
    pub fn has_reached(&self, point: &ReadPoint) -> bool {
        let applied = self.state.orderer.applied().counts();
        self.state.orderer.is_running()
            && self.peers.values().all(|peer| peer.answered >= point.round)
            && applied.covers(&point.received)
            && applied.covers(&self.held_at_start)
    }

    /// The accounts, as of the last entry.
    pub fn ledger(&self) -> &Ledger {
        &self.state.books.totals.ledger
    }

    /// The index of the last entry.
    pub fn applied(&self) -> u64 {
        self.state.books.totals.index
    }

    /// Up to `limit` entries, from index `from` on.
    pub fn entries(&self, from: u64, limit: usize) -> Result<Vec<Entry>, Fault> {
        Ok(self.state.books.entries(&self.log, from, limit)?)
    }

    /// The entry with this id.
    pub fn find(&self, id: &UpdateId) -> Result<Option<Entry>, Fault> {
        Ok(self.state.books.finder(&self.log).find(id)?)
    }

    /// The names of the replicas.
    pub fn roster(&self) -> Roster {
        self.identity.roster()
    }

    /// The latest steps of the protocol, oldest first.
    pub fn trace(&self) -> impl Iterator<Item = &Event> {
        self.trace.events()
    }

    /// Where this replica stands.
    pub fn status(&self) -> Status {
        let (orderer, totals) = (&self.state.orderer, &self.state.books.totals);
        let is_late = |id| {
            if orderer.is_running() {
                self.upkeep.is_head_overdue && orderer.awaited().any(|awaited| awaited == id)
            } else {
                orderer.unmatched().any(|unmatched| unmatched == id)
            }
        };
        let holds_up = self.peers.iter().filter(|&(&id, peer)| {
            let is_starting = orderer.is_running() && !peer.is_running;
            !peer.is_present()
                || is_starting
                || is_late(id)
                || peer.answered < self.upkeep.overdue_round
        });
        Status {
            applied: totals.index,
            digest: totals.digest,
            epoch: orderer.epoch(),
            is_ready: orderer.is_running()
                && self.peers.values().all(|peer| peer.is_present() && peer.is_running),
            queued: orderer.received().counts().total() - totals.batches,
            waiting_for: holds_up.map(|(&id, _)| id).collect(),
        }
    }
}
