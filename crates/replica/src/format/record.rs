//! The body of a frame of the log: a mark, and then any number of batches.

use std::fmt;

use lockstep_clock::Vector;
use lockstep_order::Batch;
use serde::{Deserialize, Serialize};

use super::codec;

/// The most that a batch's record has besides the batch: its kind and its length.
const RECORD_BYTES: usize = 6;

/// One item of a frame.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Record {
    Mark(Mark),
    Batch(Batch),
}

/// Which batches a replica has applied, and its digest after them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Mark {
    pub(crate) applied: Vector,
    pub(crate) digest: Digest,
}

/// A hash of every entry so far: the updates, their stamps and their outcomes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest(pub(crate) [u8; 32]);

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        blake3::Hash::from(self.0).fmt(f)
    }
}

/// The body of a frame, and the offset at which each of its batches ends.
pub(crate) fn frame(mark: Mark, batches: &[Batch]) -> (Vec<u8>, Vec<usize>) {
    let (mut body, mut ends) = (codec::encode(&Record::Mark(mark)), Vec::new());
    body.reserve(batches.iter().map(|batch| RECORD_BYTES + batch.bytes().len()).sum());
    for batch in batches {
        codec::put(&mut body, &Record::Batch(batch.clone()));
        ends.push(body.len());
    }
    (body, ends)
}

/// The records of a frame, each with the offset at which it ends; `None` if one is malformed.
pub(crate) fn of_frame(body: &[u8]) -> Option<Vec<(Record, usize)>> {
    let (mut records, mut rest) = (Vec::new(), body);
    while !rest.is_empty() {
        records.push((codec::take(&mut rest)?, body.len() - rest.len()));
    }
    Some(records)
}
