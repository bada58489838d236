//! This node's place among the members: founding a cluster, starting in an epoch, and ending one.
//!
//! The membership owns the node's promises on disk. It judges from a [`Context`], and tells the
//! replica when to freeze, start or adopt a charter.

mod amendment;
mod change;
mod conflict;
mod context;
mod ending;
mod planner;
mod readiness;
mod restart;
mod role;
mod room;
mod start;
mod upgrade;
mod withheld;

use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::Vector;
use lockstep_order::{Batch, Orderer, Stance};
use lockstep_store::Error;

pub use self::amendment::{Amendment, Denial, MAX_WITNESSES};
use self::change::Change;
pub(crate) use self::context::Context;
use self::restart::Restart;
pub use self::role::{Hindrance, Role};
use crate::Charter;
use crate::storage::IdentityFile;

pub(crate) struct Membership {
    identity: IdentityFile,
    restart: Restart,
    change: Change,
    /// How often this run has had to act as if it had just started.
    fresh_starts: u64,
    /// Whether an operator has asked this run to found the cluster.
    is_asked_to_found: bool,
    /// Whether this node is about to stop.
    wants_to_leave: bool,
    /// The time since the log last said how this node's catching up goes.
    since_progress_logged: Duration,
}

impl Membership {
    /// `is_first_run` says that this run has made the data directory.
    pub(crate) fn new(identity: IdentityFile, is_first_run: bool) -> Self {
        let restart = match is_first_run {
            true => Restart::first_run(identity.charter.era()),
            false => Restart::new(Duration::ZERO),
        };
        Self {
            identity,
            restart,
            change: Change::default(),
            fresh_starts: 0,
            is_asked_to_found: false,
            wants_to_leave: false,
            since_progress_logged: Duration::ZERO,
        }
    }

    pub(crate) fn identity(&self) -> &IdentityFile {
        &self.identity
    }

    pub(crate) fn fresh_starts(&self) -> u64 {
        self.fresh_starts
    }

    /// Forgets all that a restart would, since this node may have been resumed.
    pub(crate) fn start_afresh(&mut self, context: Context) {
        self.restart = self.restart.afresh(context);
        self.change.start_afresh();
        self.fresh_starts += 1;
    }

    pub(crate) fn has_stayed_up(&self, context: Context) -> bool {
        self.restart.has_stayed_up(context)
    }

    /// Whether the current epoch may be one that this node had reached before it was resumed.
    pub(crate) fn may_have_been_here(&self, context: Context) -> bool {
        self.fresh_starts > 0 && !self.restart.may_run_in_epoch(context)
    }

    /// See [`Addition::is_intact`](crate::format::message::Addition::is_intact).
    pub(crate) fn is_intact(&self) -> bool {
        self.change.has_run
    }

    /// Notes on disk that these batches of this node are void.
    pub(crate) fn handle_voided(&mut self, batches: &[Batch]) -> Result<(), Error> {
        self.identity.void(batches)
    }

    pub(crate) fn is_in_grace(&self) -> bool {
        self.restart.is_in_grace()
    }

    pub(crate) fn is_rolled_back(&self) -> bool {
        self.identity.is_rolled_back
    }

    pub(crate) fn wants_to_leave(&self) -> bool {
        self.wants_to_leave
    }

    pub(crate) fn poll_proposal(&mut self) -> Option<Arc<Charter>> {
        self.change.proposal.take()
    }

    /// Takes the register's answer to a proposal, and tells whether it is this run's first.
    pub(crate) fn handle_register(&mut self, charter: &Charter) -> bool {
        charter.is_well_formed() && self.restart.handle_register(charter.era())
    }

    /// Notes on disk that this member has frozen the epoch.
    pub(crate) fn handle_frozen(&mut self) -> Result<(), Error> {
        self.identity.freeze()
    }

    /// Call this before the replica moves to a later epoch.
    pub(crate) fn end_epoch(&mut self, context: Context) {
        // Only a sole member can end its epoch. If this run has not proposed that, another run of this
        // directory has, and so this one is an older copy.
        let is_sole_member =
            context.stance() != Stance::Following && !context.peers.has_other_members();
        if is_sole_member && !self.change.has_proposed() {
            self.restart = Restart::new(self.restart.began());
        }
    }

    /// Notes on disk that the orderer has moved to the epoch of `charter`.
    pub(crate) fn begin_epoch(
        &mut self,
        (charter, archive): (Arc<Charter>, Vec<Vector>),
        orderer: &Orderer,
    ) -> Result<(), Error> {
        // A member had stored the cut when the epoch was proposed.
        let is_rolled_back = orderer.stance() != Stance::Following
            && !orderer.epochs().is_covered_by(&on_disk(orderer));
        self.change = Change::default();
        self.identity.adopt((charter, archive), is_rolled_back)
    }
}

/// The batches that a replica has, those that it withholds included.
fn on_disk(orderer: &Orderer) -> Vector {
    let mut all = orderer.received().counts().clone();
    orderer.withheld().iter().for_each(|batch| all.merge(batch.vector()));
    all
}
