//! Guarding against a resume from a snapshot of this node's memory: fresh starts, and withheld batches.

use std::sync::Arc;

use lockstep_order::Stance;

use crate::membership::Membership;
use crate::peers::Finding;
use crate::{Charter, Fault, Replica};

impl Replica {
    /// Acts on the check of the new links, once that has ended. Nothing may be unsynced.
    pub(super) fn review_links(&mut self) {
        let Some(finding) = self.peers.poll_finding() else { return };
        // What the peers sent during the check was dropped. A round makes them report at once.
        self.reads.ask_for_round();
        if finding == Finding::MaybeResumed {
            self.start_afresh();
        }
    }

    /// Takes a charter from a caller that this node does not know, and so has made no link with. The
    /// call may be the first thing that the node hears after a resume.
    pub fn hear_from_stranger(&mut self, charter: Arc<Charter>) -> Result<(), Fault> {
        if self.version().guards_against_resumes() && charter.succeeds(self.newest_charter()) {
            self.write_unsynced()?;
            self.start_afresh();
        }
        self.hear_of_charter(charter)
    }

    /// Does what a restart would do for safety, and keeps the links and the clients.
    fn start_afresh(&mut self) {
        self.peers.forget_answers();
        // A sole member confirms updates with no link at all, so stopping it would come too late.
        if self.peers.has_other_members() {
            if self.orderer.stance() == Stance::Running {
                tracing::info!("no earlier link still works, so going on as after a restart");
            }
            self.orderer.stop_running();
        }
        if !self.orderer.is_running() {
            self.withhold(0);
        }
        self.with_membership(Membership::start_afresh);
    }

    /// Withholds this replica's own batches beyond the first `sound` ones, as far as it can.
    pub(super) fn withhold(&mut self, sound: u64) {
        if self.version().guards_against_resumes() {
            self.orderer.withhold(sound);
        }
    }

    pub(super) fn review_withheld(&mut self) {
        if self.membership.must_reinstate(self.context()) {
            self.orderer.reinstate_all();
            self.peers.owe_reports();
        }
    }

    /// Notes the withheld batches that have become void, and gives up their submissions.
    pub(super) fn note_voided(&mut self) -> Result<(), Fault> {
        let voided = self.orderer.poll_voided();
        if let Some(first) = voided.first() {
            tracing::warn!(
                "dropping this replica's batches from number {} on, which were never confirmed; it \
                 seems to have been resumed from a snapshot of its memory",
                first.count()
            );
            self.membership.handle_voided(&voided)?;
            self.books.queued().forget_dropped(&self.orderer);
            self.submissions.forget_dropped(&self.orderer, true, &voided);
        }
        Ok(())
    }

    /// Takes the next records that a repair has put aside. This replica's own batches among them are
    /// withheld, as they would have been at the start.
    pub(super) fn salvage(&mut self) -> Result<(), Fault> {
        if self.has_backlog() || self.storage.repair().is_none() {
            return Ok(());
        }
        self.note_voided()?;
        let sound = self.received().get(self.settings.me.id);
        // Later records may depend on the withheld batches.
        self.orderer.reinstate_all();
        if let Some(repair) = self.storage.repair_mut() {
            repair.salvage(&mut self.orderer, self.membership.identity())?;
        }
        self.write_unsynced()?;
        self.withhold(sound);
        Ok(())
    }
}
