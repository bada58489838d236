//! Judging which members the next epoch should have. A poor judgement costs time, but never an update.

use std::collections::BTreeSet;
use std::time::Duration;

use lockstep_clock::ReplicaId;

use super::{Amendment, Context, Denial, Hindrance};
use crate::format::charter::{Charter, Seats, majority};
use crate::peers::{ContactMap, Peer};

/// Each drop-out doubles a replica's probation, up to this many times.
const MAX_DOUBLINGS: u32 = 6;
/// A member that lasts this long has its earlier drop-outs forgotten.
const GOOD_TENURE: Duration = Duration::from_mins(10);

pub(super) struct Plan {
    pub(super) members: BTreeSet<ReplicaId>,
    pub(super) seats: Seats,
    pub(super) read_lease: Option<Duration>,
}

impl Plan {
    pub(super) fn differs_from(&self, charter: &Charter) -> bool {
        self.members != *charter.members()
            || self.seats != charter.seats
            || self.read_lease != charter.read_lease()
    }
}

pub(super) struct Planner<'a> {
    pub(super) context: Context<'a>,
    pub(super) wants_to_leave: bool,
    /// For how long some link between members has been broken.
    pub(super) broken_for: Duration,
}

impl Planner<'_> {
    /// The epoch that this member would like to have next, which may be the same as now.
    pub(super) fn plan(&self, amendment: Option<&Amendment>) -> Result<Plan, Denial> {
        let (charter, own_contacts) = (self.context.charter(), self.context.peers.contacts());
        let (contacts, mut seats) =
            (self.context.peers.contact_map(&own_contacts), charter.seats.clone());
        if let Some(amendment) = amendment {
            seats = amendment.apply(seats)?;
        }
        let mut members = charter.members().clone();
        members.retain(|id| seats.get(id).is_some_and(|seat| !seat.is_removed));
        if amendment.is_some() && members.len() < self.fewest_members(&seats) {
            return Err(Denial::Unfit(format!(
                "that would leave {} members, and writes need {}",
                members.len(),
                self.context.settings.min_copies
            )));
        }

        if self.context.settings.failover.is_some() {
            let all = members.clone();
            members = self.stayers(&contacts, &all)?;
            all.difference(&members).for_each(|&id| self.count_drop_out(&mut seats, id));
        }
        self.seat_newcomers(&contacts, &mut members, &mut seats);
        let plan = Plan { read_lease: self.read_lease(&members), members, seats };
        self.check_feasible(&plan, amendment.is_some()).map(|()| plan)
    }

    /// The members that stay: the largest group of willing ones that all hear each other.
    fn stayers(
        &self,
        contacts: &ContactMap,
        members: &BTreeSet<ReplicaId>,
    ) -> Result<BTreeSet<ReplicaId>, Denial> {
        let is_willing = |id: &ReplicaId| match self.context.peers.get(*id) {
            None => !self.wants_to_leave,
            Some(peer) => {
                !peer.is_leaving()
                    && peer.conduct().behind_for <= self.context.settings.timing().silence_limit
                    && !peer.is_following()
            }
        };
        let candidates: BTreeSet<_> = members.iter().copied().filter(is_willing).collect();
        let me = candidates.get(&self.context.me()).copied();
        // At first, a member that is not in the best group leaves the change to that group. But the
        // group may lack a majority, so after a while the member tries a group of its own.
        let has_waited = self.broken_for > self.context.settings.patience();
        let stayers = contacts.largest_group(&candidates, me.filter(|_| has_waited));
        if me.is_some_and(|me| !stayers.contains(&me)) {
            return Err(Denial::NotNow(Hindrance::Changing.to_string()));
        }
        Ok(stayers)
    }

    /// The shortest read lease that any of `members` wants, or none if one wants none. It stays as it is until
    /// they have all reported.
    fn read_lease(&self, members: &BTreeSet<ReplicaId>) -> Option<Duration> {
        let Context { peers, settings, .. } = self.context;
        let wanted = |&id: &ReplicaId| match peers.get(id) {
            Some(peer) => peer.report().map(|report| report.addition.read_lease),
            None => Some(settings.lease_wanted()),
        };
        let charter = self.context.charter();
        match members.iter().map(wanted).collect::<Option<Vec<_>>>() {
            Some(all) if charter.version().archives_cuts() => all.into_iter().min().flatten(),
            _ => charter.read_lease(),
        }
    }

    fn count_drop_out(&self, seats: &mut Seats, id: ReplicaId) {
        if let (Some(seat), Some(peer)) = (seats.get_mut(&id), self.context.peers.get(id))
            && !peer.is_leaving()
        {
            seat.drop_outs = if peer.conduct().member_for < GOOD_TENURE {
                seat.drop_outs.saturating_add(1)
            } else {
                1
            };
        }
    }

    /// Gives their seats to witnesses that are there, and to followers that have kept up long enough.
    fn seat_newcomers(
        &self,
        contacts: &ContactMap,
        members: &mut BTreeSet<ReplicaId>,
        seats: &mut Seats,
    ) {
        for (id, peer) in self.context.peers.others().filter(|(_, peer)| !peer.is_leaving()) {
            let Some(seat) = seats.get_mut(&id).filter(|seat| !seat.is_removed) else { continue };
            // A new disk begins with a clean record.
            let drop_outs = if seat.node == peer.node() { seat.drop_outs } else { 0 };
            let doublings = drop_outs.saturating_sub(1).min(MAX_DOUBLINGS);
            if seat.info().is_witness && contacts.is_good(self.context.me(), id) {
                seat.node = peer.node();
            } else if peer.probation_served() >= self.context.settings.patience() * (1 << doublings)
                && !members.iter().any(|&member| contacts.is_broken(member, id))
            {
                (seat.node, seat.drop_outs) = (peer.node(), drop_outs);
                members.insert(id);
            }
        }
    }

    /// A freeze stops all writes until the register ends it, so none is begun on a hopeless plan.
    fn check_feasible(&self, plan: &Plan, is_amended: bool) -> Result<(), Denial> {
        let (charter, in_touch) = (self.context.charter(), self.context.peers.voters_in_touch());
        let not_now = |hindrance: Hindrance| Err(Denial::NotNow(hindrance.to_string()));
        if let Some(hindrance) = self.context.missing_majority(self.wants_to_leave) {
            return not_now(hindrance);
        }
        if plan.members.len() < self.fewest_members(&plan.seats) {
            return not_now(Hindrance::TooFewCopies(self.context.settings.min_copies));
        }
        let is_new = |id| {
            plan.seats.get(id).map(|seat| seat.node) != charter.seats.get(id).map(|seat| seat.node)
        };
        let votes = plan
            .seats
            .iter()
            .filter(|(id, seat)| seat.node.is_some() && (in_touch.contains(id) || is_new(id)));
        if is_amended && votes.count() < majority(&plan.seats) {
            // Just after an epoch has begun, a peer's first report may still be on its way.
            let is_due = |(_, peer): (_, &Peer)| peer.report().is_none() && peer.is_heard();
            let denial = if self.context.peers.others().any(is_due) {
                Denial::NotNow
            } else {
                Denial::Unfit
            };
            return Err(denial(
                "the nodes that would be left and are in reach would be no majority".into(),
            ));
        }
        let is_absent = |id: &&ReplicaId| match self.context.peers.get(**id) {
            Some(peer) => {
                peer.fresh_report().is_none()
                    || plan.seats.get(id).is_none_or(|seat| seat.node != peer.node())
            }
            None => false,
        };
        let absent = charter.names(plan.members.iter().filter(is_absent));
        if !absent.is_empty() {
            return Err(Denial::NotNow(format!(
                "{} is waiting for {absent}",
                self.context.settings.me.name
            )));
        }
        Ok(())
    }

    /// How many members the next epoch needs. A member that has fallen silent may be removed
    /// whatever `min_copies` says. Writes wait for it anyway, and there would be
    /// no other way to replace it.
    fn fewest_members(&self, seats: &Seats) -> usize {
        let is_given_up = |&(id, peer): &(_, &Peer)| {
            seats.get(&id).is_some_and(|seat| seat.is_removed) && peer.is_silent()
        };
        let kept = self.context.charter().members().len()
            - self.context.peers.other_members().filter(is_given_up).count();
        self.context.settings.min_copies.min(kept).max(1)
    }
}
