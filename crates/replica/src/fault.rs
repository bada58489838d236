//! The reasons for which a replica stops.

use std::path::PathBuf;

use lockstep_order::Violation;
use lockstep_store::{Damage, Error};

use crate::{Digest, Version};

/// Why a replica has to stop. Nothing that it confirmed before is in doubt because of it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// A file could not be used.
    #[error(transparent)]
    Store(#[from] Error),
    /// The data directory was made for another replica or cluster.
    #[error("{} belongs to {stored}, but the configuration is for {configured}", path.display())]
    WrongDirectory {
        /// The directory.
        path: PathBuf,
        /// Whose it is.
        stored: String,
        /// Who tried to use it.
        configured: String,
    },
    /// The directory does not say whose it is.
    #[error("{} is missing, so this is not a replica's whole data directory", .0.display())]
    NoIdentity(PathBuf),
    /// No replica has used the directory.
    #[error("there is no replica's data in {}", .0.display())]
    Blank(PathBuf),
    /// The cluster was restored from a backup, but the directory is blank.
    #[error(
        "{} is empty, but this cluster was restored from a backup. Copy into it what `restore` has \
         written under this node's `data`; or, if the cluster has run already, add --join",
        .0.display()
    )]
    NotRestored(PathBuf),
    /// The files are readable, but what they say cannot be right.
    #[error("{0}")]
    Unsound(String),
    /// A backup file cannot be restored.
    #[error("cannot use the backup: {0}")]
    BadBackup(String),
    /// Part of the log is lost, and no peer has it.
    #[error(
        "{damage}, and no peer can supply what was there. Restore from a backup, or, to go on \
         without it, start once with --accept-loss-at {}",
        damage.position.get()
    )]
    BeyondRepair {
        /// What is lost.
        damage: Damage,
    },
    /// A replica has broken the protocol.
    #[error("{0}; stopped, so as not to apply a wrong order")]
    Violation(#[from] Violation),
    /// Two copies of the books disagree.
    #[error(
        "the books have diverged: at index {index} this replica has digest {ours}, but {source_of_theirs} \
         has {theirs}; stopped, so as not to serve a wrong balance"
    )]
    Diverged {
        /// The last entry that both digests cover.
        index: u64,
        /// This replica's digest.
        ours: Digest,
        /// The other digest.
        theirs: Digest,
        /// Who or what has the other digest.
        source_of_theirs: String,
    },
    /// Two parts of the cluster have gone on apart, after data or votes were lost.
    #[error(
        "there are two histories: {ours}, but {theirs}. Both sides stop, and keep all that they \
         have. Choose one, as \"Two histories\" in the manual says"
    )]
    #[non_exhaustive]
    TwoHistories {
        /// What this node has.
        ours: String,
        /// Who has the other history, and what that is.
        theirs: String,
    },
    /// Something is intact, but only a later release can read it.
    #[error("{0}; run the release that made it, or a later one")]
    LaterRelease(String),
    /// Repairs do not help, so the disk itself is at fault.
    #[error("{0}; repairing it has not helped, so check the disk")]
    Recurring(Box<Self>),
}

impl Fault {
    /// The fault for meeting `what`, which has a `version` above the `newest` that this node knows.
    pub(crate) fn later_version(what: &str, version: Version, newest: Version) -> Self {
        Self::LaterRelease(format!(
            "{what} has version {version}, but this release knows only up to {newest}"
        ))
    }

    /// Whether [`Replica::repair`](crate::Replica::repair) may get past it.
    pub fn is_repairable(&self) -> bool {
        matches!(self, Self::Store(Error::Log(_) | Error::Index(_)))
    }

    /// Whether this node and another disagree, which the other should
    /// [hear of](crate::Replica::conflict_messages).
    pub fn is_conflict(&self) -> bool {
        matches!(self, Self::Violation(_) | Self::Diverged { .. } | Self::TwoHistories { .. })
    }

    /// Whether stored data is wrong, as opposed to out of reach or misconfigured.
    pub fn is_damage(&self) -> bool {
        match self {
            Self::Store(error) => {
                matches!(error, Error::Log(_) | Error::Index(_) | Error::Unsealed(_))
            }
            Self::WrongDirectory { .. } | Self::Blank(_) | Self::BadBackup(_) => false,
            Self::NotRestored(_) | Self::Recurring(_) | Self::LaterRelease(_) => false,
            _ => true,
        }
    }
}

impl From<Damage> for Fault {
    fn from(damage: Damage) -> Self {
        Self::Store(damage.into())
    }
}
