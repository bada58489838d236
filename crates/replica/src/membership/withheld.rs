//! Deciding about [withheld](lockstep_order::Orderer::withhold) batches that no peer has.
//!
//! Such a batch may have been stamped by a resumed node, and must then stay out of the cut. Or it may
//! have been applied by members that have since lost it, and must then be in the cut.
//!
//! - If an *intact* member has frozen without it, it was never applied, and it is given up.
//! - If a later batch has been applied without it, it is given up too.
//! - Otherwise nobody can tell, and it is reinstated. That is right unless this node was resumed.

use lockstep_clock::ReplicaId;
use lockstep_order::{Batch, Stance};

use super::restart::is_member_in_repair;
use super::{Context, Membership};
use crate::format::message::Report;
use crate::peers::Peer;

impl Membership {
    /// Whether this replica has withheld batches that may yet belong in the cut.
    pub(crate) fn is_withholding(&self, context: Context) -> bool {
        context.orderer.withheld().first().is_some_and(|first| !self.is_given_up(first, context))
    }

    fn is_given_up(&self, first: &Batch, context: Context) -> bool {
        let rules_it_out = |report: &Report| {
            report.addition.is_intact
                && report.status.stance == Stance::Frozen
                && !first.is_within(report.stored())
        };
        let applied = &self.change.applied_elsewhere;
        let overtakes = |batch: &Batch| batch.stamp() > first.stamp() && batch.is_within(applied);
        context.peers.other_members().filter_map(|(_, peer)| peer.report()).any(rules_it_out)
            || (!first.is_within(applied) && context.orderer.queue().any(overtakes))
    }

    /// Whether it is time to reinstate the withheld batches, because no member can tell more.
    pub(crate) fn must_reinstate(&self, context: Context) -> bool {
        let (me, peers) = (context.me(), context.peers);
        if context.stance() == Stance::Following || !self.is_withholding(context) {
            return false;
        }
        let has_more = |it: &Report| it.stored().get(me) > context.received().get(me);
        if context.lacks_batch_of_member()
            || peers.others().filter_map(|(_, peer)| peer.fresh_report()).any(has_more)
        {
            return false;
        }
        // The grace waits for a repair, and a repair may need these batches.
        let is_needed = context.repair.is_some() || is_member_in_repair(context);
        let is_sure = !self.restart.is_unsure_of_epoch(context);
        let plan =
            is_sure.then(|| self.plan(self.change.amendment.as_ref(), context).ok()).flatten();
        let has_told_all = |(id, peer): (ReplicaId, &Peer)| match peer.fresh_report() {
            _ if plan.as_ref().is_some_and(|plan| !plan.members.contains(&id)) => true,
            Some(report) => report.status.stance != Stance::Running,
            None => is_needed && self.restart.is_time_up(context),
        };
        (is_sure || is_needed) && peers.other_members().all(has_told_all)
    }
}
