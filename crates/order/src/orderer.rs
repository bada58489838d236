//! The ordering rule, as one replica follows it.

mod hashed_acks;
mod transitions;
mod withholding;

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use lockstep_clock::{Lamport, LamportClock, ReplicaId, Stamp, Vector};
use serde::{Deserialize, Serialize};

use crate::batch::Header;
use crate::hold_back::HoldBack;
use crate::queue::Queue;
use crate::{Batch, BatchHash, Epoch, Epochs, Frontier, Stance, Violation};

/// How far a batch's Lamport time may be above this replica's clock. A batch is received after all
/// that its origin had seen, so an honest one is barely above. The limit keeps one bad message from
/// using up the clock's range.
const MAX_LEAP: u64 = 1 << 16;

/// A cumulative acknowledgement: all that the sender has applied, and the head of its queue.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Ack {
    /// The epoch in which it was given.
    pub epoch: Epoch,
    /// The batches that it covers.
    pub counts: Vector,
}

/// One replica's side of the protocol.
///
/// A member begins each epoch by *starting*: it takes batches, but neither stamps nor acknowledges,
/// because its disk may have lost something that it once promised. Once it has stored every batch
/// in its peers' [statuses](Self::handle_status), [`start`](Self::start) lets it run.
///
/// After any `handle_*` call or [`stamp`](Self::stamp):
///
/// 1. Write and sync [`unsynced`](Self::unsynced), call [`handle_synced`](Self::handle_synced),
///    and send this replica's own new batches to every peer. They may be sent before the sync only if
///    the replica [freezes](Self::freeze) after each restart.
/// 2. Apply what [`poll_apply`](Self::poll_apply) gives, until it gives `None`.
/// 3. Send what [`poll_ack`](Self::poll_ack) gives to every peer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Orderer {
    me: ReplicaId,
    epochs: Epochs,
    stance: Stance,
    /// The other members, if this replica is one.
    peers: BTreeMap<ReplicaId, Peer>,
    ack_window: NonZeroUsize,
    clock: LamportClock,

    // A batch moves through these in turn.
    hold_back: HoldBack,
    unsynced: Vec<Batch>,
    queue: Queue,
    /// This replica's last batches, while they are [kept out](Self::withhold) of the queue. They
    /// are on disk, but count neither as received nor as stored.
    withheld: Vec<Batch>,
    /// Withheld batches that have turned out to have no place in the order.
    voided: Vec<Batch>,

    /// Every batch that has left the hold-back.
    received: Frontier,
    /// The part of `received` that is on disk.
    stored: Vector,
    /// The part of `stored` that has left the queue.
    applied: Frontier,
    /// A prefix of the order that is known to have been applied, here or elsewhere.
    decided: Vector,
    /// Every batch that this replica has acknowledged in this epoch.
    acked: Vector,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Peer {
    acked: Vector,
    /// Its [hashed acks](Orderer::handle_hashed_ack) that cover batches which have not arrived.
    early_acks: Vec<(Vector, Vec<BatchHash>)>,
    /// What it had stored by its first status as a starting or running member, in this epoch and
    /// since its last restart.
    stored_at_first: Option<Vector>,
}

impl Orderer {
    /// A replica that has applied exactly `applied`. If `is_seated` is false, it is a follower even
    /// if its id is a member's. That is the case on a new disk that replaces a member's lost one.
    pub fn new(
        me: ReplicaId,
        epochs: Epochs,
        is_seated: bool,
        ack_window: NonZeroUsize,
        applied: Frontier,
    ) -> Self {
        let mut orderer = Self {
            me,
            epochs,
            stance: Stance::Following,
            peers: BTreeMap::new(),
            ack_window,
            clock: LamportClock::default(),
            hold_back: HoldBack::default(),
            unsynced: Vec::new(),
            queue: Queue::default(),
            withheld: Vec::new(),
            voided: Vec::new(),
            received: applied.clone(),
            stored: applied.counts().clone(),
            applied,
            decided: Vector::default(),
            acked: Vector::default(),
        };
        orderer.advance_clock();
        orderer.begin_epoch(is_seated);
        orderer.assert_invariants();
        orderer
    }

