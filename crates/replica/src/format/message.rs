//! What replicas say to each other. Any message may be lost, repeated or overtaken.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use lockstep_clock::{Heartbeat, Reading, ReplicaId, Vector};
use lockstep_order::{Ack, Batch, BatchHash, OrdererStatus};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::charter::{Charter, Era};
use super::codec::{self, Undecodable};
use super::record::Mark;
use super::version::Version;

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

    // The rest are sent from version 2 on.
    /// An ack, and the hash of the last batch that it covers from each origin.
    HashedAck(Ack, Vec<BatchHash>),
    /// Asks for an `Echo` with the same number, to see that a link still works.
    Probe(u64),
    Echo(u64),
    /// Asks for the receiver's cuts, after the first so many.
    FetchCuts(u64),
    /// Some of the sender's cuts, after the first so many.
    Cuts(u64, Vec<Vector>),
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
    /// It follows the other fields, unless the sender's directory has version 1.
    #[serde(skip)]
    pub(crate) addition: Addition,
}

/// What version 2 adds to a report. Release 0.1.0 passes over it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Addition {
    /// The format version of the sender's directory. During an upgrade it is above the cluster's.
    pub(crate) version: Version,
    /// Whether the sender has run in this epoch, and has had no fresh start since. It then has every
    /// batch that any replica has applied.
    pub(crate) is_intact: bool,
    /// Whether the sender has made a fresh start with no sign of a resume but the loss of its links.
    pub(crate) has_stayed_up: bool,
    /// Whether the sender is in the middle of a batch, or waits for a job of its own. It is then at
    /// work, even if nothing else in its reports changes.
    pub(crate) is_busy: bool,
    /// Whether the sender has withheld batches that may yet belong in the cut. Its status does not show them.
    pub(crate) is_withholding: bool,
    /// The hashes that go with the report's ack.
    pub(crate) ack_hashes: Vec<BatchHash>,
    pub(crate) room: Room,
    /// The length that the sender wants read leases to have.
    pub(crate) read_lease: Option<Duration>,
    /// A read lease for the receiver. It counts from this reading of the receiver's own clocks.
    pub(crate) lease_from: Option<Reading>,
}

/// How the free space on a node's disk compares with its reserve.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Room {
    /// The node cannot tell, or its reports are of version 1.
    #[default]
    Unknown,
    /// It has less than half its reserve.
    Spent,
    /// It has less than its reserve.
    Short,
    /// It has less than twice its reserve.
    Tight,
    Ample,
}

impl Room {
    pub(crate) fn is_below_reserve(self) -> bool {
        matches!(self, Self::Spent | Self::Short)
    }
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

impl Message {
    /// The era and the message, and then a checksum of both.
    pub(crate) fn encode(&self, era: Era) -> Bytes {
        let batches: usize = self.batches().iter().map(|batch| batch.bytes().len()).sum();
        let mut bytes = Vec::with_capacity(batches + USUAL_BYTES);
        codec::put(&mut bytes, &(era, self));
        if let Self::Report(report) = self
            && report.addition.version != Version::FIRST
        {
            codec::put(&mut bytes, &report.addition);
        }
        bytes.extend(xxh3_64(&bytes).to_le_bytes());
        bytes.into()
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<(Era, Self), Undecodable> {
        let (mut body, check) = bytes.split_last_chunk().ok_or(Undecodable::Damaged)?;
        if xxh3_64(body) != u64::from_le_bytes(*check) {
            return Err(Undecodable::Damaged);
        }
        let (era, mut message) = codec::take(&mut body).ok_or(Undecodable::Unknown)?;
        if let Self::Report(report) = &mut message
            && !body.is_empty()
        {
            report.addition = codec::take(&mut body).ok_or(Undecodable::Unknown)?;
        }
        Ok((era, message))
    }

    pub(crate) fn batches(&self) -> &[Batch] {
        match self {
            Self::Batch(batch) => std::slice::from_ref(batch),
            Self::Supply(supply) => &supply.batches,
            Self::Ack(_) | Self::HashedAck(..) | Self::Report(_) | Self::Fetch(_) => &[],
            Self::Charter(_) | Self::FetchCuts(_) | Self::Cuts(..) => &[],
            Self::Probe(_) | Self::Echo(_) => &[],
        }
    }
}
