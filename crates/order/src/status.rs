//! What one orderer tells the others about itself.

#![allow(deprecated, reason = "the field `held` has to keep its name")]

use serde::{Deserialize, Serialize};

use crate::{Epoch, Frontier};

/// A replica's part in an epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Stance {
    /// It is not a member, and applies only batches that are already decided.
    Following,
    /// It is a member, and is still making sure that its disk has lost nothing.
    Starting,
    /// It stamps and acknowledges.
    Running,
    /// It will never stamp or acknowledge in this epoch again.
    Frozen,
}

/// A replica's epoch, its stance, and the batches that it has stored. Each report carries one.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OrdererStatus {
    /// The epoch that the replica is in.
    pub epoch: Epoch,
    /// Its part in that epoch.
    pub stance: Stance,
    /// The batches that it has stored.
    #[deprecated(since = "0.2.0", note = "use `stored()`")]
    pub held: Frontier,
}

impl OrdererStatus {
    pub(crate) fn new(epoch: Epoch, stance: Stance, stored: Frontier) -> Self {
        Self { epoch, stance, held: stored }
    }

    /// The batches that the replica has stored.
    pub fn stored(&self) -> &Frontier {
        &self.held
    }
}
