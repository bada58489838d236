//! A restart ends the epoch.
//!
//! A data directory cannot tell whether it is an older copy of itself. A newer copy may hold a batch
//! that was stamped and never sent, and may be put back at any time. So a run stamps and
//! acknowledges only in an epoch that began after the run did. Whatever an earlier run stamped is
//! then inside a cut or dead for good, whichever copy comes back.
//!
//! 1. An older copy has also forgotten its votes. So a node that starts stays out of the register
//!    until it has heard from the nodes that may know more, or until its *grace* is over.
//! 2. A replica then asks the register which epoch it holds. Every later one begins after this run.
//! 3. A member freezes any epoch that is not later, and the members begin the next.

use std::time::Duration;

use lockstep_clock::ReplicaId;
use lockstep_order::Stance;

use crate::charter::Era;
use crate::contact::Contact;
use crate::message::Report;
use crate::{Fault, Hindrance, Replica, Role};

/// Long enough for any node that is running to dial again.
pub(super) const TIME_TO_DIAL: Duration = Duration::from_millis(1500);

/// What this run has found out about the runs before it.
pub(super) struct Restart {
    pub(super) is_in_grace: bool,
    /// The uptime at which it last asked the register.
    asked_at: Option<Duration>,
    /// No earlier run of this directory can have taken part in a later epoch than this.
    last_inherited: Option<Era>,
}

impl Restart {
    /// For a directory that has been used before.
    pub(super) fn new() -> Self {
        Self { is_in_grace: true, asked_at: None, last_inherited: None }
    }

    /// For a run that has made its directory, or founds the cluster, with the draft of this era.
    pub(super) fn first_run(draft: Era) -> Self {
        Self { is_in_grace: false, asked_at: None, last_inherited: Some(draft) }
    }

    pub(super) fn has_register_answered(&self) -> bool {
        self.last_inherited.is_some()
    }

    /// Takes what the register holds, and tells whether that is the answer that was awaited.
    pub(super) fn handle_register(&mut self, held: Era) -> bool {
        let is_awaited = self.asked_at.is_some() && !self.has_register_answered();
        if is_awaited {
            self.last_inherited = Some(held);
        }
        is_awaited
    }
}

impl Replica {
    /// Takes whichever of the three steps is due.
    pub(super) fn review_restart(&mut self) -> Result<(), Fault> {
        if self.charter().lineage().is_none() {
            return Ok(());
        }
        if self.restart.is_in_grace {
            if !self.may_end_grace() {
                return Ok(());
            }
            self.restart.is_in_grace = false;
            self.owe_reports();
        }
        if !self.restart.has_register_answered() {
            self.ask_register();
        } else if self.stance() == Stance::Starting && !self.may_run_in_epoch() {
            tracing::info!("ending epoch {}, as after each start", self.charter().epoch().get());
            self.change.is_own = true;
            self.freeze()?;
        }
        Ok(())
    }

    /// Whether this run may stamp and acknowledge in the current epoch. A cluster's only replica
    /// has nothing to gain from a new one, since it applies each batch as soon as it has stamped it.
    pub(super) fn may_run_in_epoch(&self) -> bool {
        self.restart.last_inherited.is_some_and(|last| self.charter().era().succeeds(last))
            || (self.is_only_replica() && !self.restart.is_in_grace)
    }

    /// Whether this node has yet to find out how far its cluster has come. Its reports say so.
    pub(super) fn is_unsure_of_epoch(&self) -> bool {
        let awaits_register = !self.restart.has_register_answered()
            && !self.settings.me.is_witness
            && !self.is_only_replica();
        self.charter().lineage().is_some() && (self.restart.is_in_grace || awaits_register)
    }

    pub(super) fn grace_hindrance(&self) -> Option<Hindrance> {
        let unheard = self.restart.is_in_grace.then(|| self.unheard())?;
        let (unheard, grace) = (self.charter().names(&unheard), self.settings.start_grace);
        (!unheard.is_empty()).then_some(Hindrance::InGrace { unheard, grace })
    }

    /// A node that is no member is not waited for if another voter is sure of the epoch, since then
    /// the nodes have not all been put back at once. If that voter is a member, it has every update.
    /// Otherwise a follower may have more than the members, and is given time to dial.
    fn may_end_grace(&self) -> bool {
        let (charter, unheard, uptime) = (self.charter(), self.unheard(), self.upkeep.uptime);
        let is_sure = |(id, node)| {
            let peer = self.peers.get(&id).filter(|peer| peer.node() == Some(node));
            let report = peer.and_then(|peer| peer.fresh_report(&self.settings));
            !unheard.contains(&id)
                && report.is_some_and(|report| !report.is_behind)
                && (charter.members().contains(&id) || uptime >= TIME_TO_DIAL)
        };
        let has_heard_members = !unheard.iter().any(|id| charter.members().contains(id));
        unheard.is_empty()
            || (has_heard_members && charter.voters().any(is_sure))
            || (uptime >= self.settings.start_grace && !self.awaits_repair())
    }

    /// A member that hears this node and does not answer is repairing its log, and may come to
    /// have more than any other.
    fn awaits_repair(&self) -> bool {
        let hears_me = |it: &Report| it.contacts.get(&self.me()) == Some(&Contact::Good);
        self.fellows().any(|(_, peer)| {
            !peer.has_answered && peer.fresh_report(&self.settings).is_some_and(hears_me)
        })
    }

    /// The other nodes that have not answered this run.
    fn unheard(&self) -> Vec<ReplicaId> {
        self.others().filter(|(_, peer)| !peer.has_answered).map(|(id, _)| id).collect()
    }

    fn is_only_replica(&self) -> bool {
        let charter = self.charter();
        let replicas = charter.voters().filter(|(id, _)| !charter.seats[id].member.is_witness);
        replicas.eq([(self.me(), self.node())])
    }

    /// Offering the current charter changes nothing, and brings back what the register holds.
    fn ask_register(&mut self) {
        let now = self.upkeep.uptime;
        let is_due =
            self.restart.asked_at.is_none_or(|then| now >= then + self.settings.patience());
        if is_due && matches!(self.role(), Role::Member | Role::Follower) {
            self.restart.asked_at = Some(now);
            self.change.proposal = Some(self.charter().clone());
        }
    }
}
