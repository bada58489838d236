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
//!
//! A node that may have been resumed from a snapshot of its memory takes the same steps. That is a
//! *fresh start*. Nearly always it has only lost its links, so unless its clocks suggest a resume too,
//! it counts as having *stayed up*. That shortens the grace, and changes nothing else.

use std::time::Duration;

use lockstep_clock::ReplicaId;

use super::context::Context;
use super::role::{Hindrance, Role};
use crate::format::charter::Era;
use crate::format::message::{Contact, Report};

/// Long enough for any node that is running to dial again.
pub(super) const TIME_TO_DIAL: Duration = Duration::from_millis(1500);

/// What this run has found out about the runs before it.
pub(super) struct Restart {
    /// The uptime at which these steps began.
    began: Duration,
    is_in_grace: bool,
    /// Whether this is the fresh start of a node that knew its epoch, and whose clocks had not jumped.
    seems_unbroken: bool,
    /// The uptime at which this run last asked the register.
    asked_at: Option<Duration>,
    /// No earlier run of this directory can have taken part in a later epoch than this.
    last_inherited: Option<Era>,
}

impl Restart {
    /// For a directory that has been used before.
    pub(super) fn new(began: Duration) -> Self {
        Self {
            began,
            is_in_grace: true,
            seems_unbroken: false,
            asked_at: None,
            last_inherited: None,
        }
    }

    /// For a run that has made its directory, or founds the cluster. `draft` is the era before that.
    pub(super) fn first_run(draft: Era) -> Self {
        Self { is_in_grace: false, last_inherited: Some(draft), ..Self::new(Duration::ZERO) }
    }

    /// For a fresh start, whatever has become of the steps so far.
    pub(super) fn afresh(&self, context: Context) -> Self {
        let knew_epoch = self.seems_unbroken || !self.is_unsure_of_epoch(context);
        let seems_unbroken =
            knew_epoch && !context.time.suggests_resume(context.peers, context.settings);
        Self { seems_unbroken, ..Self::new(context.time.uptime()) }
    }

    pub(super) fn has_stayed_up(&self, context: Context) -> bool {
        self.seems_unbroken && !context.time.suggests_resume(context.peers, context.settings)
    }

    fn grace(&self, context: Context) -> Duration {
        let whole = context.settings.start_grace;
        if self.has_stayed_up(context) { whole.min(TIME_TO_DIAL) } else { whole }
    }

    pub(super) fn began(&self) -> Duration {
        self.began
    }

    /// Whether the grace has lasted for its whole length.
    pub(super) fn is_time_up(&self, context: Context) -> bool {
        context.time.uptime() - self.began >= self.grace(context)
    }

    pub(super) fn is_in_grace(&self) -> bool {
        self.is_in_grace
    }

    /// Step 1: ends the grace if it may, and tells whether it has done so now.
    pub(super) fn try_end_grace(&mut self, context: Context) -> bool {
        let ends = self.is_in_grace && self.may_end_grace(context);
        self.is_in_grace &= !ends;
        ends
    }

    /// Step 2: tells whether it is time to ask the register, or to ask it again.
    pub(super) fn poll_ask(&mut self, context: Context) -> bool {
        let (now, patience) = (context.time.uptime(), context.settings.patience());
        let asks = self.asked_at.is_none_or(|then| now >= then + patience)
            && matches!(context.role(), Role::Member | Role::Follower);
        if asks {
            self.asked_at = Some(now);
        }
        asks
    }

    /// Takes the era that the register holds, and tells whether that is the answer that was awaited.
    pub(super) fn handle_register(&mut self, era: Era) -> bool {
        let is_awaited = self.asked_at.is_some() && !self.has_register_answered();
        if is_awaited {
            self.last_inherited = Some(era);
        }
        is_awaited
    }

    pub(super) fn has_register_answered(&self) -> bool {
        self.last_inherited.is_some()
    }

    /// Step 3: whether this run may stamp and acknowledge in the current epoch. A cluster's only
    /// replica needs no new epoch, since it applies each batch as soon as it has stamped it.
    pub(super) fn may_run_in_epoch(&self, context: Context) -> bool {
        self.last_inherited.is_some_and(|last| context.charter().era().succeeds(last))
            || (is_only_replica(context) && !self.is_in_grace)
    }

    /// Whether this node has yet to find out how far its cluster has come. Its reports say so.
    pub(super) fn is_unsure_of_epoch(&self, context: Context) -> bool {
        let awaits_register = !self.has_register_answered()
            && !context.settings.me.is_witness
            && !is_only_replica(context);
        context.charter().is_founded() && (self.is_in_grace || awaits_register)
    }

    pub(super) fn hindrance(&self, context: Context) -> Option<Hindrance> {
        let unheard = self.is_in_grace.then(|| unheard(context))?;
        let (unheard, grace) = (context.charter().names(&unheard), self.grace(context));
        (!unheard.is_empty()).then_some(Hindrance::InGrace { unheard, grace })
    }

    /// The grace ends when every node has answered, or when its time is up. It also ends early once every
    /// member has answered and some voter is sure of the epoch, since then the nodes have not all been put
    /// back at once. If that voter is a member, it has every update. If it is not, a follower may have
    /// more than the members, so the followers get time to dial first.
    fn may_end_grace(&self, context: Context) -> bool {
        let (charter, unheard) = (context.charter(), unheard(context));
        let is_sure = |id, node| match context.peers.get(id) {
            None => self.has_stayed_up(context),
            Some(peer) => {
                let says_so = |it: &Report| !it.is_behind || it.addition.has_stayed_up;
                peer.node() == Some(node)
                    && peer.answers().any
                    && peer.fresh_report().is_some_and(says_so)
            }
        };
        let have_dialled = context.time.uptime() - self.began >= TIME_TO_DIAL;
        let vouches =
            |(id, node)| is_sure(id, node) && (charter.members().contains(&id) || have_dialled);
        let has_heard_members = !unheard.iter().any(|id| charter.members().contains(id));
        unheard.is_empty()
            || (has_heard_members && charter.voters().any(vouches))
            || (self.is_time_up(context) && !is_member_in_repair(context))
    }
}

/// A member that hears this node and does not answer is repairing its log. It may come to have more
/// than any other node, so it is waited for.
pub(super) fn is_member_in_repair(context: Context) -> bool {
    let hears_me = |it: &Report| it.contacts.get(&context.me()) == Some(&Contact::Good);
    let mut members = context.peers.other_members();
    members.any(|(_, peer)| !peer.answers().any && peer.fresh_report().is_some_and(hears_me))
}

/// The other nodes that have not answered this run.
fn unheard(context: Context) -> Vec<ReplicaId> {
    context.peers.others().filter(|(_, peer)| !peer.answers().any).map(|(id, _)| id).collect()
}

fn is_only_replica(context: Context) -> bool {
    let charter = context.charter();
    let replicas = charter.voters().filter(|(id, _)| !charter.seats[id].info().is_witness);
    replicas.eq([(context.me(), context.peers.own_node())])
}
