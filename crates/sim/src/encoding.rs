//! Reads and forges the encoded form of charters and messages, to get at what the product's API
//! hides.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::Epochs;
use lockstep_replica::{Charter, Seat};

use crate::batch_id::BatchId;

/// The lineage, whether it is the root, the epochs and the seats.
type Parts = (Option<u64>, bool, Epochs, BTreeMap<ReplicaId, Seat>);

fn parts(charter: &Charter) -> Parts {
    postcard::from_bytes(&postcard::to_stdvec(charter).expect("it encodes")).expect("these parts")
}

fn forge(parts: &Parts) -> Arc<Charter> {
    postcard::from_bytes(&postcard::to_stdvec(parts).expect("it encodes")).expect("a charter")
}

/// Tells whether the charter's cuts keep a batch.
pub(crate) fn cut_keeps(charter: &Charter) -> impl Fn(BatchId) -> bool + use<> {
    let (_, _, epochs, _) = parts(charter);
    move |it| epochs.keeps(it.epoch, &Vector::from_iter([(it.stamp.origin, it.count)]))
}

/// The next charter, with no check that the members have the cut.
pub(crate) fn forced(charter: &Charter, cut: Vector, members: BTreeSet<ReplicaId>) -> Arc<Charter> {
    let (lineage, _, epochs, seats) = parts(charter);
    forge(&(lineage, false, epochs.force(cut, members), seats))
}

/// A charter from before the cluster was founded.
pub(crate) fn unfounded(charter: &Charter) -> Arc<Charter> {
    let (.., seats) = parts(charter);
    forge(&(None, false, Epochs::first(charter.members().clone()), seats))
}

/// Whether a message is a new batch, or a supply of batches.
pub(crate) fn has_batches(message: &[u8]) -> bool {
    let start = postcard::take_from_bytes::<((Option<u64>, u64), u8)>(message);
    matches!(start, Ok(((_, 0 | 4), _)))
}
