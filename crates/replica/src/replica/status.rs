//! Where a node stands, and why it cannot serve.

use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::{Offset, ReplicaId, Stamp};
use lockstep_order::Stance;

use crate::peer::{Peer, is_wiped};
use crate::{Charter, Digest, Replica};

/// What a node is to its cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// A replica whose ack every update needs.
    Member,
    /// A replica that is new or was left out, and joins once it has caught up.
    Follower,
    /// A node that only votes on epochs.
    Witness,
    /// A node that an operator has removed.
    Removed,
}

/// What keeps a node from taking updates, apart from the members that it waits for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Hindrance {
    /// It has no charter yet.
    #[error("it has not met its cluster yet; the first start needs every founder")]
    Unfounded,
    /// It is blank, and is to join a cluster of which no node has answered.
    #[error(
        "it has not met its cluster yet. Unless one of its nodes dials this one, name a living node \
         under `members` in this one's file"
    )]
    Unjoined,
    /// It is a witness.
    #[error("it is a witness, and holds no ledger")]
    Witness,
    /// It has been removed.
    #[error("it has been removed from the cluster")]
    Removed,
    /// It is a follower that is well behind.
    #[error("it is catching up, and has applied {applied} of {of} entries")]
    CatchingUp {
        /// The index of its last entry.
        applied: u64,
        /// The highest that it has heard of.
        of: u64,
    },
    /// It is a follower that is not behind.
    #[error("it is not a member, and joins once it has kept up with all of them for a while")]
    Probation,
    /// It is a follower that hears no member.
    #[error("it is not a member, and reaches none of those that have the latest updates")]
    NoMember,
    /// The members cannot be changed.
    #[error("it reaches {reached} of the {needed} votes that it takes to change the members")]
    NoMajority {
        /// The voters that it is in touch with, itself included.
        reached: usize,
        /// How many make a majority.
        needed: usize,
    },
    /// There are too few members, or would be.
    #[error("min_copies is {0}, and fewer replicas are there")]
    TooFewCopies(usize),
    /// Its log is being repaired from this position on.
    #[error(
        "its log is being repaired, which needs another member; if none will come back, start it \
         with --accept-loss-at {0}"
    )]
    Damaged(u64),
    /// The operator has accepted a loss from this position on, but an epoch's cut is among it.
    #[error(
        "what its log has lost reaches into an earlier epoch; if no other replica has that, stop it \
         and run `lockstep member reset --force --accept-loss-at {0}`"
    )]
    CutLost(u64),
    /// Its directory is an older copy.
    #[error(
        "its data is an older copy, and only another member can tell what that lacks; if none has \
         more, give that up with `lockstep member reset`"
    )]
    RolledBack,
    /// The epoch is frozen.
    #[error("the members are being changed")]
    Changing,
    /// It has just started, and does not vote yet.
    #[error(
        "it has just started and may be an older copy, so it waits up to {grace:?} to hear from \
         {unheard}"
    )]
    #[non_exhaustive]
    InGrace {
        /// The names of the nodes that it has not heard from.
        unheard: String,
        /// See [`Settings::start_grace`](crate::Settings::start_grace).
        grace: Duration,
    },
    /// It hears every member, but one of them has lost touch with another or waits for it in vain.
    #[error("one member does not get through to another, or makes no progress")]
    Stalled,
}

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
    /// The latest charter that it has heard of.
    pub charter: Arc<Charter>,
    /// What it is under that charter.
    pub role: Role,
    /// Whether all members are there and running, and it is one. Of a witness: whether it can vote.
    pub is_ready: bool,
    /// How many batches it has applied.
    pub batches: u64,
    /// How many are in its queue.
    pub queued: u64,
    /// See [`Ledger::lock_requests_ended`](lockstep_ledger::Ledger::lock_requests_ended).
    pub lock_requests_ended: u64,
    /// The nodes that hold things up, or would if an update came.
    pub waiting_for: Vec<ReplicaId>,
    /// What else is in the way.
    pub hindrance: Option<Hindrance>,
    /// The other nodes that it has heard from just now.
    pub heard: Vec<ReplicaId>,
    /// The nodes that run on a data directory which does not hold their seat yet.
    pub unseated: Vec<ReplicaId>,
    /// Whether it must stay out of the register for now, since it may have forgotten votes.
    pub is_in_grace: bool,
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
    /// The stamp at the head of the queue.
    pub fn head(&self) -> Option<Stamp> {
        self.state.orderer.queue().next().map(|head| head.stamp())
    }

    /// How each other node keeps up.
    pub fn peer_statuses(&self) -> impl Iterator<Item = PeerStatus> {
        self.others().map(|(id, peer)| {
            let report =
                peer.report.as_ref().filter(|_| !self.charter().seats[&id].member.is_witness);
            PeerStatus {
                peer: id,
                owes_ack: self.state.orderer.awaited().any(|awaited| awaited == id),
                entries_behind: report
                    .map_or(0, |report| self.applied().saturating_sub(report.index)),
                clock: peer.clock.offset(self.reading),
                is_skewed: peer.is_skewed,
            }
        })
    }

    /// Whether it takes updates and linearizable reads, though they may have to wait.
    pub fn takes_updates(&self) -> bool {
        self.role() == Role::Member
    }

    /// Where this node stands.
    pub fn status(&self) -> Status {
        let totals = &self.state.books.totals;
        let is_ready = match self.role() {
            Role::Witness => {
                self.identity.is_seated()
                    && !self.restart.is_in_grace
                    && self.missing_majority().is_none()
            }
            _ => {
                self.state.orderer.is_running()
                    && self.has_enough_copies()
                    && self.change.broken_for.is_zero()
                    && self.are_fellows_running()
            }
        };
        Status {
            applied: totals.index,
            latest: self.latest(),
            digest: totals.digest,
            charter: self.charter().clone(),
            role: self.role(),
            is_ready,
            batches: totals.batches,
            queued: self.held().total() - totals.batches,
            lock_requests_ended: totals.ledger.lock_requests_ended(),
            waiting_for: self.waiting_for(),
            hindrance: if is_ready && self.takes_updates() { None } else { self.hindrance() },
            heard: self
                .others()
                .filter(|(_, peer)| peer.is_heard(&self.settings))
                .map(|(id, _)| id)
                .collect(),
            unseated: self.unseated(),
            is_in_grace: self.restart.is_in_grace,
        }
    }

    pub(super) fn are_fellows_running(&self) -> bool {
        let mut reports = self.fellows().map(|(_, peer)| peer.fresh_report(&self.settings));
        reports.all(|report| report.is_some_and(|report| report.ack.is_some()))
    }

    pub(super) fn has_enough_copies(&self) -> bool {
        self.charter().members().len() >= self.settings.min_copies
    }

    fn unseated(&self) -> Vec<ReplicaId> {
        let linked = self.others().filter_map(|(id, peer)| Some((id, peer.node()?)));
        let nodes = linked.chain([(self.me(), self.node())]);
        nodes.filter(|&(id, node)| !self.charter().seats_node(id, node)).map(|(id, _)| id).collect()
    }

    fn latest(&self) -> u64 {
        let reports = self.others().filter_map(|(_, peer)| peer.report.as_ref());
        reports.map(|report| report.index).fold(self.applied(), u64::max)
    }

    pub(super) fn role(&self) -> Role {
        let is_founder = self.charter().lineage().is_none() && !self.settings.joins;
        if self.charter().seats.get(&self.me()).is_none_or(|seat| seat.is_removed) {
            Role::Removed
        } else if self.settings.me.is_witness {
            Role::Witness
        } else if self.stance() != Stance::Following || is_founder {
            Role::Member
        } else {
            Role::Follower
        }
    }

    fn waiting_for(&self) -> Vec<ReplicaId> {
        let orderer = &self.state.orderer;
        if self.role() == Role::Removed {
            return Vec::new();
        }
        if self.charter().lineage().is_none() {
            let absent =
                self.others().filter(|(_, peer)| peer.fresh_report(&self.settings).is_none());
            return absent.map(|(id, _)| id).collect();
        }
        let holds_up = |&(id, peer): &(_, &Peer)| {
            let Some(report) = peer.fresh_report(&self.settings) else { return true };
            match self.stance() {
                Stance::Running => {
                    report.ack.is_none()
                        || peer.answered < self.upkeep.overdue_round
                        || (self.upkeep.is_head_overdue
                            && orderer.awaited().any(|awaited| awaited == id))
                }
                Stance::Starting => orderer.unmatched().any(|unmatched| unmatched == id),
                Stance::Frozen => report.standing.stance != Stance::Frozen,
                _ => false,
            }
        };
        self.fellows().filter(holds_up).map(|(id, _)| id).collect()
    }

    pub(super) fn hindrance(&self) -> Option<Hindrance> {
        let is_there = |(_, peer): &(_, &Peer)| peer.fresh_report(&self.settings).is_some();
        let (applied, of) = (self.applied(), self.latest());
        let present = self.fellows().filter(is_there).count();
        let needs_majority = self.settings.failover.is_some()
            || self.stance() == Stance::Frozen
            || self.fellows().any(is_wiped)
            || (self.stance() == Stance::Starting
                && present == self.fellows().count()
                && !(self.may_run_in_epoch() && self.knows_the_time()));
        Some(match self.role() {
            Role::Removed => Hindrance::Removed,
            _ if self.charter().lineage().is_none() && self.settings.joins => Hindrance::Unjoined,
            Role::Witness => Hindrance::Witness,
            _ if self.charter().lineage().is_none() => Hindrance::Unfounded,
            Role::Follower if applied < of => Hindrance::CatchingUp { applied, of },
            Role::Follower if self.fellows().filter(is_there).all(is_wiped) => Hindrance::NoMember,
            Role::Follower => {
                self.missing_majority().or(self.grace_hindrance()).unwrap_or(Hindrance::Probation)
            }
            Role::Member if let Some(refill) = &self.refill => {
                let position = refill.damage.position.get();
                let is_given_up = refill.is_accepted(&self.settings) && !refill.has_more;
                match is_given_up && !self.charter().epochs.is_covered_by(self.held()) {
                    true => Hindrance::CutLost(position),
                    false => Hindrance::Damaged(position),
                }
            }
            Role::Member if self.identity.is_rolled_back => Hindrance::RolledBack,
            Role::Member if needs_majority && let Some(hindrance) = self.missing_majority() => {
                hindrance
            }
            Role::Member if present + 1 < self.settings.min_copies => {
                Hindrance::TooFewCopies(self.settings.min_copies)
            }
            Role::Member if let Some(hindrance) = self.grace_hindrance() => hindrance,
            Role::Member if self.stance() == Stance::Frozen => Hindrance::Changing,
            Role::Member
                if present == self.fellows().count() && !self.change.broken_for.is_zero() =>
            {
                Hindrance::Stalled
            }
            Role::Member => return None,
        })
    }
}
