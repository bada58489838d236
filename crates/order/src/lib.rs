//! One order for all replicas, with no leader.
//!
//! 1. Any replica stamps a [`Batch`] with its Lamport clock and sends it to every peer.
//! 2. Every replica keeps the batches in a queue sorted by stamp.
//! 3. A replica acknowledges, to all, from the head of its queue.
//! 4. A replica applies the head once every member has acknowledged it.
//! 5. Nothing is sent or acknowledged before it is on disk.
//!
//! Why this gives one order: when a member acknowledges a batch, its own batches with lower stamps
//! stand before that one in its queue, so the [`Ack`] counts them; and whatever it stamps later
//! gets a higher stamp. A replica that has every member's ack for its head, and holds the batches
//! that each member counted of its own, can therefore never receive a lower stamp.
//!
//! The members are those of the current epoch: see [`Epochs`].
//!
//! Links may delay, reorder, repeat and drop. Payloads are opaque. This crate does no I/O: see
//! [`Orderer`] for how to drive it.

mod batch;
mod epochs;
mod frontier;
mod hold_back;
mod orderer;
mod queue;
mod violation;

pub use batch::{Batch, BatchHash, MalformedBatch};
pub use epochs::{Epoch, Epochs, Report, Stance};
pub use frontier::Frontier;
pub use orderer::{Ack, Orderer};
pub use violation::Violation;
