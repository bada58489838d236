//! The number of an epoch.

use serde::{Deserialize, Serialize};

/// The number of a period with one set of members. The first is 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Epoch(pub(crate) u64);

impl Epoch {
    /// The bare number.
    pub const fn get(self) -> u64 {
        self.0
    }
}
