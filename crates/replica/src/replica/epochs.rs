//! Carrying out a change of epoch: freezing, proposing and adopting.
//!
//! Any member may begin one, by freezing. The others freeze when its report shows that. Whom the
//! next epoch should have is judged in [`succession`](super::succession).

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::{Batch, Stance};

use super::drift::Drift;
use super::restart::Restart;
use super::succession::Plan;
use crate::catch_up::Fetcher;
use crate::message::Message;
use crate::{Amendment, Charter, Denial, Fault, Hindrance, Replica};

/// How far the ending of the current epoch has come.
#[derive(Default)]
pub(super) struct Change {
    pub(super) is_review_due: bool,
    pub(super) amendment: Option<Amendment>,
    /// For how long some link between members has been broken.
    pub(super) broken_for: Duration,
    /// Whether this replica began the change. It then has the first go at proposing.
    pub(super) is_own: bool,
    /// Whether this run has taken part in the epoch, and so knows that it holds all that was applied.
    pub(super) has_run: bool,
    /// All that any peer has reported as applied in this epoch, even one that is silent now.
    pub(super) applied_elsewhere: Vector,
    /// For how long it has been frozen, or has followed with no member in reach.
    stuck_for: Duration,
    /// How long it had been stuck when it last proposed, and when it last only asked.
    proposed_at: Option<Duration>,
    asked_at: Duration,
    pub(super) proposal: Option<Arc<Charter>>,
    /// It begins afresh in each epoch.
    pub(super) drift: Drift,
}

impl Replica {
    /// The latest charter that this node has heard of.
    pub fn charter(&self) -> &Arc<Charter> {
        &self.identity.charter
    }

    /// A charter to offer to the register. Give what the register then holds to
    /// [`handle_charter`](Self::handle_charter). If there is no answer, it is offered again.
    pub fn poll_proposal(&mut self) -> Option<Arc<Charter>> {
        self.change.proposal.take()
    }

    /// Takes the register's answer to a [proposal](Self::poll_proposal) of this run.
    pub fn handle_charter(&mut self, charter: Arc<Charter>) -> Result<(), Fault> {
        if charter.is_well_formed() && self.restart.handle_register(charter.era()) {
            self.owe_reports();
        }
        self.learn_charter(None, charter)
    }

    /// Takes a value that the register has held at some time, and may no longer hold.
    pub fn hear_of_charter(&mut self, charter: Arc<Charter>) -> Result<(), Fault> {
        self.learn_charter(None, charter)
    }

    pub(super) fn learn_charter(
        &mut self,
        from: Option<ReplicaId>,
        charter: Arc<Charter>,
    ) -> Result<(), Fault> {
        if !charter.is_well_formed() {
            return Ok(());
        }
        self.check_charter(from, &charter)?;
        if charter.succeeds(self.charter()) { self.adopt(charter) } else { Ok(()) }
    }

    /// Sets about an operator's change, or tells that it has been made. Another change may come
    /// first, so ask again in each new epoch.
    pub fn amend(&mut self, amendment: Amendment) -> Result<bool, Denial> {
        let (seats, name) = (&self.charter().seats, &self.settings.me.name);
        let is_made = amendment.apply(seats.clone()).is_ok_and(|amended| amended == *seats);
        let removes_me = matches!(&amendment, Amendment::Remove(names) if names.contains(name));
        match self.stance() {
            Stance::Starting | Stance::Running if is_made => return Ok(true),
            Stance::Following if is_made && removes_me => return Ok(true),
            Stance::Following => return Err(Denial::NotNow(format!("{name} is not a member"))),
            _ => {}
        }
        if self.change.amendment.as_ref().is_some_and(|other| *other != amendment) {
            return Err(Denial::NotNow("another change is under way".into()));
        }
        self.plan(Some(&amendment))?;
        (self.change.amendment, self.change.is_review_due) = (Some(amendment), true);
        Ok(false)
    }

    /// With failover, asks to be left out of the next epoch, so that a stop holds nobody up.
    pub fn leave(&mut self) {
        self.wants_to_leave = self.settings.failover.is_some();
        self.change.is_review_due = true;
        self.owe_reports();
    }

    /// Whether it is worth staying a little after [`leave`](Self::leave): the next epoch is on its
    /// way, or a member has yet to hear of it.
    pub fn is_leaving(&self) -> bool {
        self.wants_to_leave
            && match self.stance() {
                Stance::Following => self.fellows().any(|(_, peer)| {
                    peer.report.is_none() && peer.silent_for <= self.settings.patience()
                }),
                _ => self.plan(None).is_ok_and(|plan| !plan.members.contains(&self.me())),
            }
    }

    pub(super) fn is_change_under_way(&self) -> bool {
        self.stance() == Stance::Frozen
            || self.fellows().any(|(_, peer)| peer.stance() == Some(Stance::Frozen))
    }

    pub(super) fn tick_change(&mut self) {
        self.change.is_review_due = true;
        let is_orphan = self.hindrance() == Some(Hindrance::NoMember);
        if self.stance() == Stance::Frozen || is_orphan {
            self.change.stuck_for += self.settings.tick();
        }
        if is_orphan {
            self.propose(None);
        }
    }

