//! Ending an epoch: when to freeze it, and when to propose the next.
//!
//! Any member may begin a change, by freezing. The others freeze when they see that in its report.
//! The [`Planner`] judges which members the next epoch should have.

use std::collections::BTreeMap;
use std::time::Duration;

use lockstep_order::Stance;

use super::planner::{Plan, Planner};
use super::{Amendment, Context, Denial, Hindrance, Membership};
use crate::Charter;
use crate::format::message::Report;

/// The result of looking at the epoch.
pub(crate) struct Review {
    /// Whether this member wants another epoch, and so has to freeze this one.
    pub(crate) must_freeze: bool,
    plan: Option<Plan>,
}

impl Membership {
    /// Begins an operator's change, or tells that it has been made.
    pub(crate) fn amend(&mut self, amendment: Amendment, context: Context) -> Result<bool, Denial> {
        if amendment == Amendment::Found {
            return self.ask_to_found(context);
        }
        let (seats, name) = (&context.charter().seats, &context.settings.me.name);
        let is_upgrade = amendment == Amendment::Upgrade;
        if is_upgrade && !context.check_upgrade()? {
            return Ok(true);
        }
        let is_made = !is_upgrade && amendment.apply(seats.clone()).is_ok_and(|it| it == *seats);
        let removes_me = matches!(&amendment, Amendment::Remove(names) if names.contains(name));
        match context.stance() {
            Stance::Starting | Stance::Running if is_made => return Ok(true),
            Stance::Following if is_made && removes_me => return Ok(true),
            Stance::Following => return Err(Denial::NotNow(format!("{name} is not a member"))),
            _ => {}
        }
        if self.change.amendment.as_ref().is_some_and(|other| *other != amendment) {
            return Err(Denial::NotNow("another change is under way".into()));
        }
        self.plan(Some(&amendment), context)?;
        (self.change.amendment, self.change.is_review_due) = (Some(amendment), true);
        Ok(false)
    }

    /// Asks to be left out of the next epoch, if the cluster `has_failover`.
    pub(crate) fn leave(&mut self, has_failover: bool) {
        (self.wants_to_leave, self.change.is_review_due) = (has_failover, true);
    }

    /// Whether the epoch without this node is on its way, or a member has yet to hear of it.
    pub(crate) fn is_leaving(&self, context: Context) -> bool {
        self.wants_to_leave
            && match context.stance() {
                Stance::Following => context
                    .peers
                    .other_members()
                    .any(|(_, peer)| peer.report().is_none() && !peer.is_silent()),
                _ => {
                    self.plan(None, context).is_ok_and(|plan| !plan.members.contains(&context.me()))
                }
            }
    }

    /// Notes a peer's report of this era.
    pub(crate) fn handle_report(&mut self, report: &Report) {
        self.change.applied_elsewhere.merge(&report.mark.applied);
        self.change.is_review_due = true;
    }

    /// Lets a tick pass. `is_link_broken` is about any link between two members.
    pub(crate) fn handle_tick(&mut self, is_link_broken: bool, context: Context) {
        let tick = context.settings.tick();
        self.change.broken_for =
            if is_link_broken { self.change.broken_for + tick } else { Duration::ZERO };
        self.change.is_review_due = true;
        let hindrance = self.hindrance(context);
        let is_orphan = hindrance == Some(Hindrance::NoMember);
        if context.stance() == Stance::Frozen || is_orphan {
            self.change.stuck_for += tick;
        }
        if is_orphan {
            self.propose(None, context);
        }
        self.log_progress(hindrance, context);
    }

