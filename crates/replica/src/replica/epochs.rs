//! Carrying out what the membership decides: founding, freezing, starting and adopting a charter.

use std::sync::Arc;

use lockstep_clock::ReplicaId;
use lockstep_order::{Epochs, Stance};

use crate::membership::Membership;
use crate::{Amendment, Charter, Denial, Fault, Replica};

impl Replica {
    /// The latest charter that this node has heard of.
    pub fn charter(&self) -> &Arc<Charter> {
        self.peers.charter()
    }

    /// A charter to offer to the register. Give what the register then holds to
    /// [`handle_charter`](Self::handle_charter). If there is no answer, it is offered again.
    pub fn poll_proposal(&mut self) -> Option<Arc<Charter>> {
        self.membership.poll_proposal()
    }

    /// Takes the register's answer to a [proposal](Self::poll_proposal) of this run.
    pub fn handle_charter(&mut self, charter: Arc<Charter>) -> Result<(), Fault> {
        if self.membership.handle_register(&charter) {
            self.peers.owe_reports();
        }
        self.learn_charter(None, charter)
    }

    /// Takes a charter that the register had at some time, and may since have replaced.
    pub fn hear_of_charter(&mut self, charter: Arc<Charter>) -> Result<(), Fault> {
        self.learn_charter(None, charter)
    }

    /// Begins an operator's change, or tells that it has been made. Another change may come first, so
    /// ask again in each new epoch.
    pub fn amend(&mut self, amendment: Amendment) -> Result<bool, Denial> {
        self.with_membership(|membership, context| membership.amend(amendment, context))
    }

    /// With failover, asks to be left out of the next epoch, so that a stop keeps nobody waiting.
    pub fn leave(&mut self) {
        self.membership.leave(self.settings.failover.is_some());
        self.peers.owe_reports();
    }

    /// Whether it is worth staying a little after [`leave`](Self::leave): the next epoch is on its
    /// way, or a member has yet to hear of it.
    pub fn is_leaving(&self) -> bool {
        self.membership.is_leaving(self.context())
    }

    /// Takes whichever steps are due. Every batch that has been received must be stored.
    pub(super) fn review_membership(&mut self) -> Result<(), Fault> {
        if let Some(first) = self.with_membership(Membership::poll_founding) {
            self.adopt(first.into())?;
        }
        if self.with_membership(Membership::try_end_grace) {
            self.peers.owe_reports();
        }
        if self.with_membership(Membership::review_restart) {
            self.freeze()?;
        }
        self.try_to_start()?;
        if let Some(review) = self.with_membership(Membership::poll_review) {
            if review.must_freeze {
                self.freeze()?;
            }
            self.with_membership(|membership, context| membership.finish_review(review, context));
        }
        Ok(())
    }

    fn try_to_start(&mut self) -> Result<(), Fault> {
        let may_start = self.membership.may_start(self.context());
        if may_start || self.orderer.stance() == Stance::Following {
            self.finish_repair_if_whole()?;
        }
        if may_start && self.storage.repair().is_none() && self.orderer.start() {
            self.membership.handle_started()?;
            self.reads.handle_started(&self.orderer);
            self.peers.owe_reports();
        }
        Ok(())
    }

    pub(super) fn freeze(&mut self) -> Result<(), Fault> {
        if matches!(self.orderer.stance(), Stance::Starting | Stance::Running) {
            self.orderer.freeze();
            self.membership.handle_frozen()?;
            self.peers.fetch_at_once();
            self.peers.owe_reports();
        }
        Ok(())
    }

    /// Takes a charter from a peer, or from the register if `from` is `None`.
    pub(super) fn learn_charter(
        &mut self,
        from: Option<ReplicaId>,
        charter: Arc<Charter>,
    ) -> Result<(), Fault> {
        if !charter.is_well_formed() {
            return Ok(());
        }
        self.context().check_charter(from, &charter)?;
        if charter.succeeds(self.charter()) { self.adopt(charter) } else { Ok(()) }
    }

    /// Moves every part to the epoch of `charter`.
    pub(super) fn adopt(&mut self, charter: Arc<Charter>) -> Result<(), Fault> {
        self.with_membership(Membership::end_epoch);
        self.adopt_epochs(
            charter.epochs.clone(),
            charter.seats_node(self.settings.me.id, self.node()),
        )?;
        self.membership.begin_epoch(charter.clone(), &self.orderer)?;
        tracing::info!(
            "epoch {} has the members {}",
            charter.epoch().get(),
            charter.names(charter.members())
        );
        self.peers.adopt(charter);
        self.time.begin_epoch();
        // Any batch that a damaged log had acknowledged is in the cut, and the start waits for that.
        self.finish_repair_if_whole()?;
        let is_member = self.takes_updates();
        self.submissions.handle_new_epoch(&self.orderer, is_member);
        Ok(())
    }

    pub(super) fn adopt_epochs(&mut self, epochs: Epochs, is_seated: bool) -> Result<(), Fault> {
        self.orderer.handle_epochs(epochs, is_seated)?;
        self.books.queued().forget_dropped(&self.orderer);
        Ok(())
    }

    fn finish_repair_if_whole(&mut self) -> Result<(), Fault> {
        if self.context().is_whole() {
            self.storage.finish_repair()?;
        }
        Ok(())
    }
}
