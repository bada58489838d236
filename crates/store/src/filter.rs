//! A Bloom filter that answers from one cache line, and is wrong about one time in two hundred.
//!
//! The keys are hashes already, so a key's block follows from its value. If the keys are sorted, the
//! filter is filled in order, from the first block to the last.

use crate::Fingerprint;

const ROWS_PER_BLOCK: u64 = 42;
const WORDS: usize = 8;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Block([u64; WORDS]);

impl Block {
    /// A block that passes every key. It stands in for a filter that is not in memory.
    pub(crate) const FULL: Self = Self([u64::MAX; WORDS]);

    /// Has the processor fetch the block into its nearest cache, and does not wait for that.
    pub(crate) fn prefetch(&self) {
        branches::prefetch_read_data::<_, 0>(self);
    }

    pub(crate) fn may_have(&self, key: Fingerprint) -> bool {
        self.0.iter().zip(bits(key)).fold(0, |missing, (word, bit)| missing | bit & !word) == 0
    }
}

pub(crate) struct Filter(Vec<Block>);

impl Filter {
    pub(crate) fn of(keys: impl ExactSizeIterator<Item = Fingerprint>) -> Self {
        let count = (keys.len() as u64).div_ceil(ROWS_PER_BLOCK);
        let mut blocks = vec![Block::default(); count as usize];
        for key in keys {
            let Block(words) = &mut blocks[key.part(count) as usize];
            words.iter_mut().zip(bits(key)).for_each(|(word, bit)| *word |= bit);
        }
        Self(blocks)
    }

    /// The block that answers for `key`.
    pub(crate) fn block(&self, key: Fingerprint) -> &Block {
        &self.0[key.part(self.0.len() as u64) as usize]
    }

    /// The size in bytes of the filter for this many rows.
    pub(crate) fn size(rows: u64) -> u64 {
        rows.div_ceil(ROWS_PER_BLOCK) * size_of::<Block>() as u64
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        self.0
            .iter()
            .flat_map(|block| block.0.map(u64::to_le_bytes))
            .collect::<Vec<_>>()
            .into_flattened()
    }

    pub(crate) fn decode(bytes: &[u8]) -> Self {
        let blocks = bytes.as_chunks().0.as_chunks().0.iter();
        Self(blocks.map(|words| Block(words.map(u64::from_le_bytes))).collect())
    }
}

/// The bits that `key` sets: one in each word of its block.
fn bits(key: Fingerprint) -> [u64; WORDS] {
    key.low.to_le_bytes().map(|byte| 1 << (byte % 64))
}

#[cfg(test)]
mod tests {
    use xxhash_rust::xxh3::xxh3_128;

    use super::*;

    #[test]
    fn it_knows_its_own_keys_and_passes_few_others() {
        let key = |number: u64| Fingerprint::new(xxh3_128(&number.to_le_bytes()).to_le_bytes());
        let filter = Filter::decode(&Filter::of((0..10_000u32).map(|n| key(n.into()))).encode());
        let passes = |&n: &u64| filter.block(key(n)).may_have(key(n));
        assert_eq!((0..10_000).filter(passes).count(), 10_000);
        let passed = (10_000..110_000).filter(passes).count();
        assert!(passed < 500, "{passed} of 100,000");
    }
}
