//! Sorting ids by their fingerprints. Those are spread evenly, so their first bits nearly give their order.

use crate::{Fingerprint, IdRow};

/// The first pass makes this many parts. Each then fits into the processor's cache for the second.
const PARTS: u64 = 256;

/// `rows` in the order of their keys.
pub(super) fn sorted(rows: &[IdRow], progress: &dyn Fn()) -> Vec<IdRow> {
    let (mut sorted, mut scratch) = (rows.to_vec(), Vec::new());
    let mut start = 0;
    for end in distribute(rows, &mut sorted, PARTS, |key| key.part(PARTS)) {
        let part = &mut sorted[start..end];
        part.clone_into(&mut scratch);
        let places = (2 * part.len() as u64).next_power_of_two();
        distribute(&scratch, part, places, |key| key.part(PARTS * places) % places);
        sort_by_insertion(part);
        start = end;
        progress();
    }
    sorted
}

/// A counting sort from `rows` into `into`, by the `part` of each key, which is below `parts`. Gives the end of
/// each part.
fn distribute(
    rows: &[IdRow],
    into: &mut [IdRow],
    parts: u64,
    part: impl Fn(Fingerprint) -> u64,
) -> Vec<usize> {
    let mut next = vec![0; parts as usize];
    rows.iter().for_each(|&(key, _)| next[part(key) as usize] += 1);
    next.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
    for &row in rows {
        let place = &mut next[part(row.0) as usize];
        (into[*place], *place) = (row, *place + 1);
    }
    next
}

/// This is the quickest sort for rows of which few are out of place, and those not by far.
fn sort_by_insertion(rows: &mut [IdRow]) {
    for mut at in 1..rows.len() {
        while at > 0 && rows[at - 1].0.bits() > rows[at].0.bits() {
            rows.swap(at - 1, at);
            at -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..Default::default() })]

        #[test]
        fn it_sorts_even_keys_that_crowd_together(keys in vec(any::<u128>(), 0..2000), shift in prop_oneof![Just(0), 0..128]) {
            let mut rows = Vec::from_iter(keys.iter().map(|key| Fingerprint::new((key >> shift).to_le_bytes())).zip(0..));
            let found = sorted(&rows, &|| {});
            rows.sort();
            prop_assert_eq!(found, rows);
        }
    }
}
