//! Raising the cluster's version.
//!
//! 1. The member that is asked freezes the epoch, and raises the format version of its directory.
//! 2. Each node that sees this in a report raises its own, and reports that. From then on, an older
//!    release refuses the directory.
//! 3. Once every node with a seat has done so, the next epoch is proposed with the new version.
//! 4. If some node has not within the patience, the next epoch keeps the old version.
//!
//! A directory takes the version of each charter that it adopts, so step 4 lowers them all again. A
//! crash changes nothing about this, because a frozen epoch always ends.

use lockstep_clock::ReplicaId;
use lockstep_order::Stance;
use lockstep_store::Error;

use super::{Amendment, Context, Denial, Membership};
use crate::Version;
use crate::format::charter::Seats;
use crate::format::message::{Contact, Report};
use crate::peers::Peer;

impl Context<'_> {
    /// Whether the cluster's version is below this release's. Fails if some node could not follow.
    pub(crate) fn check_upgrade(&self) -> Result<bool, Denial> {
        let (charter, newest) = (self.charter(), self.settings.newest_version);
        if !charter.is_founded() {
            let name = &self.settings.me.name;
            return Err(Denial::NotNow(format!("{name} has not met its cluster yet")));
        }
        if charter.version() >= newest {
            return Ok(false);
        }
        let obstacle = |(id, peer): (ReplicaId, &Peer)| {
            let of_me = peer.report().and_then(|report| report.contacts.get(&self.me()));
            let name = charter.name(id);
            if peer.node().is_none() || peer.is_silent() || of_me == Some(&Contact::Lost) {
                Some(format!("{name} is out of reach"))
            } else {
                (peer.newest_version() < newest).then(|| format!("{name} runs an older release"))
            }
        };
        let obstacles: Vec<_> = self.peers.others().filter_map(obstacle).collect();
        match obstacles.is_empty() {
            true => Ok(true),
            false => Err(Denial::Unfit(format!(
                "every node must follow to version {newest}, but {}",
                obstacles.join(", and ")
            ))),
        }
    }

    /// The newest version that this node and all its peers know.
    pub(super) fn newest_common_version(&self) -> Version {
        let theirs = self.peers.others().map(|(_, peer)| peer.newest_version());
        theirs.fold(self.settings.newest_version, Version::min)
    }
}

impl Membership {
    pub(super) fn is_asked_to_upgrade(&self) -> bool {
        self.change.amendment == Some(Amendment::Upgrade)
    }

    /// Step 1, once the epoch is frozen. Tells whether the directory was raised now.
    pub(crate) fn begin_upgrade(&mut self, context: Context) -> Result<bool, Error> {
        let is_due = self.is_asked_to_upgrade() && context.stance() == Stance::Frozen;
        if is_due { self.raise(context.settings.newest_version) } else { Ok(false) }
    }

    /// Step 2. Tells whether the directory was raised now.
    pub(crate) fn follow_upgrade(
        &mut self,
        report: &Report,
        context: Context,
    ) -> Result<bool, Error> {
        let version = report.addition.version;
        let is_due =
            report.status.stance == Stance::Frozen && version <= context.settings.newest_version;
        if is_due { self.raise(version) } else { Ok(false) }
    }

    fn raise(&mut self, version: Version) -> Result<bool, Error> {
        let is_higher = version > self.identity.version;
        if is_higher {
            tracing::info!("raising this directory to version {version}, for an upgrade");
            self.identity.raise(version)?;
            self.change.raised_at = self.change.stuck_for;
        }
        Ok(is_higher)
    }

    /// Steps 3 and 4: the version for a next epoch with these `seats`, unless it is too early to tell.
    pub(super) fn next_version(&self, seats: &Seats, context: Context) -> Option<Version> {
        let (current, raised) = (context.charter().version(), self.identity.version);
        let has_raised = |id: ReplicaId| {
            let report = context.peers.get(id).and_then(Peer::report);
            id == context.me() || report.is_some_and(|report| report.addition.version == raised)
        };
        if raised == current || seats.iter().all(|(&id, seat)| seat.is_removed || has_raised(id)) {
            return Some(raised);
        }
        (self.change.stuck_for >= self.change.raised_at + context.settings.patience())
            .then_some(current)
    }
}
