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
mod start;

use std::sync::Arc;
use std::time::Duration;

use lockstep_order::{Orderer, Stance};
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
            false => Restart::new(),
        };
        Self {
            identity,
            restart,
            change: Change::default(),
            wants_to_leave: false,
            since_progress_logged: Duration::ZERO,
        }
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
            self.restart = Restart::new();
        }
    }

    /// Notes on disk that the orderer has moved to the epoch of `charter`.
    pub(crate) fn begin_epoch(
        &mut self,
        charter: Arc<Charter>,
        orderer: &Orderer,
    ) -> Result<(), Error> {
        // A member had stored the cut when the epoch was proposed.
        let is_rolled_back = orderer.stance() != Stance::Following
            && !charter.epochs.is_covered_by(orderer.received().counts());
        self.change = Change::default();
        self.identity.adopt(charter, is_rolled_back)
    }
}