    /// Works out which epoch this member wants, if it is time to look again. Call this only after a
    /// write, so that every batch that it has received is stored.
    pub(crate) fn poll_review(&mut self, context: Context) -> Option<Review> {
        let is_frozen = context.stance() == Stance::Frozen;
        let is_due = std::mem::take(&mut self.change.is_review_due) || is_frozen;
        if !is_due || context.stance() == Stance::Following {
            return None;
        }
        let plan = self.plan(self.change.amendment.as_ref(), context).or_else(|_| {
            self.change.amendment = None;
            self.plan(None, context)
        });
        let (plan, charter) = (plan.ok(), context.charter());
        let new = plan.as_ref().filter(|it| it.differs_from(charter) || self.is_asked_to_upgrade());
        if let Some(new) = new {
            if !is_frozen {
                let (epoch, next) = (charter.epoch().get(), charter.names(&new.members));
                tracing::info!("ending epoch {epoch}, to go on with {next}");
            }
            self.change.is_own |= !is_frozen || self.change.amendment.is_some();
        }
        Some(Review { must_freeze: new.is_some(), plan })
    }

    /// Proposes what `review` wants, once the epoch is frozen and that is safe.
    pub(crate) fn finish_review(&mut self, review: Review, context: Context) {
        if context.stance() == Stance::Frozen {
            self.propose(review.plan, context);
        }
    }

    pub(super) fn plan(
        &self,
        amendment: Option<&Amendment>,
        context: Context,
    ) -> Result<Plan, Denial> {
        let (wants_to_leave, broken_for) = (self.wants_to_leave, self.change.broken_for);
        Planner { context, wants_to_leave, broken_for }.plan(amendment)
    }

    fn propose(&mut self, plan: Option<Plan>, context: Context) {
        if !self.restart.has_register_answered() {
            return;
        }
        let patience = context.settings.patience();
        let plan = plan
            .filter(|_| self.change.is_own_turn(patience) && !context.peers.is_bound_by_lease());
        match plan.and_then(|plan| self.next_charter(plan, context)) {
            Some(next) => self.change.propose(next),
            None => self.change.ask_if_due(context.charter(), patience),
        }
    }

    /// The charter for `plan`, if the reports show that its cut has every batch that was applied.
    fn next_charter(&self, plan: Plan, context: Context) -> Option<Charter> {
        let Plan { members, seats, read_lease } = plan;
        let (mine, run) = (context.orderer.status(), context.peers.own_run());
        let mut statuses = BTreeMap::from([(context.me(), &mine)]);
        for &id in members.iter().filter(|&&id| id != context.me()) {
            let report = context.peers.get(id)?.report()?;
            // A member that has yet to hear from the register would end the next epoch too.
            report.answers.filter(|&(answered, _)| answered == run && !report.is_behind)?;
            statuses.insert(id, &report.status);
        }
        let frozen = statuses.values().filter(|status| status.stance == Stance::Frozen).count();
        let may_lack = !self.change.has_run && self.may_member_have_more(context);
        let is_log_end_sure = frozen >= 2 || self.is_sure_of_log_end(context);
        let may_lack = may_lack || self.lacks_applied(context) || self.is_withholding(context);
        if !context.is_whole() || may_lack || !is_log_end_sure {
            return None;
        }
        let (epochs, version) =
            (context.epochs().propose(members, &statuses)?, self.next_version(&seats, context)?);
        let next = context.charter().followed_by(&epochs, seats, context.settings.kept_cuts);
        Some(next.with_read_lease(read_lease).raised_to(version))
    }

    /// After a restart, even a member that is to be left out may have the only copy of an update. If it has
    /// restarted too, it may be withholding that copy. A member that has said so and then fallen silent is
    /// waited for as long as one that was never heard: until the grace is over.
    fn may_member_have_more(&self, context: Context) -> bool {
        let awaits_silent =
            !self.restart.may_run_in_epoch(context) && !self.restart.is_time_up(context);
        let members = context.peers.other_members();
        members
            .filter_map(|(_, peer)| if awaits_silent { peer.report() } else { peer.fresh_report() })
            .any(|it| it.addition.is_withholding || !context.received().covers(it.stored()))
    }
}
