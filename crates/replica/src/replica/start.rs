//! What a node makes sure of before it takes part: founding a cluster, and starting in an epoch.

use std::collections::BTreeMap;

use lockstep_clock::ReplicaId;
use lockstep_order::Stance;

use super::restart::{Restart, TIME_TO_DIAL};
use crate::message::Report;
use crate::{Fault, Replica};

impl Replica {
    /// The first replica founds the cluster, once every founder has told this very run that it has
    /// no charter either. So a node that was wiped never founds a second one. A lone founder has
    /// nobody to ask, but nodes may have been added since, so it first listens for them.
    pub(super) fn try_to_found(&mut self) -> Result<(), Fault> {
        let charter = self.charter();
        if charter.lineage().is_some()
            || self.settings.joins
            || charter.members().first() != Some(&self.me())
            || (self.others().next().is_none() && self.upkeep.uptime < TIME_TO_DIAL)
        {
            return Ok(());
        }
        let blank =
            self.others().map(|(id, peer)| Some((id, peer.node().filter(|_| peer.has_answered)?)));
        let nodes = blank.chain([Some((self.me(), self.node()))]);
        let Some(nodes) = nodes.collect::<Option<BTreeMap<_, _>>>() else { return Ok(()) };
        let root = (**charter).clone().found(self.run.get(), &nodes);
        self.restart = Restart::first_run(charter.era());
        self.adopt(root.into())
    }

    /// Ends the start once this replica holds all that it or any peer knows of.
    pub(super) fn try_to_start(&mut self) -> Result<(), Fault> {
        match self.stance() {
            Stance::Following => self.end_refill(),
            Stance::Starting
                if self.state.orderer.unmatched().next().is_none()
                    && self.may_run_in_epoch()
                    && self.knows_the_time()
                    && !self.lacks_applied()
                    && (self.fellows().next().is_some() || self.vouches_for_itself()) =>
            {
                self.end_refill()?;
                if self.refill.is_none() && self.state.orderer.start() {
                    tracing::info!("in step with every member; taking updates");
                    (self.held_at_start, self.change.has_run) = (self.held().clone(), true);
                    if std::mem::take(&mut self.identity.is_rolled_back) {
                        self.identity.save(&*self.disk)?;
                    }
                    self.owe_reports();
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    pub(super) fn end_refill(&mut self) -> Result<(), Fault> {
        let is_whole = self.is_whole();
        Ok(self.refill.take_if(|_| is_whole).map_or(Ok(()), |refill| refill.finish(&*self.disk))?)
    }

    /// Whether this node holds all that it can tell it ever held.
    pub(super) fn is_whole(&self) -> bool {
        let awaits_cluster = self.settings.joins && self.charter().lineage().is_none();
        !awaits_cluster
            && self.refill.as_ref().is_none_or(|refill| refill.is_done(self.held(), &self.settings))
    }

    /// After damage or a rollback, only another member can tell whether the end of the log is
    /// missing. A sole member can too, if the damage has spared its last write.
    pub(super) fn vouches_for_itself(&self) -> bool {
        let Some(refill) = &self.refill else { return !self.identity.is_rolled_back };
        let has_its_end = self.fellows().next().is_none()
            && !self.identity.is_rolled_back
            && refill.ends_at(self.me(), self.held());
        has_its_end || refill.is_accepted(&self.settings)
    }

    /// Whether something was applied, at a peer or in an earlier epoch, that is not here.
    pub(super) fn lacks_applied(&self) -> bool {
        !self.charter().epochs.is_covered_by(self.held())
            || !self.held().covers(&self.change.applied_elsewhere)
    }

    /// Whether this node would hold the others up even if all of them were well.
    pub(super) fn is_behind(&self) -> bool {
        let cannot_start = self.stance() != Stance::Following
            && !self.state.orderer.is_running()
            && self.lacks_applied();
        let mut reports = self.fellows().filter_map(|(_, peer)| peer.fresh_report(&self.settings));
        // As when each start ends at its first write, on a full disk.
        let has_yet_to_write = self.stance() == Stance::Starting
            && reports.any(|report| !self.held().covers(report.standing.held.counts()));
        cannot_start
            || has_yet_to_write
            || self.is_unsure_of_epoch()
            || !self.is_whole()
            || self.state.must_await_checkpoint()
    }

    /// A peer cannot have applied a batch, or hold one from here, that was never on this disk.
    pub(super) fn notice_rollback(
        &mut self,
        from: ReplicaId,
        report: &Report,
    ) -> Result<(), Fault> {
        let is_shown = self.stance() != Stance::Following
            && self.refill.is_none()
            && (!self.held().covers(&report.mark.applied)
                || self.held().get(self.me()) < report.standing.held.counts().get(self.me()));
        if is_shown && !std::mem::replace(&mut self.identity.is_rolled_back, true) {
            self.identity.save(&*self.disk)?;
            tracing::warn!(
                "{} has updates that this replica once held and now lacks, as in an older copy of \
                 its data; fetching them before going on",
                self.charter().name(from)
            );
        }
        Ok(())
    }
}
