//! Everything that the register stores or sends: its file, and the calls between voters.
//!
//! Each value is sealed with `lockstep_store::sealed`, which encodes fields and variants by their
//! position. openraft's types and the replica's [`Charter`] are part of these layouts. So a new
//! field, another order, or a newer openraft changes the format.

use std::sync::Arc;

use bytes::Bytes;
use lockstep_clock::ReplicaId;
use lockstep_replica::Charter;
use lockstep_store::{FORMAT_VERSION, NEWEST_FORMAT_VERSION, sealed};
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, VoteRequest, VoteResponse,
};
use openraft::{Entry, EntryPayload, LogId, SnapshotMeta, Vote};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The name of the [`RegisterFile`] in the data directory.
pub(super) const FILE: &str = "register";

/// What the register holds: the last charter that won.
pub(super) type Value = Option<Arc<Charter>>;
pub(super) type Meta = SnapshotMeta<u64, ReplicaId>;

openraft::declare_raft_types!(
    /// The types that openraft works with. A voter's id is that of its data directory, so a node on
    /// a wiped disk is a new voter. The replica id that goes with it says which link reaches it.
    pub(crate) Types: D = Arc<Charter>, R = Value, NodeId = u64, Node = ReplicaId, SnapshotData = Value
);

/// All that one voter stores: its vote, its snapshot and its log.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct RegisterFile {
    /// The register that this file belongs to. It is set when a node that has a lineage opens it.
    pub(super) lineage: Option<u64>,
    pub(super) vote: Option<Vote<u64>>,
    pub(super) committed: Option<LogId<u64>>,
    pub(super) snapshot: Option<(Meta, Value)>,
    pub(super) purged: Option<LogId<u64>>,
    pub(super) entries: Vec<Entry<Types>>,
}

impl RegisterFile {
    /// The bytes of the file. It has the lowest format version that its charters allow.
    pub(super) fn seal(&self) -> Vec<u8> {
        let logged = self.entries.iter().filter_map(|entry| match &entry.payload {
            EntryPayload::Normal(charter) => Some(charter),
            EntryPayload::Blank | EntryPayload::Membership(_) => None,
        });
        let charters = logged.chain(self.snapshot.iter().flat_map(|(_, value)| value));
        sealed::encode_as(
            charters.map(|it| it.format_version()).fold(FORMAT_VERSION, u32::max),
            self,
        )
    }
}

/// The bytes of a [`Call`] or a [`Reply`], from a node that has this `charter`.
pub(super) fn seal(charter: &Charter, value: &impl Serialize) -> Bytes {
    sealed::encode_as(charter.version().get(), value).into()
}

/// Reads a [`Call`] or a [`Reply`]. The error calls it `what`.
pub(super) fn unseal<T: DeserializeOwned>(what: &str, bytes: &[u8]) -> Result<T, String> {
    sealed::decode(bytes).ok_or_else(|| match sealed::version(bytes) {
        Some(version) if version > NEWEST_FORMAT_VERSION => {
            format!("the {what} has format version {version}, which only a later release reads")
        }
        _ => format!("the {what} is damaged"),
    })
}

/// What one node asks of a voter, in a `ConsultRequest`.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Call {
    Append(AppendEntriesRequest<Types>),
    Vote(VoteRequest<u64>),
    Snapshot(Vote<u64>, Meta, Value),
    /// Asks for the receiver's [`VoterState`].
    Poll,
    /// Asks the receiver to lead, and to offer this charter.
    Propose(Arc<Charter>),
    /// Like `Propose`, and then asks the receiver to make the voters those of the charter that won.
    Settle(Arc<Charter>),
}

/// The answer to a [`Call`], in a `ConsultResponse`.
#[derive(Serialize, Deserialize)]
pub(super) enum Reply {
    Appended(AppendEntriesResponse<u64>),
    Voted(VoteResponse<u64>),
    Installed(SnapshotResponse<u64>),
    State(VoterState),
    /// The register's value after a `Propose` or a `Settle`.
    Holds(Value),
}

/// A voter's answer to a poll.
#[derive(Serialize, Deserialize)]
pub(super) struct VoterState {
    pub(super) vote: Vote<u64>,
    pub(super) last_log: Option<LogId<u64>>,
    pub(super) is_leader: bool,
    /// Whether it may stand for election: it is not a learner, and its grace is over.
    pub(super) may_stand: bool,
}

#[cfg(test)]
mod tests;
