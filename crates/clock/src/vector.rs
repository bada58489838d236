//! Vector timestamps.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::ReplicaId;

type Counts = SmallVec<[(ReplicaId, u64); 4]>;

/// A count of batches for each replica. It stands for the first so many batches of each.
///
/// Vectors are partly ordered: `a < b` means that `a` happened before `b`, and `partial_cmp` gives
/// `None` for concurrent ones.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Counts")]
pub struct Vector(
    // Sorted by replica and free of zeros, so that equal vectors have equal bytes.
    Counts,
);

impl Vector {
    /// The count for `replica`, which is zero if none was set.
    pub fn get(&self, replica: ReplicaId) -> u64 {
        self.find(replica).map_or(0, |at| self.0[at].1)
    }

    /// Lifts the count for `replica` to `count`, unless it is higher already.
    pub fn raise(&mut self, replica: ReplicaId, count: u64) {
        match self.find(replica) {
            Ok(at) => self.0[at].1 = self.0[at].1.max(count),
            Err(at) if count > 0 => self.0.insert(at, (replica, count)),
            Err(_) => {}
        }
    }

    /// Lifts every count to the one in `other`.
    pub fn merge(&mut self, other: &Self) {
        for (replica, count) in other.iter() {
            self.raise(replica, count);
        }
    }

    /// Whether every batch that `other` counts is counted here too.
    pub fn covers(&self, other: &Self) -> bool {
        other.iter().all(|(replica, count)| self.get(replica) >= count)
    }

    /// How many batches are counted in all.
    pub fn total(&self) -> u64 {
        self.iter().fold(0, |sum, (_, count)| sum.saturating_add(count))
    }

    /// The counts above zero, by rising replica id.
    pub fn iter(&self) -> impl Iterator<Item = (ReplicaId, u64)> + '_ {
        self.0.iter().copied()
    }

    fn find(&self, replica: ReplicaId) -> Result<usize, usize> {
        self.0.binary_search_by_key(&replica, |&(id, _)| id)
    }
}

impl PartialOrd for Vector {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        match (self.covers(other), other.covers(self)) {
            (true, true) => Some(Ordering::Equal),
            (true, false) => Some(Ordering::Greater),
            (false, true) => Some(Ordering::Less),
            (false, false) => None,
        }
    }
}

impl FromIterator<(ReplicaId, u64)> for Vector {
    fn from_iter<I: IntoIterator<Item = (ReplicaId, u64)>>(counts: I) -> Self {
        let mut vector = Self::default();
        for (replica, count) in counts {
            vector.raise(replica, count);
        }
        vector
    }
}

impl TryFrom<Counts> for Vector {
    type Error = &'static str;

    fn try_from(counts: Counts) -> Result<Self, Self::Error> {
        let sorted = counts.is_sorted_by(|a, b| a.0 < b.0);
        if sorted && counts.iter().all(|&(_, count)| count > 0) {
            Ok(Self(counts))
        } else {
            Err("a vector's counts must be above zero and sorted by replica")
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn vector(counts: [u64; 3]) -> Vector {
        (1..).map(ReplicaId::new).zip(counts).collect()
    }

    #[test]
    fn vectors_tell_cause_from_coincidence() {
        assert_eq!(vector([0, 0, 1]).partial_cmp(&vector([2, 0, 0])), None);
        assert_eq!(vector([4, 3, 2]).partial_cmp(&vector([3, 0, 3])), None);
        assert!(vector([2, 0, 0]) < vector([2, 2, 2]));
    }

    #[test]
    fn a_merge_takes_the_higher_of_each_count() {
        let mut merged = vector([0, 1, 2]);
        merged.merge(&vector([2, 2, 0]));
        assert_eq!(merged, vector([2, 2, 2]));
    }

    #[test]
    fn a_second_spelling_of_a_vector_is_not_decoded() {
        for counts in [[(2u32, 1u64), (1, 1)], [(1, 1), (1, 2)], [(1, 0), (2, 1)]] {
            let bytes = postcard::to_stdvec(&counts[..]).unwrap();
            assert!(postcard::from_bytes::<Vector>(&bytes).is_err(), "{counts:?}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_merge_is_the_least_vector_that_covers_both(
            [a, b, c] in prop::array::uniform3(prop::array::uniform3(0..4u64).prop_map(vector))
        ) {
            let mut merged = a.clone();
            merged.merge(&b);
            prop_assert!(merged >= a && merged >= b);
            prop_assert_eq!(c.covers(&merged), c.covers(&a) && c.covers(&b));
        }

        #[test]
        fn a_vector_survives_encoding(sent in any::<[u64; 3]>().prop_map(vector)) {
            let bytes = postcard::to_stdvec(&sent).unwrap();
            prop_assert_eq!(postcard::from_bytes::<Vector>(&bytes).unwrap(), sent);
        }
    }
}
