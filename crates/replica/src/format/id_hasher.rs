//! The hashes by which ids and topics are found in the index.

use blake3::platform::{Platform, words_from_le_bytes_32};
use blake3::{BLOCK_LEN, IncrementCounter, OUT_LEN};
use lockstep_store::Fingerprint;

use super::nodes::NodeId;
use super::rows::Listing;

/// BLAKE3's flags for a keyed hash, for the first block of its input, and for the last.
const KEYED: u8 = 16;
const FIRST_BLOCK: u8 = 1;
const LAST_BLOCK: u8 = 2 | 8;

/// Hashes ids under a key of one directory's own, so that no client can choose ids whose
/// fingerprints crowd together.
pub(crate) struct IdHasher([u8; 32]);

impl IdHasher {
    pub(crate) fn new(node: NodeId) -> Self {
        Self(blake3::derive_key("lockstep id fingerprints", &node.get().to_le_bytes()))
    }

    /// An id that is shorter than one block of the hash is padded with zeros, which no id has.
    pub(crate) fn fingerprint(&self, id: &str) -> Fingerprint {
        self.hash(padded(id).as_ref().map_or(id.as_bytes(), |block| block))
    }

    /// The fingerprint of each id. The processor hashes up to 16 padded ids at once.
    ///
    /// BLAKE3's crate offers that only in a module that may change, so its version is pinned.
    pub(crate) fn fingerprints<'a>(
        &self,
        ids: impl ExactSizeIterator<Item = &'a str> + Clone,
    ) -> Vec<Fingerprint> {
        if ids.len() == 1 || ids.clone().any(|id| id.len() > BLOCK_LEN) {
            return ids.map(|id| self.fingerprint(id)).collect();
        }
        let mut blocks = vec![[0; BLOCK_LEN]; ids.len()];
        blocks
            .iter_mut()
            .zip(ids)
            .for_each(|(block, id)| block[..id.len()].copy_from_slice(id.as_bytes()));
        let (inputs, mut hashes) = (Vec::from_iter(&blocks), vec![[0; OUT_LEN]; blocks.len()]);
        let (key, out) = (words_from_le_bytes_32(&self.0), hashes.as_flattened_mut());
        Platform::detect().hash_many(
            &inputs,
            &key,
            0,
            IncrementCounter::No,
            KEYED,
            FIRST_BLOCK,
            LAST_BLOCK,
            out,
        );
        hashes.iter().map(|hash| Fingerprint::new(hash.as_chunks().0[0])).collect()
    }

    /// The listing of the topic with this text.
    pub(crate) fn listing(&self, text: &str) -> Listing {
        Listing(self.hash(text.as_bytes()).short() | 1 << 63)
    }

    pub(super) fn hash(&self, bytes: &[u8]) -> Fingerprint {
        Fingerprint::new(blake3::keyed_hash(&self.0, bytes).as_bytes().as_chunks().0[0])
    }
}

fn padded(id: &str) -> Option<[u8; BLOCK_LEN]> {
    let mut block = [0; BLOCK_LEN];
    block.get_mut(..id.len())?.copy_from_slice(id.as_bytes());
    Some(block)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn an_id_has_one_fingerprint_whichever_ids_it_is_hashed_with(mut ids in vec("[a-z]{1,64}", 0..40), long in vec("[a-z]{65,128}", 0..2)) {
            ids.extend(long);
            let (hasher, ids) = (IdHasher::new(NodeId::new(7)), ids.iter().map(String::as_str));
            prop_assert_eq!(hasher.fingerprints(ids.clone()), Vec::from_iter(ids.map(|id| hasher.fingerprint(id))));
        }
    }
}
