//! The gRPC definitions in `proto/`, and their conversions to and from the ledger's own types.
//!
//! A generated type can hold any value, so it is converted once, at the edge, and goes no further.

mod codec;
mod convert;
pub mod reason;
pub mod time;

/// The client API.
#[allow(missing_docs, clippy::all, clippy::restriction)]
pub mod v1 {
    tonic::include_proto!("lockstep.v1");

    /// The encoded descriptors, for server reflection.
    pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("api");
}

/// The protocol between nodes.
#[allow(missing_docs, clippy::all, clippy::restriction)]
pub mod peer {
    tonic::include_proto!("lockstep.peer.v1");
}

/// The most updates that one request may carry.
pub const MAX_UPDATES_PER_REQUEST: usize = 10_000;
/// The most legs that its transactions may have between them.
pub const MAX_LEGS_PER_REQUEST: usize = 30_000;
/// The largest request that a replica takes.
pub const MAX_REQUEST_BYTES: usize = 4 << 20;
/// The header in which an answer names its cluster, and a request the one that it is meant for.
pub const CLUSTER_HEADER: &str = "lockstep-cluster";
