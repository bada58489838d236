//! The nodes of the trie, each of which stands for a range of fingerprints.

use serde::{Deserialize, Serialize};

use crate::Fingerprint;

const BITS_PER_LEVEL: u32 = 2;
pub(super) const CHILDREN: usize = 1 << BITS_PER_LEVEL;
pub(super) const MAX_DEPTH: u8 = 16;

/// The fingerprints that begin with `prefix`, which has two bits for each level of `depth`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct TrieNode {
    pub(super) depth: u8,
    pub(super) prefix: u64,
}

impl TrieNode {
    /// The node at `depth` whose range has `key`.
    pub(super) fn containing(key: Fingerprint, depth: u8) -> Self {
        Self { depth, prefix: key.high.unbounded_shr(64 - u32::from(depth) * BITS_PER_LEVEL) }
    }

    pub(super) fn children(self) -> [Self; CHILDREN] {
        let (depth, first) = (self.depth + 1, self.prefix << BITS_PER_LEVEL);
        std::array::from_fn(|child| Self { depth, prefix: first + child as u64 })
    }

    pub(super) fn lowest(self) -> Fingerprint {
        let high = self.prefix.unbounded_shl(64 - u32::from(self.depth) * BITS_PER_LEVEL);
        Fingerprint { high, low: 0 }
    }

    /// `key` without this node's prefix. That spreads the node's keys evenly over all fingerprints.
    pub(super) fn spread(self, key: Fingerprint) -> Fingerprint {
        Fingerprint { high: key.high << (u32::from(self.depth) * BITS_PER_LEVEL), ..key }
    }
}
