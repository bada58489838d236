//! What replicas say to each other. Any message may be lost, repeated or overtaken.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use lockstep_clock::{Heartbeat, ReplicaId, Vector};
use lockstep_order::{Ack, Batch, OrdererStatus};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::charter::{Charter, Era};
use super::codec;
use super::record::Mark;

/// About the largest size of a message, apart from its batches.
const USUAL_BYTES: usize = 256;

/// A random number for one run of one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunId(u64);

impl RunId {
    /// The run with this number.
    pub fn new(id: u64) -> Self {
        Self(id)
    }

    /// The bare number.
    pub fn get(self) -> u64 {
        self.0
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message {
    /// A new batch, from its origin.
    Batch(Batch),
    Ack(Ack),
    Report(Box<Report>),
    Fetch(Fetch),
    Supply(Supply),
    /// The sender's charter, for a receiver that may have an older one.
    Charter(Arc<Charter>),
}

/// Where the sender stands. It is sent on every tick, which makes up for any message that was lost.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Report {
    /// Higher in each later report of one run.
    pub(crate) serial: u64,
    pub(crate) status: OrdererStatus,
    pub(crate) mark: Mark,
    /// The index of its last entry.
    pub(crate) index: u64,
    /// How well it hears each other node.
    pub(crate) contacts: Contacts,
    /// Whether it would keep the others waiting even if all of them were well.
    pub(crate) is_behind: bool,
    /// Whether it is about to stop.
    pub(crate) is_leaving: bool,
    /// `None` unless the sender is running.
    pub(crate) ack: Option<Ack>,
    /// The sender's latest round. Raising it asks for a report at once.
    pub(crate) round: u64,
    /// The receiver's run, and the latest of its rounds that the sender has seen. This shows that the
    /// report was made after that round began. It is `None` while the sender lacks batches that it
    /// once stored.
    pub(crate) answers: Option<(RunId, u64)>,
    pub(crate) heartbeat: Heartbeat,
}

impl Report {
    /// The batches that the sender has stored.
    pub(crate) fn stored(&self) -> &Vector {
        self.status.stored().counts()
    }
}

/// How well one node hears another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Contact {
    Good,
    /// It has missed a few reports.
    Shaky,
    /// It has been silent for too long, or has held this node up and made no progress.
    Lost,
}

pub(crate) type Contacts = BTreeMap<ReplicaId, Contact>;

/// A request for the batches that the sender lacks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Fetch {
    pub(crate) received: Vector,
    pub(crate) applied: Vector,
}

/// The answer to a [`Fetch`]: the first of the batches asked for, in stamp order.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Supply {
    pub(crate) batches: Vec<Batch>,
    /// A prefix of the order that the sender has applied, and that the receiver has with these batches.
    pub(crate) decided: Vector,
    pub(crate) has_more: bool,
}

/// A peer's message was dropped.
#[derive(Debug, thiserror::Error)]
#[error("the message is malformed or fails its checksum")]
pub(crate) struct MalformedMessage;

impl Message {
    /// The era and the message, and then a checksum of both.
    pub(crate) fn encode(&self, era: Era) -> Bytes {
        let batches: usize = self.batches().iter().map(|batch| batch.bytes().len()).sum();
        let mut bytes = Vec::with_capacity(batches + USUAL_BYTES);
        codec::put(&mut bytes, &(era, self));
        bytes.extend(xxh3_64(&bytes).to_le_bytes());
        bytes.into()
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<(Era, Self), MalformedMessage> {
        let (body, check) = bytes.split_last_chunk().ok_or(MalformedMessage)?;
        if xxh3_64(body) != u64::from_le_bytes(*check) {
            return Err(MalformedMessage);
        }
        postcard::from_bytes(body).map_err(|_| MalformedMessage)
    }

    pub(crate) fn batches(&self) -> &[Batch] {
        match self {
            Self::Batch(batch) => std::slice::from_ref(batch),
            Self::Supply(supply) => &supply.batches,
            Self::Ack(_) | Self::Report(_) | Self::Fetch(_) | Self::Charter(_) => &[],
        }
    }
}
