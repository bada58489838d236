//! Where a node stands, and why it cannot serve.

use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::{Offset, ReplicaId, Stamp};
use lockstep_order::Stance;

use crate::peers::Peer;
use crate::{Charter, Digest, Hindrance, NodeId, Replica, Role};

/// Where a node stands.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The index of the last entry.
    pub applied: u64,
    /// The highest index that it has heard of.
    pub latest: u64,
    /// The digest of the entries up to that one.
    pub digest: Digest,
    /// The latest charter that it has adopted.
    pub charter: Arc<Charter>,
    /// What it is under that charter.
    pub role: Role,
    /// Whether it is a member, and all members are in reach and running. For a witness, whether it
    /// can vote.
    pub is_ready: bool,
    /// See [`Replica::has_read_lease`].
    pub has_read_lease: bool,
    /// How many batches it has applied.
    pub batches: u64,
    /// How many batches are in its queue.
    pub queued: u64,
    /// See [`Ledger::lock_requests_ended`](lockstep_ledger::Ledger::lock_requests_ended).
    pub lock_requests_ended: u64,
    /// Whether it is in the middle of an interest run over many accounts, or of the reversal of one.
    pub is_in_long_update: bool,
    /// The nodes that it waits for, or would wait for if an update came.
    pub waiting_for: Vec<ReplicaId>,
    /// What else is in the way.
    pub hindrance: Option<Hindrance>,
    /// The members whose free disk space is below their reserve. At cluster version 1, a replica knows
    /// that only of itself.
    pub short_of_disk: Vec<ReplicaId>,
    /// The other nodes that it has heard from just now.
    pub heard: Vec<ReplicaId>,
    /// The nodes that run on a data directory which does not hold their seat yet.
    pub unseated: Vec<ReplicaId>,
    /// Whether it must stay out of the register for now, since it may have forgotten votes.
    pub is_in_grace: bool,
    /// How often it has found that it may have been resumed from a snapshot of its memory. If it led
    /// the register before that, it must be elected again.
    pub fresh_starts: u64,
}

/// How another node keeps up with this one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerStatus {
    /// Which node.
    pub peer: ReplicaId,
    /// Whether the head of the queue waits for its ack.
    pub owes_ack: bool,
    /// How many entries it had yet to apply when it last reported. A witness has none to apply.
    pub entries_behind: u64,
    /// How its clock stands to this node's, once that has been measured.
    pub clock: Option<Offset>,
    /// Whether that has passed [`Settings::skew_warning`](crate::Settings::skew_warning).
    pub is_skewed: bool,
}

impl Replica {
    /// This data directory's identity.
    pub fn node(&self) -> NodeId {
        self.peers.own_node()
    }

    /// This node's name.
    pub fn name(&self) -> &str {
        &self.settings.me.name
    }

    /// The stamp at the head of the queue.
    pub fn head(&self) -> Option<Stamp> {
        self.orderer.queue().next().map(|head| head.stamp())
    }

    /// Whether it takes updates and linearizable reads, though they may have to wait.
    pub fn takes_updates(&self) -> bool {
        self.context().role() == Role::Member
    }

    /// How far the cluster's time is ahead of this node's clock, in microseconds.
    pub fn clock_correction(&self) -> i64 {
        self.time.correction(&self.peers)
    }

    /// How far the ledger's time is ahead of the cluster's clocks, if that is worth a warning.
    pub fn time_ahead(&self) -> Duration {
        self.time.ledger_lead(self.ledger(), &self.peers, self.settings.skew_warning)
    }

    /// How each other node keeps up.
    pub fn peer_statuses(&self) -> impl Iterator<Item = PeerStatus> {
        self.peers.others().map(|(id, peer)| {
            let report = peer.report().filter(|_| !self.charter().seats[&id].info().is_witness);
            PeerStatus {
                peer: id,
                owes_ack: self.orderer.awaited().any(|awaited| awaited == id),
                entries_behind: report
                    .map_or(0, |report| self.applied().saturating_sub(report.index)),
                clock: peer.clock_offset(self.time.reading()),
                is_skewed: peer.is_skewed(),
            }
        })
    }

    /// Whether every other node has reported from this node's epoch.
    #[doc(hidden)]
    pub fn do_all_know_the_epoch(&self) -> bool {
        self.peers.others().all(|(_, peer)| peer.report().is_some())
    }

    /// Where this node stands.
    pub fn status(&self) -> Status {
        let (context, state) = (self.context(), self.books.state());
        let (role, is_ready) = (context.role(), self.membership.is_ready(context));
        let is_serving = is_ready && role == Role::Member;
        Status {
            applied: state.index,
            latest: state.index.max(self.peers.highest_index()),
            digest: state.digest,
            charter: self.charter().clone(),
            role,
            is_ready,
            has_read_lease: self.has_read_lease(),
            batches: state.batches,
            queued: self.received().total() - state.batches + self.orderer.withheld().len() as u64,
            lock_requests_ended: self.ledger().lock_requests_ended(),
            is_in_long_update: self.books.is_in_task(),
            waiting_for: if role == Role::Removed { Vec::new() } else { self.waiting_for() },
            hindrance: if is_serving { None } else { self.membership.hindrance(context) },
            short_of_disk: context.members_short_of_disk().collect(),
            heard: self.peers.others().filter(|(_, it)| it.is_heard()).map(|(id, _)| id).collect(),
            unseated: self.unseated(),
            is_in_grace: self.membership.is_in_grace() || self.peers.is_checking_links(),
            fresh_starts: self.membership.fresh_starts(),
        }
    }

    fn unseated(&self) -> Vec<ReplicaId> {
        let linked = self.peers.others().filter_map(|(id, peer)| Some((id, peer.node()?)));
        let nodes = linked.chain([(self.settings.me.id, self.node())]);
        nodes.filter(|&(id, node)| !self.charter().seats_node(id, node)).map(|(id, _)| id).collect()
    }

    fn waiting_for(&self) -> Vec<ReplicaId> {
        if !self.charter().is_founded() {
            let absent = self.peers.others().filter(|(_, peer)| peer.fresh_report().is_none());
            return absent.map(|(id, _)| id).collect();
        }
        let is_waited_for = |&(id, peer): &(_, &Peer)| {
            let Some(report) = peer.fresh_report() else { return true };
            match self.orderer.stance() {
                Stance::Running => {
                    report.ack.is_none()
                        || peer.answers().latest_running < self.reads.overdue()
                        || (self.submissions.is_head_overdue()
                            && self.orderer.awaited().any(|awaited| awaited == id))
                }
                Stance::Starting => self.orderer.unmatched().any(|unmatched| unmatched == id),
                Stance::Frozen => report.status.stance != Stance::Frozen,
                _ => false,
            }
        };
        self.peers.other_members().filter(is_waited_for).map(|(id, _)| id).collect()
    }
}
