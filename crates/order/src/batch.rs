//! A batch and its encoding: a header in postcard, and then the payload.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use bytes::Bytes;
use lockstep_clock::{ReplicaId, Stamp, Vector};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Epoch;

/// The BLAKE3 hash of a batch's bytes. The bytes include the hash of the origin's previous batch, so
/// one hash covers every batch that the origin has stamped so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BatchHash([u8; 32]);

impl BatchHash {
    /// The hash's bytes.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Header {
    pub(crate) epoch: Epoch,
    pub(crate) stamp: Stamp,
    pub(crate) vector: Vector,
    pub(crate) previous: BatchHash,
}

/// The updates that gathered at one replica, under one stamp.
///
/// A batch is encoded once; the same bytes go on the wire and on disk. Clones share them.
#[derive(Clone)]
pub struct Batch(Arc<Encoded>);

struct Encoded {
    header: Header,
    bytes: Bytes,
    payload_start: usize,
    hash: BatchHash,
}

/// The bytes are not a batch.
#[derive(Debug, thiserror::Error)]
#[error("the batch's header is malformed")]
#[non_exhaustive]
pub struct MalformedBatch;

impl Batch {
    pub(crate) fn new(header: Header, payload: &[u8]) -> Self {
        let mut bytes = postcard::to_stdvec(&header).expect("a header has no part that can fail");
        bytes.extend_from_slice(payload);
        Self::assemble(header, bytes.into(), payload.len())
    }

    /// Reads a batch from exactly these bytes.
    pub fn decode(bytes: Bytes) -> Result<Self, MalformedBatch> {
        let (header, payload) =
            postcard::take_from_bytes::<Header>(&bytes).map_err(|_| MalformedBatch)?;
        if header.vector.get(header.stamp.origin) == 0 {
            return Err(MalformedBatch);
        }
        let payload_len = payload.len();
        Ok(Self::assemble(header, bytes, payload_len))
    }

    fn assemble(header: Header, bytes: Bytes, payload_len: usize) -> Self {
        Self(Arc::new(Encoded {
            header,
            payload_start: bytes.len() - payload_len,
            hash: BatchHash(blake3::hash(&bytes).into()),
            bytes,
        }))
    }

    /// The epoch in which it was stamped.
    pub fn epoch(&self) -> Epoch {
        self.0.header.epoch
    }

    /// Its place in the total order.
    pub fn stamp(&self) -> Stamp {
        self.0.header.stamp
    }

    /// The replica that stamped it.
    pub fn origin(&self) -> ReplicaId {
        self.stamp().origin
    }

    /// Which of its origin's batches this is, from 1.
    pub fn count(&self) -> u64 {
        self.vector().get(self.origin())
    }

    /// Its vector timestamp: every batch that the origin had received, and this one.
    pub fn vector(&self) -> &Vector {
        &self.0.header.vector
    }

    /// Whether `counts` counts this batch.
    pub fn is_within(&self, counts: &Vector) -> bool {
        counts.get(self.origin()) >= self.count()
    }

    /// What the origin asked to have ordered.
    pub fn payload(&self) -> &[u8] {
        &self.0.bytes[self.0.payload_start..]
    }

    /// The encoded header and payload.
    pub fn bytes(&self) -> &Bytes {
        &self.0.bytes
    }

    /// The hash of [`bytes`](Self::bytes).
    pub fn hash(&self) -> BatchHash {
        self.0.hash
    }

    pub(crate) fn previous(&self) -> BatchHash {
        self.0.header.previous
    }
}

impl PartialEq for Batch {
    fn eq(&self, other: &Self) -> bool {
        self.0.hash == other.0.hash
    }
}

impl Eq for Batch {}

impl Hash for Batch {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash.hash(state);
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Batch {} #{}", self.stamp(), self.count())
    }
}

impl Serialize for Batch {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.bytes().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Batch {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::decode(Bytes::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