    /// Makes `payload` this replica's next batch. Gives `None` unless the replica is running.
    pub fn stamp(&mut self, payload: &[u8]) -> Option<Stamp> {
        if !self.is_running() {
            return None;
        }
        let stamp = Stamp::new(self.clock.tick()?, self.me);
        debug_assert!(stamp > self.received.highest(), "a new stamp is above all that came before");
        let mut vector = self.received.counts().clone();
        vector.raise(self.me, vector.get(self.me) + 1);
        let previous = self.received.last_hash(self.me);
        let header = Header { epoch: self.epochs.current(), stamp, vector, previous };
        self.admit(Batch::new(header, payload));
        Some(stamp)
    }

    /// Takes a batch from a peer or from the log, in any order and any number of times.
    pub fn handle_batch(&mut self, batch: Batch) -> Result<(), Violation> {
        if !self.epochs.admits(&batch) {
            return Ok(());
        }
        self.receive(batch)?;
        while let Some(batch) = self.hold_back.release(&self.received) {
            self.receive(batch)?;
        }
        self.count_early_acks();
        Ok(())
    }

    fn receive(&mut self, batch: Batch) -> Result<(), Violation> {
        if batch.is_within(self.received.counts()) {
            return self.received.check_last(batch.origin(), batch.count(), batch.hash());
        }
        if self.withheld.first() == Some(&batch) {
            self.reinstate(1);
        } else if self.received.is_ready_for(&batch) {
            self.check_next(&batch)?;
            self.admit(batch);
        } else {
            self.hold_back.insert(batch);
        }
        Ok(())
    }

    fn check_next(&self, batch: &Batch) -> Result<(), Violation> {
        self.received.check_last(batch.origin(), batch.count() - 1, batch.previous())?;
        let (stamp, applied) = (batch.stamp(), self.applied.highest());
        if self.is_running() && batch.origin() == self.me {
            Err(Violation::Impostor { stamp })
        } else if stamp <= applied {
            Err(Violation::Late { stamp, applied })
        } else if stamp.time.get().saturating_sub(self.clock.now().get()) > MAX_LEAP {
            Err(Violation::Leap { stamp })
        } else {
            Ok(())
        }
    }

    fn admit(&mut self, batch: Batch) {
        self.void_if(|first| first.origin() == batch.origin());
        self.received.extend(&batch);
        self.advance_clock();
        self.unsynced.push(batch);
        self.assert_invariants();
    }

    /// Moves the clock past every stamp, and also on by one for each batch. Without the second rule,
    /// a site whose clock got ahead would stay ahead, and each of its batches would wait for batches
    /// that other sites stamped later.
    fn advance_clock(&mut self) {
        self.clock.observe(self.received.highest().time);
        self.clock.observe(Lamport::new(self.received.counts().total()));
    }

    /// The batches that must be written next, causes first.
    pub fn unsynced(&self) -> &[Batch] {
        &self.unsynced
    }

    /// Notes that all of [`unsynced`](Self::unsynced) is on disk, which lets it into the queue.
    pub fn handle_synced(&mut self) {
        for batch in self.unsynced.drain(..) {
            self.stored.raise(batch.origin(), batch.count());
            self.queue.insert(batch);
        }
        self.assert_invariants();
    }

    /// This replica's ack as it stands, or `None` unless it is running.
    pub fn ack(&self) -> Option<Ack> {
        let mut counts = self.applied.counts().clone();
        for batch in self.queue.iter().take(self.ack_window.get()) {
            counts.raise(batch.origin(), batch.count());
        }
        self.is_running().then_some(Ack { epoch: self.epochs.current(), counts })
    }

    /// This replica's ack, if it covers something that no earlier one did.
    pub fn poll_ack(&mut self) -> Option<Ack> {
        let ack = self.ack().filter(|ack| !self.acked.covers(&ack.counts))?;
        self.acked.merge(&ack.counts);
        self.assert_invariants();
        Some(ack)
    }

    /// Takes a peer's ack, and tells whether it covered anything new.
    pub fn handle_ack(&mut self, from: ReplicaId, ack: &Ack) -> bool {
        match self.peers.get_mut(&from) {
            Some(peer) if ack.epoch == self.epochs.current() && !peer.acked.covers(&ack.counts) => {
                peer.acked.merge(&ack.counts);
                true
            }
            _ => false,
        }
    }

