//! What the log's frames and the batches' payloads hold: values in postcard, one after another.
//! A payload begins with its origin's time.

use lockstep_clock::Vector;
use lockstep_ledger::{Time, Update};
use lockstep_order::Batch;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Digest;

pub(crate) const TIME_BYTES: usize = 8;

/// One item of a frame.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Record {
    Mark(Mark),
    Batch(Batch),
}

/// How far a replica has applied, and what came of it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Mark {
    pub(crate) applied: Vector,
    pub(crate) digest: Digest,
}

/// Appends `value` to `bytes`.
pub(crate) fn put(bytes: &mut Vec<u8>, value: &impl Serialize) {
    *bytes = postcard::to_extend(value, std::mem::take(bytes)).expect("stored types always encode");
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    put(&mut bytes, value);
    bytes
}

/// The values in `bytes`, each with the offset at which it ends; `None` if one is malformed.
pub(crate) fn split<T: DeserializeOwned>(bytes: &[u8]) -> Option<Vec<(T, usize)>> {
    let (mut values, mut rest) = (Vec::new(), bytes);
    while !rest.is_empty() {
        let (value, after) = postcard::take_from_bytes(rest).ok()?;
        rest = after;
        values.push((value, bytes.len() - rest.len()));
    }
    Some(values)
}

/// A payload's time, and the bytes of its updates.
pub(crate) fn dated(payload: &[u8]) -> Option<(Time, &[u8])> {
    let (time, updates) = payload.split_first_chunk::<TIME_BYTES>()?;
    Some((u64::from_le_bytes(*time).into(), updates))
}

/// Whether the batch's payload is a time and a run of updates.
pub(crate) fn is_well_formed(batch: &Batch) -> bool {
    dated(batch.payload()).is_some_and(|(_, updates)| split::<Update>(updates).is_some())
}
