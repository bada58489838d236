//! Positions in the log.

use serde::{Deserialize, Serialize};

/// A place in the log: the number of frame bytes before it, across all segments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position(pub(crate) u64);

impl Position {
    /// The position as a number of bytes.
    pub fn get(self) -> u64 {
        self.0
    }
}
