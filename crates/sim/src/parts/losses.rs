//! Which batches the faults have destroyed or put out of reach.

use std::collections::BTreeSet;

use crate::batch_id::BatchId;

/// The four exceptions to the rule that an answer is never lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exception {
    Destroyed,
    OutOfReach,
    VotePutBack,
    Resumed,
}

#[derive(Default)]
pub(crate) struct Losses {
    /// The first exception that has come about. From then on, only the checks in
    /// `world/after_loss.rs` apply.
    pub(crate) exception: Option<Exception>,
    /// The batches of which a fault destroyed the last copy.
    pub(crate) destroyed: BTreeSet<BatchId>,
    /// Batches that some cut has left out, while all their copies were out of reach.
    pub(crate) out_of_reach: BTreeSet<BatchId>,
    /// Batches that a resumed node has stamped and made known, while no member could tell that.
    pub(crate) hidden_ghosts: Vec<BatchId>,
    /// Every batch that a replica has applied, even if it had only repeats and made no entry.
    pub(crate) applied: BTreeSet<BatchId>,
}
