//! Carrying out what the membership decides: founding, freezing, starting and adopting a charter.

use std::sync::Arc;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::{Epochs, Stance};

use crate::membership::Membership;
use crate::{Amendment, Charter, Denial, Fault, Replica};

impl Replica {
    /// The latest charter that this node has adopted.
    pub fn charter(&self) -> &Arc<Charter> {
        self.peers.charter()
    }

    /// The latest charter that this node has heard of, whose nodes it needs links to. A node that is
    /// far behind adopts it only once it has fetched the cuts of the epochs that it has missed.
    pub fn newest_charter(&self) -> &Arc<Charter> {
        self.peers.newest_charter()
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

    /// Tells whether [`Amendment::Upgrade`] would raise the version, or why it would be denied.
    pub fn check_upgrade(&self) -> Result<bool, Denial> {
        self.context().check_upgrade()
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
            self.adopt_own(first)?;
        }
        if self.with_membership(Membership::try_end_grace) {
            self.peers.owe_reports();
        }
        if self.with_membership(Membership::review_restart) {
            self.freeze()?;
        }
        self.review_withheld();
        self.try_to_start()?;
        if let Some(review) = self.with_membership(Membership::poll_review) {
            if review.must_freeze {
                self.freeze()?;
            }
            if self.with_membership(Membership::begin_upgrade)? {
                self.peers.owe_reports();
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
        let (mine, newest) = (self.charter(), self.settings.newest_version);
        let is_related = mine.is_founded() && charter.lineage() == mine.lineage();
        if !charter.is_well_formed() || charter == *mine || !(is_related || charter.succeeds(mine))
        {
            return Ok(());
        }
        if charter.version() > newest {
            return Err(Fault::later_version("the cluster", charter.version(), newest));
        }
        match self.membership.identity().archive_of(&charter) {
            Some(archive) => self.learn_whole_charter(from, charter, archive),
            None => {
                self.context().check_strange_archive(from, &charter)?;
                self.peers.fetch_archive(charter, from);
                Ok(())
            }
        }
    }

    /// Takes a charter together with the cuts of its archive.
    pub(super) fn learn_whole_charter(
        &mut self,
        from: Option<ReplicaId>,
        charter: Arc<Charter>,
        archive: Vec<Vector>,
    ) -> Result<(), Fault> {
        self.context().check_charter(from, (&charter, &charter.epochs(&archive)))?;
        if charter.succeeds(self.charter()) { self.adopt(charter, archive) } else { Ok(()) }
    }

    /// Adopts a charter that this node has made from its own, with the same archive.
    pub(super) fn adopt_own(&mut self, charter: Charter) -> Result<(), Fault> {
        self.adopt(charter.into(), self.membership.identity().archive().to_vec())
    }

    /// Moves every part to the epoch of `charter`.
    pub(super) fn adopt(
        &mut self,
        charter: Arc<Charter>,
        archive: Vec<Vector>,
    ) -> Result<(), Fault> {
        self.with_membership(Membership::end_epoch);
        let withheld = self.orderer.withheld().to_vec();
        let is_seated = charter.seats_node(self.settings.me.id, self.node());
        self.adopt_epochs(charter.epochs(&archive), is_seated)?;
        self.membership.begin_epoch((charter.clone(), archive), &self.orderer)?;
        if charter.version() != self.version() {
            tracing::info!("the cluster has version {}", charter.version());
        }
        tracing::info!(
            "epoch {} has the members {}",
            charter.epoch().get(),
            charter.names(charter.members())
        );
        if self.settings.read_lease.is_some() && charter.read_lease().is_none() {
            tracing::warn!(
                "this epoch has no read leases: they need read_lease at every member, and cluster version 2"
            );
        }
        self.peers.adopt(charter);
        self.time.begin_epoch();
        // Any batch that a damaged log had acknowledged is in the cut, and the start waits for that.
        // But a member that lacks some of the cut may have put it aside, and the cut counts on that copy.
        if !self.membership.is_rolled_back() {
            self.finish_repair_if_whole()?;
        }

        // Before a resume, this node may have told the waiting clients that it gave their updates up.
        let may_wait = self.takes_updates() && !self.membership.may_have_been_here(self.context());
        self.note_voided()?;
        if may_wait {
            self.submissions.gather_again(&withheld[self.orderer.withheld().len()..]);
        }
        self.submissions.forget_dropped(&self.orderer, may_wait, &[]);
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