    /// Call this only after a write, so that all that this replica holds is on disk.
    pub(super) fn review_epoch(&mut self) -> Result<(), Fault> {
        let is_frozen = self.stance() == Stance::Frozen;
        let is_due = std::mem::take(&mut self.change.is_review_due) || is_frozen;
        if !is_due || self.stance() == Stance::Following {
            return Ok(());
        }
        let plan = self.plan(self.change.amendment.as_ref()).or_else(|_| {
            self.change.amendment = None;
            self.plan(None)
        });
        let charter = self.charter();
        if let Ok(plan) = &plan
            && (plan.members != *charter.members() || plan.seats != charter.seats)
        {
            if !is_frozen {
                let (epoch, next) = (charter.epoch().get(), charter.names(&plan.members));
                tracing::info!("ending epoch {epoch}, to go on with {next}");
            }
            self.change.is_own |= !is_frozen || self.change.amendment.is_some();
            self.freeze()?;
        }
        if self.stance() == Stance::Frozen {
            self.propose(plan.ok());
        }
        Ok(())
    }

    pub(super) fn freeze(&mut self) -> Result<(), Fault> {
        if matches!(self.stance(), Stance::Starting | Stance::Running) {
            self.state.orderer.freeze();
            self.identity.is_frozen = true;
            self.identity.save(&*self.disk)?;
            self.fetcher.handle_supply(true);
            self.owe_reports();
        }
        Ok(())
    }

    fn propose(&mut self, plan: Option<Plan>) {
        if !self.restart.has_register_answered() {
            return;
        }
        let (now, patience) = (self.change.stuck_for, self.settings.patience());
        let is_my_turn = match self.change.proposed_at {
            Some(last) => now >= last + patience,
            None => self.change.is_own || now >= patience,
        };
        if is_my_turn && let Some(next) = plan.and_then(|plan| self.next_charter(plan)) {
            (self.change.proposal, self.change.proposed_at) = (Some(next.into()), Some(now));
            self.change.asked_at = now;
        } else if now >= self.change.asked_at + 2 * patience {
            // A proposer may have won and died. Offering the old charter finds that out.
            (self.change.proposal, self.change.asked_at) = (Some(self.charter().clone()), now);
        }
    }

    fn next_charter(&self, Plan { members, seats }: Plan) -> Option<Charter> {
        let mine = self.state.orderer.report();
        let mut reports = BTreeMap::from([(self.me(), &mine)]);
        for &id in members.iter().filter(|&&id| id != self.me()) {
            let report = self.peers.get(&id)?.report.as_ref()?;
            // A member that has yet to hear from the register would end the next epoch too.
            report.answers.filter(|&(run, _)| run == self.run && !report.is_behind)?;
            reports.insert(id, &report.standing);
        }
        let vouchers = reports.values().filter(|report| report.stance == Stance::Frozen).count();
        // After a restart, even a member that is to be left out may have the only copy of an update.
        let mut heard = self.fellows().filter_map(|(_, peer)| peer.fresh_report(&self.settings));
        let may_lack = !self.change.has_run
            && heard.any(|report| !self.held().covers(report.standing.held.counts()));
        let is_vouched_for = vouchers >= 2 || self.vouches_for_itself();
        if !self.is_whole() || self.lacks_applied() || may_lack || !is_vouched_for {
            return None;
        }
        Some(self.charter().followed_by(self.charter().epochs.propose(members, &reports)?, seats))
    }

    pub(super) fn adopt(&mut self, charter: Arc<Charter>) -> Result<(), Fault> {
        // Only a sole member can end its epoch. If this run has not, an earlier one knew more.
        let is_sole_member = self.stance() != Stance::Following && self.fellows().next().is_none();
        if is_sole_member && self.change.proposed_at.is_none() {
            self.restart = Restart::new();
        }
        self.state.adopt(charter.epochs.clone(), charter.seats_node(self.me(), self.node()))?;
        let audience: BTreeSet<_> = self.others().map(|(id, _)| id).collect();
        (self.identity.charter, self.identity.is_frozen) = (charter.clone(), false);
        self.identity.is_rolled_back =
            self.stance() != Stance::Following && !charter.epochs.is_covered_by(self.held());
        self.identity.save(&*self.disk)?;
        tracing::info!(
            "epoch {} has the members {}",
            charter.epoch().get(),
            charter.names(charter.members())
        );

        // Whatever a damaged log may have promised is in the cut, which the start waits for.
        self.end_refill()?;
        self.change = Change::default();
        self.fetcher = Fetcher::default();
        self.meet_peers();
        audience.into_iter().for_each(|id| self.send(id, &Message::Charter(charter.clone())));
        self.drop_stranded();
        Ok(())
    }

    /// Tells those who wait for updates that missed the cut, or that are not stamped and now cannot be.
    fn drop_stranded(&mut self) {
        let orderer = &self.state.orderer;
        let kept: BTreeSet<_> =
            orderer.queue().chain(orderer.unsynced()).map(Batch::stamp).collect();
        let missed = self.waiting.extract_if(.., |stamp, _| !kept.contains(stamp));
        let mut dropped: Vec<_> = missed.flat_map(|(_, claims)| claims).collect();
        if !dropped.is_empty() || !self.takes_updates() {
            dropped.extend(self.gathering.abandon());
        }
        self.answers.extend(dropped.into_iter().map(|claim| (claim.ticket, None)));
    }
}
