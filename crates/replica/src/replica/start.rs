//! What a node makes sure of before it takes part: founding a cluster, and starting in an epoch.

use std::collections::BTreeMap;
use std::time::Duration;

use lockstep_clock::ReplicaId;
use lockstep_order::Stance;

use crate::charter::majority;
use crate::message::Report;
use crate::{Fault, Replica};

/// Long enough for any node that is running to dial again.
const LONE_FOUNDER_WAIT: Duration = Duration::from_millis(1500);

impl Replica {
    /// The first replica founds the cluster, once every founder has told this very run that it has
    /// no charter either. So a node that was wiped never founds a second one. A lone founder has
    /// nobody to ask, but nodes may have been added since, so it first listens for them.
    pub(super) fn try_to_found(&mut self) -> Result<(), Fault> {
        let charter = self.charter();
        if charter.lineage().is_some()
            || self.settings.joins
            || charter.members().first() != Some(&self.me())
            || (self.others().next().is_none() && self.upkeep.uptime < LONE_FOUNDER_WAIT)
        {
            return Ok(());
        }
        let blank =
            self.others().map(|(id, peer)| Some((id, peer.node().filter(|_| peer.has_answered)?)));
        match blank.chain([Some((self.me(), self.node()))]).collect::<Option<BTreeMap<_, _>>>() {
            Some(nodes) => self.adopt((**charter).clone().found(self.run.get(), &nodes).into()),
            None => Ok(()),
        }
    }

    /// Ends the start once this replica holds all that it or any peer knows of.
    pub(super) fn try_to_start(&mut self) -> Result<(), Fault> {
        match self.stance() {
            Stance::Following => self.end_refill(),
            Stance::Starting
                if self.state.orderer.unmatched().next().is_none()
                    && self.is_sure_of_epoch()
                    && self.knows_the_time()
                    && !self.lacks_applied()
                    && (self.fellows().next().is_some() || self.vouches_for_itself()) =>
            {
                self.end_refill()?;
                if self.refill.is_none() && self.state.orderer.start() {
                    tracing::info!("in step with every member; taking updates");
                    self.held_at_start = self.held().clone();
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

    /// After damage or a rollback, only another member can tell whether the end of the log is missing.
    pub(super) fn vouches_for_itself(&self) -> bool {
        self.refill
            .as_ref()
            .map_or(!self.identity.is_rolled_back, |refill| refill.is_accepted(&self.settings))
    }

    /// An older copy of a directory has an older charter, whose members may not have heard of the
    /// next. Either a majority or every replica would have.
    pub(super) fn is_sure_of_epoch(&self) -> bool {
        let has_answered =
            |id| id == self.me() || self.peers.get(&id).is_some_and(|peer| peer.has_answered);
        let (charter, mut replicas) = (self.charter(), self.charter().voters().map(|(id, _)| id));
        let is_seated =
            |&(id, node): &(_, _)| self.peers.get(&id).is_none_or(|peer| peer.node() == Some(node));
        let votes = charter.voters().filter(is_seated).filter(|&(id, _)| has_answered(id));
        votes.count() >= majority(&charter.seats)
            || replicas.all(|id| has_answered(id) || charter.seats[&id].member.is_witness)
    }

    /// Whether something was applied, at a peer or in an earlier epoch, that is not here.
    pub(super) fn lacks_applied(&self) -> bool {
        let mut reports = self.others().filter_map(|(_, peer)| peer.fresh_report(&self.settings));
        !self.charter().epochs.is_covered_by(self.held())
            || reports.any(|report| !self.held().covers(&report.mark.applied))
    }

    /// Whether this node would hold the others up even if all of them were well.
    pub(super) fn is_behind(&self) -> bool {
        let cannot_start = self.stance() != Stance::Following
            && !self.state.orderer.is_running()
            && (self.lacks_applied() || !self.is_sure_of_epoch());
        let mut reports = self.fellows().filter_map(|(_, peer)| peer.fresh_report(&self.settings));
        // As when each start ends at its first write, on a full disk.
        let has_yet_to_write = self.stance() == Stance::Starting
            && reports.any(|report| !self.held().covers(report.standing.held.counts()));
        cannot_start || has_yet_to_write || !self.is_whole() || self.must_await_checkpoint()
    }

    /// A peer cannot have applied a batch, or hold one from here, that was never on this disk.
    pub(super) fn notice_rollback(
        &mut self,
        from: ReplicaId,
        report: &Report,
    ) -> Result<(), Fault> {
        let is_shown = self.stance() != Stance::Following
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
