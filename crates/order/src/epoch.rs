//! The number of an epoch.

use serde::{Deserialize, Serialize};

/// The number of a period with one set of members. The first is 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Epoch(pub(crate) u64);

impl Epoch {
    /// The epoch that follows this many ended ones.
    #[doc(hidden)]
    pub const fn after(ended: u64) -> Self {
        Self(ended.saturating_add(1))
    }

    /// The bare number.
    pub const fn get(self) -> u64 {
        self.0
    }
}
