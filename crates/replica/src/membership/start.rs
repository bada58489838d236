//! What a node makes sure of before it takes part: founding a cluster, and starting in an epoch.

use std::collections::BTreeMap;

use lockstep_clock::ReplicaId;
use lockstep_order::Stance;
use lockstep_store::Error;

use super::restart::{Restart, TIME_TO_DIAL};
use super::{Context, Denial, Membership};
use crate::Charter;
use crate::format::message::Report;

impl Membership {
    /// The cluster's first charter, if this node is to found the cluster now.
    ///
    /// The first replica does that, once every founder has told this run that it has no charter either.
    /// So a node that was wiped never founds a second cluster. A lone founder has nobody to ask, but
    /// nodes may have been added before it was wiped, so it first listens for them.
    pub(crate) fn poll_founding(&mut self, context: Context) -> Option<Charter> {
        let (charter, peers) = (context.charter(), context.peers);
        if charter.is_founded()
            || context.settings.joins
            || (context.settings.founds_on_request && !self.is_asked_to_found)
            || charter.members().first() != Some(&context.me())
            || (peers.others().next().is_none() && context.time.uptime() < TIME_TO_DIAL)
        {
            return None;
        }
        let blank = peers
            .others()
            .map(|(id, peer)| Some((id, peer.node().filter(|_| peer.answers().any)?)));
        let nodes = blank.chain([Some((context.me(), peers.own_node()))]);
        let nodes: BTreeMap<_, _> = nodes.collect::<Option<_>>()?;
        self.restart = Restart::first_run(charter.era());
        // A restored cluster keeps the version of its backup, and so keeps the way back.
        let is_restored = charter.epoch().get() > 1;
        let version = if is_restored { charter.version() } else { context.newest_common_version() };
        let draft = (**charter).clone().at_version(version);
        Some(
            draft
                .with_read_lease(context.settings.lease_wanted())
                .found(peers.own_run().get(), &nodes),
        )
    }

    /// Takes an operator's request to found the cluster, and tells whether it is founded.
    pub(super) fn ask_to_found(&mut self, context: Context) -> Result<bool, Denial> {
        let charter = context.charter();
        let is_founder =
            !context.settings.joins && charter.members().first() == Some(&context.me());
        if !charter.is_founded() && !is_founder {
            return Err(Denial::NotNow(
                "only the first of the founders can found the cluster".into(),
            ));
        }
        self.is_asked_to_found = true;
        Ok(charter.is_founded())
    }

    /// Ends the grace after a restart if it may, and tells whether it has done so now.
    pub(crate) fn try_end_grace(&mut self, context: Context) -> bool {
        context.charter().is_founded() && self.restart.try_end_grace(context)
    }

    /// Takes the steps of a restart that follow the grace. Tells whether the epoch has to be frozen.
    pub(crate) fn review_restart(&mut self, context: Context) -> bool {
        if !context.charter().is_founded() || self.restart.is_in_grace() {
            return false;
        }
        if !self.restart.has_register_answered() {
            if self.restart.poll_ask(context) {
                // Offering the current charter changes nothing, and brings back what the register holds.
                self.change.proposal = Some(context.charter().clone());
            }
            return false;
        }
        let must_freeze =
            context.stance() == Stance::Starting && !self.restart.may_run_in_epoch(context);
        if must_freeze {
            tracing::info!("ending epoch {}, as after each start", context.charter().epoch().get());
            self.change.is_own = true;
        }
        must_freeze
    }

    /// Whether this is a starting member that has every batch which it or any peer knows of.
    pub(crate) fn may_start(&self, context: Context) -> bool {
        context.stance() == Stance::Starting
            && context.orderer.unmatched().next().is_none()
            && self.restart.may_run_in_epoch(context)
            && context.knows_the_time()
            && !self.lacks_applied(context)
            && (context.peers.has_other_members() || self.is_sure_of_log_end(context))
    }

    pub(crate) fn handle_started(&mut self) -> Result<(), Error> {
        tracing::info!("in step with every member; taking updates");
        self.change.has_run = true;
        self.identity.set_rolled_back(false)
    }

    /// Whether this replica can tell by itself that nothing is missing from the end of its log. After
    /// damage or a rollback it takes another member to tell. A sole member can do without one, if the
    /// damage has spared its last write.
    pub(super) fn is_sure_of_log_end(&self, context: Context) -> bool {
        let Some(repair) = context.repair else { return !self.identity.is_rolled_back };
        let has_its_end = !context.peers.has_other_members()
            && !self.identity.is_rolled_back
            && repair.ends_at(context.me(), context.received());
        has_its_end || repair.is_accepted()
    }

    /// Whether a batch was applied, at a peer or in an earlier epoch, that has not arrived here.
    pub(super) fn lacks_applied(&self, context: Context) -> bool {
        !context.epochs().is_covered_by(context.received())
            || !context.received().covers(&self.change.applied_elsewhere)
    }

    /// Whether a repair needs batches that no peer has. Every member must be in reach to be sure of that.
    pub(crate) fn is_repair_stuck(&self, context: Context) -> bool {
        // A member shows the batches that it withholds once it hears of the repair.
        let may_have_more =
            |it: &Report| it.addition.is_withholding && it.status.stance != Stance::Following;
        let none_has_more = context.peers.others().all(|(id, peer)| match peer.fresh_report() {
            Some(report) => context.received().covers(report.stored()) && !may_have_more(report),
            None => !context.charter().members().contains(&id),
        });
        let is_alone = context.stance() != Stance::Following
            && context.peers.other_members().all(|(_, peer)| peer.is_following());
        none_has_more && (!context.is_whole() || (is_alone && !self.is_sure_of_log_end(context)))
    }

    /// Notices from a peer's report that this directory is an older copy. A peer cannot have applied a
    /// batch that was never on this disk. Of this replica's own batches it can have one more, which was sent
    /// just before a crash.
    pub(crate) fn notice_rollback(
        &mut self,
        from: ReplicaId,
        report: &Report,
        context: Context,
    ) -> Result<(), Error> {
        let (on_disk, me) = (super::on_disk(context.orderer), context.me());
        let unsynced = u64::from(context.charter().version().sends_before_sync());
        let is_shown = context.stance() != Stance::Following
            && context.repair.is_none()
            && (!on_disk.covers(&report.mark.applied)
                || on_disk.get(me) + unsynced < report.stored().get(me));
        if is_shown && !self.identity.is_rolled_back {
            self.identity.set_rolled_back(true)?;
            tracing::warn!(
                "{} has updates that this replica once held and now lacks, as in an older copy of \
                 its data; fetching them before going on",
                context.charter().name(from)
            );
        }
        Ok(())
    }
}
