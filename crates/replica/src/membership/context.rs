//! What the membership may see of the rest of the replica. It changes none of it.

use std::sync::Arc;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::{Epochs, Orderer, Stance};

use super::role::{Hindrance, Role};
use crate::books::Books;
use crate::format::charter::majority;
use crate::format::message::Room;
use crate::peers::{Peer, Peers};
use crate::storage::Repair;
use crate::time::Timekeeper;
use crate::{Charter, Settings};

#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub(crate) settings: &'a Settings,
    pub(crate) orderer: &'a Orderer,
    pub(crate) books: &'a Books,
    pub(crate) peers: &'a Peers,
    pub(crate) time: &'a Timekeeper,
    pub(crate) repair: Option<&'a Repair>,
    /// The room on this node's disk.
    pub(crate) room: Room,
}

impl<'a> Context<'a> {
    pub(super) fn me(&self) -> ReplicaId {
        self.settings.me.id
    }

    pub(super) fn charter(&self) -> &'a Arc<Charter> {
        self.peers.charter()
    }

    pub(super) fn epochs(&self) -> &'a Epochs {
        self.orderer.epochs()
    }

    pub(super) fn stance(&self) -> Stance {
        self.orderer.stance()
    }

    pub(super) fn received(&self) -> &'a Vector {
        self.orderer.received().counts()
    }

    pub(super) fn knows_the_time(&self) -> bool {
        self.time.knows_the_time(self.peers, self.settings)
    }

    pub(crate) fn role(&self) -> Role {
        let is_founder = !self.charter().is_founded() && !self.settings.joins;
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

    pub(crate) fn has_enough_copies(&self) -> bool {
        self.charter().members().len() >= self.settings.min_copies
    }

    /// Whether this node has every batch that it is known to have stored. A blank node that is to
    /// join a cluster cannot tell until it has met that cluster.
    pub(crate) fn is_whole(&self) -> bool {
        let awaits_cluster = self.settings.joins && !self.charter().is_founded();
        !awaits_cluster && self.repair.is_none_or(|repair| repair.is_done(self.received()))
    }

    /// Whether a member that is in reach has stored a batch which has not arrived here.
    pub(super) fn lacks_batch_of_member(&self) -> bool {
        self.peers.member_reports().any(|report| !self.received().covers(report.stored()))
    }

    /// Whether this member or another has frozen the epoch.
    pub(crate) fn is_change_under_way(&self) -> bool {
        self.stance() == Stance::Frozen
            || self.peers.other_members().any(|(_, peer)| peer.stance() == Some(Stance::Frozen))
    }

    /// `None` if this node reaches enough voters to change the members.
    pub(super) fn missing_majority(&self, wants_to_leave: bool) -> Option<Hindrance> {
        // A member that is leaving stays long enough to vote on that.
        let is_parting = |(_, peer): &(_, &Peer)| {
            peer.is_leaving() && peer.fresh_report().is_some() && !wants_to_leave
        };
        let parting = self.peers.other_members().filter(is_parting).count();
        let reached = self.peers.voters_in_touch().len() + parting;
        let needed = majority(&self.charter().seats);
        (reached < needed).then_some(Hindrance::NoMajority { reached, needed })
    }
}
