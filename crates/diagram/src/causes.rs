//! Which batches caused which, and which were concurrent. A batch is named by its row.

use std::collections::BTreeMap;

use crate::batches::Batch;

impl Batch {
    fn has_seen(&self, other: &Self) -> bool {
        self.vector.get(&other.origin) >= other.vector.get(&other.origin)
    }
}

/// The direct causes of `row`: the batches of other replicas that happened before it, with no third
/// batch in between.
pub(crate) fn direct(batches: &[Batch], row: usize) -> Vec<usize> {
    let effect = &batches[row];
    let causes = (0..row).filter(|&at| effect.has_seen(&batches[at]));
    let latest: BTreeMap<_, _> = causes.map(|at| (&batches[at].origin, at)).collect();
    let is_implied =
        |at: usize| latest.values().any(|&via| via > at && batches[via].has_seen(&batches[at]));
    latest
        .values()
        .copied()
        .filter(|&at| batches[at].origin != effect.origin && !is_implied(at))
        .collect()
}

/// The rows that are concurrent with `row`.
pub(crate) fn rivals(batches: &[Batch], row: usize) -> impl Iterator<Item = usize> {
    (0..batches.len()).filter(move |&at| !batches[at.max(row)].has_seen(&batches[at.min(row)]))
}