    /// Takes the head of the queue once every member has acknowledged it, or it is already decided.
    pub fn poll_apply(&mut self) -> Option<Batch> {
        let head = self.queue.head()?;
        if !self.is_acked_by_all(head) && !self.is_already_decided(head) {
            return None;
        }
        let head = self.queue.pop_head()?;
        self.applied.extend(&head);
        self.void_if(|first| first.stamp() < head.stamp());
        self.assert_invariants();
        Some(head)
    }

    /// The usual way. This replica's own ack is implied: it is running, and `head` is its head.
    fn is_acked_by_all(&self, head: &Batch) -> bool {
        self.is_running() && self.peers.iter().all(|(&id, peer)| self.has_acked(id, peer, head))
    }

    /// The way of a replay, of a replica that catches up, and of the end of an epoch. `head` is in the
    /// last cut, or in a prefix that was applied somewhere. That whole set must be stored here, or
    /// one of its missing batches might sort before `head`.
    fn is_already_decided(&self, head: &Batch) -> bool {
        let mut prefixes = self.epochs.last_cut().into_iter().chain([&self.decided]);
        prefixes.any(|prefix| head.is_within(prefix) && self.stored.covers(prefix))
    }

    /// The peers that keep the head of the queue from being applied.
    pub fn awaited(&self) -> impl Iterator<Item = ReplicaId> + '_ {
        let head = self.queue.head();
        self.peers
            .iter()
            .filter(move |&(&id, peer)| head.is_some_and(|head| !self.has_acked(id, peer, head)))
            .map(|(&id, _)| id)
    }

    /// The members, this one included, whose acks of a queued batch count so far.
    pub fn acks_of(&self, batch: &Batch) -> impl Iterator<Item = ReplicaId> {
        let peers = self.peers.iter().filter(|&(&id, peer)| self.has_acked(id, peer, batch));
        peers.map(|(&id, _)| id).chain(batch.is_within(&self.acked).then_some(self.me))
    }

    /// Whether the peer's ack of `head` counts. An ack can overtake the peer's own batches, and one
    /// of those may sort before `head`. So the ack counts only once those batches are stored here.
    fn has_acked(&self, id: ReplicaId, peer: &Peer, head: &Batch) -> bool {
        head.is_within(&peer.acked) && self.stored.get(id) >= peer.acked.get(id)
    }

    /// Notes that some replica had applied exactly `prefix`, as the log or a peer says. Those batches
    /// need no more acks. The call is ignored unless they have all been received.
    pub fn handle_decided(&mut self, prefix: &Vector) {
        if self.received.counts().covers(prefix) {
            self.decided.merge(prefix);
        }
    }

    /// Whether the replica stamps and acknowledges.
    pub fn is_running(&self) -> bool {
        self.stance == Stance::Running
    }

    /// This replica's part in the current epoch.
    pub fn stance(&self) -> Stance {
        self.stance
    }

    /// The epochs so far.
    pub fn epochs(&self) -> &Epochs {
        &self.epochs
    }

    /// The queue, head first.
    pub fn queue(&self) -> impl Iterator<Item = &Batch> {
        self.queue.iter()
    }

    /// Every batch that was stamped here or has arrived with its causes, stored or not.
    pub fn received(&self) -> &Frontier {
        &self.received
    }

    /// Every batch that [`poll_apply`](Self::poll_apply) has given.
    pub fn applied(&self) -> &Frontier {
        &self.applied
    }

    /// Checks, in a debug build, what must be true whatever the peers have sent.
    fn assert_invariants(&self) {
        let (received, applied) = (self.received.counts(), self.applied.counts());
        debug_assert!(received.covers(&self.stored), "a batch is received before it is stored");
        debug_assert!(
            self.stored.covers(&self.acked),
            "a batch is stored before it is acknowledged"
        );
        debug_assert!(self.stored.covers(applied), "a batch is stored before it is applied");
        debug_assert_eq!(self.unsynced.is_empty(), *received == self.stored);
        debug_assert!(
            self.clock.now() >= self.received.highest().time,
            "the clock passes every stamp"
        );
        debug_assert!(
            self.withheld.first().is_none_or(|first| self.received.is_ready_for(first)),
            "the withheld batches follow this replica's received ones"
        );
        debug_assert!(
            !self.is_running() || self.epochs.is_covered_by(&self.stored),
            "a running member has stored every earlier epoch's cut"
        );
    }
}
