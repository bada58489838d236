//! The *archive*: the cuts of old epochs, which have moved out of the charter.
//!
//! A cut is never forgotten, because an old log or a snapshot may have batches that it dropped. But
//! only a node that is far behind needs to be told of old cuts. So the charter has just their number
//! and their hash, and each node keeps the cuts themselves in a file.

use lockstep_clock::Vector;
use serde::{Deserialize, Serialize};

use super::codec;

/// The most cuts in one message, or in one item of a backup.
pub(crate) const CUTS_PER_PART: usize = 4096;

/// Identifies the cuts of a cluster's first epochs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ArchiveId {
    count: u64,
    /// Each cut replaces this with the hash of itself and that cut.
    hash: [u8; 32],
}

impl ArchiveId {
    pub(crate) fn of(cuts: &[Vector]) -> Self {
        cuts.iter().fold(Self::default(), Self::with)
    }

    pub(crate) fn with(self, cut: &Vector) -> Self {
        let hash = blake3::hash(&codec::encode(&(self.hash, cut))).into();
        Self { count: self.count.saturating_add(1), hash }
    }

    pub(crate) fn count(self) -> u64 {
        self.count
    }

    /// The archive, if `cuts` begin with it.
    pub(crate) fn find_in(self, mut cuts: Vec<Vector>) -> Option<Vec<Vector>> {
        cuts.truncate(usize::try_from(self.count).ok()?);
        (Self::of(&cuts) == self).then_some(cuts)
    }
}
