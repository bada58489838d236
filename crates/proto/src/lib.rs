//! The gRPC definitions, and their conversions to and from the ledger's own types.
//!
//! A generated type can hold any value, so it is converted once, at the edge, and goes no further.
//!
//! [`v1`] and [`peer`] have the messages as release 0.1.0 defined them. They work with every later
//! server, and never change: a new field would break each program that builds a message. For what
//! later releases add, use the crate `lockstep-client`, or generate your own code from `proto/`.

mod codec;
mod convert;
pub mod reason;
mod released;
pub mod time;

pub use convert::{optional, read_tags, text};
pub use released::{peer, v1};

/// The messages as they are today. They gain fields, so only Lockstep's own crates may use them.
#[doc(hidden)]
#[allow(missing_docs, clippy::all, clippy::restriction)]
pub mod pb {
    tonic::include_proto!("lockstep.v1");

    /// The encoded descriptors, for server reflection.
    pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("api");

    /// The protocol between nodes.
    pub mod peer {
        tonic::include_proto!("lockstep.peer.v1");
    }
}

/// The most updates that one request may carry.
pub const MAX_UPDATES_PER_REQUEST: usize = 10_000;
/// The most legs that the transactions of one request may have in all. Steps, parts, tags and tiers count
/// as legs.
pub const MAX_LEGS_PER_REQUEST: usize = 30_000;
/// The largest request that a replica takes.
pub const MAX_REQUEST_BYTES: usize = 4 << 20;
/// The header in which an answer names its cluster, and a request names the cluster that it is for.
pub const CLUSTER_HEADER: &str = "lockstep-cluster";
