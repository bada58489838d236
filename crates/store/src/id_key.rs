//! The two forms in which an id is looked up: its fingerprint and its rank.

/// 128 bits of a keyed hash of an id. Two ids with the same fingerprint count as the same id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fingerprint {
    pub(crate) high: u64,
    pub(crate) low: u64,
}

impl Fingerprint {
    /// The fingerprint with these bits.
    pub fn new(bytes: [u8; 16]) -> Self {
        let bits = u128::from_le_bytes(bytes);
        Self { high: (bits >> 64) as u64, low: bits as u64 }
    }

    /// 64 of its bits, for a hash table.
    pub fn short(self) -> u64 {
        self.low
    }

    /// Divides all fingerprints into `parts` equal ranges, and tells which of them has this one.
    pub(crate) fn part(self, parts: u64) -> u64 {
        ((u128::from(self.high) * u128::from(parts)) >> 64) as u64
    }

    pub(crate) fn bits(self) -> u128 {
        u128::from(self.high) << 64 | u128::from(self.low)
    }
}

/// A fingerprint, and the index of the entry that has its id.
pub type IdRow = (Fingerprint, u64);

/// An id as a sort key: by length, and then by bytes. Clients tend to make their ids in that order.
/// Each table records the highest rank of its ids, and is not searched for an id that ranks higher.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank<'a> {
    len: usize,
    /// The first bytes as a number, which decides most comparisons at once.
    start: u64,
    pub(crate) bytes: &'a [u8],
}

impl<'a> Rank<'a> {
    /// The rank of `id`.
    pub fn of(id: &'a str) -> Self {
        Self::of_bytes(id.as_bytes())
    }

    pub(crate) fn of_bytes(bytes: &'a [u8]) -> Self {
        let start = bytes.first_chunk().map_or(0, |&first| u64::from_be_bytes(first));
        Self { len: bytes.len(), start, bytes }
    }
}
