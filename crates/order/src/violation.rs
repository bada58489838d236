//! The ways in which a peer can be seen to break the protocol.

use lockstep_clock::{ReplicaId, Stamp};

use crate::Epoch;

/// Evidence that some replica has broken the protocol. Going on could apply a wrong order.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Violation {
    /// An origin has given one count to two batches.
    #[error("there are two different batches number {count} of replica {origin}")]
    Fork {
        /// Whose batches they are.
        origin: ReplicaId,
        /// The count that they share.
        count: u64,
    },
    /// A batch has arrived after a batch with a higher stamp was applied.
    #[error("batch {stamp} arrived after the later batch {applied} was applied")]
    Late {
        /// The batch that came.
        stamp: Stamp,
        /// The last batch applied.
        applied: Stamp,
    },
    /// A batch is stamped far beyond anything that its origin can have seen.
    #[error("batch {stamp} is stamped impossibly far ahead")]
    Leap {
        /// The batch that came.
        stamp: Stamp,
    },
    /// An epoch has ended without something that was applied in it.
    #[error("this replica has applied batches that are not in the cut of epoch {}", epoch.get())]
    Severed {
        /// The epoch.
        epoch: Epoch,
    },
    /// A running replica has been sent a batch under its own id that it did not stamp.
    #[error("batch {stamp} bears this replica's id, but this replica did not stamp it")]
    Impostor {
        /// The batch that came.
        stamp: Stamp,
    },
}
