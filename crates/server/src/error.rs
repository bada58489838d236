//! Why the daemon could not start, or had to stop.

use std::io;

use lockstep_replica::Fault;

use crate::{Address, ConfigError};

/// Why the daemon could not start, or had to stop.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The replica cannot go on.
    #[error(transparent)]
    Replica(#[from] Fault),
    /// The configuration is wrong.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// A port could not be opened.
    #[error("cannot open the {purpose} port at {address}: {source}")]
    Listen {
        /// Who the port is for.
        purpose: &'static str,
        /// The address that was to be listened on.
        address: Address,
        /// What the system said.
        source: io::Error,
    },
    /// The register that decides epochs cannot go on.
    #[error("the register has failed: {0}")]
    Register(String),
    /// The register has decided twice, because votes were lost.
    #[error(
        "there are two histories: the register's leader contradicts what this node has seen decided. \
         This node stops, and keeps all that it has. Choose one, as \"Two histories\" in the manual says"
    )]
    TwoRegisters,
    /// A part of the daemon that should never fail has failed.
    #[error("internal error: {0}")]
    Internal(String),
}

impl Error {
    /// Whether the set-up is wrong, so that starting again unchanged cannot help.
    pub fn is_misconfiguration(&self) -> bool {
        use lockstep_store::Error::{InUse, NewerFormat};
        // At boot, a host may get its address late, so a later start may succeed.
        let is_early = matches!(self, Self::Listen { source, .. } if source.kind() == io::ErrorKind::AddrNotAvailable);
        !is_early
            && matches!(
                self,
                Self::Listen { .. }
                    | Self::Config(_)
                    | Self::Replica(Fault::Blank(_) | Fault::BadBackup(_) | Fault::NotRestored(_))
                    | Self::Replica(Fault::LaterRelease(_))
                    | Self::Replica(
                        Fault::WrongDirectory { .. } | Fault::Store(InUse(_) | NewerFormat { .. })
                    )
            )
    }

    /// Whether starting the replica may repair it.
    pub fn is_repairable(&self) -> bool {
        matches!(self, Self::Replica(fault) if fault.is_repairable())
    }

    /// Whether stored data is wrong.
    pub fn is_damage(&self) -> bool {
        matches!(self, Self::TwoRegisters)
            || matches!(self, Self::Replica(fault) if fault.is_damage())
    }
}

impl From<lockstep_store::Error> for Error {
    fn from(error: lockstep_store::Error) -> Self {
        Self::Replica(error.into())
    }
}
