//! Whether this node can serve, and if not, why.

use std::time::Duration;

use lockstep_order::Stance;

use super::{Context, Hindrance, Membership, Role};
use crate::peers::Peer;

const PROGRESS_EVERY: Duration = Duration::from_secs(2);

impl Membership {
    /// See [`Status::is_ready`](crate::Status::is_ready).
    pub(crate) fn is_ready(&self, context: Context) -> bool {
        match context.role() {
            Role::Witness => {
                self.identity.is_seated()
                    && self.identity.version == context.charter().version()
                    && !self.restart.is_in_grace()
                    && context.missing_majority(self.wants_to_leave).is_none()
            }
            _ => {
                context.orderer.is_running()
                    && context.has_enough_copies()
                    && self.change.broken_for.is_zero()
                    && context.peers.are_members_running()
            }
        }
    }

    /// Whether this node would keep the others waiting even if all of them were well.
    pub(crate) fn is_behind(&self, context: Context) -> bool {
        let cannot_start = matches!(context.stance(), Stance::Starting | Stance::Frozen)
            && self.lacks_applied(context);
        // On a full disk each run ends at its first write, so the node never gets past this.
        let has_yet_to_write =
            context.stance() == Stance::Starting && context.lacks_batch_of_member();
        cannot_start
            || has_yet_to_write
            || self.is_withholding(context)
            || self.restart.is_unsure_of_epoch(context)
            || !context.is_whole()
            || context.books.is_stuck()
            || context.must_step_aside()
    }

    pub(crate) fn hindrance(&self, context: Context) -> Option<Hindrance> {
        let is_founded = context.charter().is_founded();
        match context.role() {
            Role::Removed => Some(Hindrance::Removed),
            _ if !is_founded && context.settings.joins => Some(Hindrance::Unjoined),
            Role::Witness => Some(Hindrance::Witness),
            _ if !is_founded && context.settings.founds_on_request => Some(Hindrance::Unasked),
            _ if !is_founded => Some(Hindrance::Unfounded),
            Role::Follower => Some(self.hindrance_of_follower(context)),
            Role::Member => self.hindrance_of_member(context),
        }
    }

    fn hindrance_of_follower(&self, context: Context) -> Hindrance {
        let (applied, of) = (context.books.state().index, context.peers.highest_index());
        if context.is_follower_without_room() {
            Hindrance::NoRoom
        } else if applied < of {
            Hindrance::CatchingUp { applied, of }
        } else if context.peers.member_reports().all(|it| it.status.stance == Stance::Following) {
            Hindrance::NoMember
        } else {
            let no_majority = context.missing_majority(self.wants_to_leave);
            no_majority.or(self.restart.hindrance(context)).unwrap_or(Hindrance::Probation)
        }
    }

    fn hindrance_of_member(&self, context: Context) -> Option<Hindrance> {
        let Context { settings, peers, .. } = context;
        let present = peers.member_reports().count();
        let are_all_present = present == peers.other_members().count();
        let needs_majority = settings.failover.is_some()
            || context.stance() == Stance::Frozen
            || peers.other_members().map(|(_, peer)| peer).any(Peer::is_following)
            || (context.stance() == Stance::Starting
                && are_all_present
                && !(self.restart.may_run_in_epoch(context) && context.knows_the_time()));

        if let Some(repair) = context.repair {
            let is_given_up = repair.is_accepted() && !repair.has_more();
            Some(match is_given_up && !context.epochs().is_covered_by(context.received()) {
                true => Hindrance::CutLost(repair.position()),
                false => Hindrance::Damaged(repair.position()),
            })
        } else if self.identity.is_rolled_back {
            Some(Hindrance::RolledBack)
        } else if needs_majority
            && let Some(hindrance) = context.missing_majority(self.wants_to_leave)
        {
            Some(hindrance)
        } else if present + 1 < settings.min_copies {
            Some(Hindrance::TooFewCopies(settings.min_copies))
        } else if let Some(hindrance) = self.restart.hindrance(context) {
            Some(hindrance)
        } else if context.stance() == Stance::Frozen {
            Some(if peers.is_bound_by_lease() {
                Hindrance::LeaseLasts
            } else {
                Hindrance::Changing
            })
        } else {
            (are_all_present && !self.change.broken_for.is_zero()).then_some(Hindrance::Stalled)
        }
    }

    /// Logs from time to time how far a follower has caught up, and once that a node waits to join.
    pub(super) fn log_progress(&mut self, hindrance: Option<Hindrance>, context: Context) {
        let since = &mut self.since_progress_logged;
        let Some(news @ (Hindrance::CatchingUp { .. } | Hindrance::Unjoined)) = hindrance else {
            return *since = Duration::ZERO;
        };
        let (before, name) = (*since, &context.settings.me.name);
        *since += context.settings.tick();
        match news {
            _ if *since < PROGRESS_EVERY => {}
            Hindrance::Unjoined if before >= PROGRESS_EVERY => {}
            Hindrance::Unjoined => tracing::warn!("{name} is waiting to join: {news}"),
            _ => {
                *since = Duration::ZERO;
                tracing::info!("{name} is not a member yet: {news}");
            }
        }
    }
}
