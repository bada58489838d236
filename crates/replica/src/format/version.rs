//! Cluster versions, and what each allows. No other file compares a version with a number.

use std::fmt;

use lockstep_ledger::{Kind, Update};
use serde::{Deserialize, Serialize};

/// What may be in a cluster's files and on its links. Every node must know its cluster's version.
///
/// A file that needs a version has the same number as its format version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Version(u32);

impl Version {
    /// The version of release 0.1.0.
    pub const FIRST: Self = Self(1);
    const SECOND: Self = Self(2);
    /// The newest version that this release knows.
    pub const NEWEST: Self = Self(lockstep_store::NEWEST_FORMAT_VERSION);

    /// The version with this number. Release 0.1.0 sends no number, so 0 stands for the first.
    pub fn new(number: u32) -> Self {
        Self(number.max(1))
    }

    /// The bare number.
    pub fn get(self) -> u32 {
        self.0
    }

    /// The first version in which a batch may have this update.
    pub fn needed_for(update: &Update) -> Self {
        let has_zero_leg = update.operation.legs().iter().any(|leg| leg.amount().units() == 0);
        // Kinds are only ever added at the end.
        match update.operation.kind() <= Kind::Lapse && !update.is_extended() && !has_zero_leg {
            true => Self::FIRST,
            false => Self::SECOND,
        }
    }

    /// Whether a batch names its version, and has room for notes.
    pub(crate) fn has_batch_notes(self) -> bool {
        self >= Self::SECOND
    }

    /// Whether an interest run that has been reversed leaves its period unpaid, and the ledger remembers
    /// the holds that end.
    pub(crate) fn has_second_rules(self) -> bool {
        self >= Self::SECOND
    }

    /// Whether a charter names its version and the length of read leases, and may leave out old cuts.
    pub(crate) fn archives_cuts(self) -> bool {
        self >= Self::SECOND
    }

    /// Whether an origin sends a batch while it is still syncing it.
    pub(crate) fn sends_before_sync(self) -> bool {
        self >= Self::SECOND
    }

    /// Whether a batch may have packed transfers.
    pub fn has_packed_transfers(self) -> bool {
        self >= Self::SECOND
    }

    /// Whether nodes guard against being resumed from a snapshot of their memory. They check each
    /// new link, put hashes into their acks, and withhold their own batches at a start.
    pub(crate) fn guards_against_resumes(self) -> bool {
        self >= Self::SECOND
    }
}

impl Default for Version {
    fn default() -> Self {
        Self::FIRST
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
