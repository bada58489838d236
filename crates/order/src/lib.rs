//! One order for all replicas, with no leader.
//!
//! 1. Any replica stamps a [`Batch`] with its Lamport clock and sends it to every peer.
//! 2. Every replica keeps the batches in a queue sorted by stamp.
//! 3. A replica acknowledges, to all, from the head of its queue.
//! 4. A replica applies the head once every member has acknowledged it.
//! 5. Nothing is sent or acknowledged before it is on disk.
//!
//! Why this gives one order: suppose that a member acknowledges a batch. Any batch of its own with a
//! lower stamp stands earlier in its queue, so the same [`Ack`] counts that batch too. And any batch
//! that it stamps later gets a higher stamp. So once a replica has every member's ack for its head,
//! and has stored each member's own batches that those acks count, no lower stamp can still arrive.
//!
//! The members are those of the current epoch: see [`Epochs`].
//!
//! Links may delay, reorder, repeat and drop. Payloads are opaque. This crate does no I/O: see
//! [`Orderer`] for how to drive it.

mod batch;
mod deprecated;
mod epoch;
mod epochs;
mod frontier;
mod hold_back;
mod orderer;
mod queue;
mod status;
mod violation;

pub use batch::{Batch, BatchHash, MalformedBatch};
#[allow(deprecated)]
pub use deprecated::Report;
pub use epoch::Epoch;
pub use epochs::Epochs;
pub use frontier::Frontier;
pub use orderer::{Ack, Orderer};
pub use status::{OrdererStatus, Stance};
pub use violation::Violation;
