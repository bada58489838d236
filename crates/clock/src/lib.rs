//! Logical time. Nothing here reads a wall clock.
//!
//! - A [`Stamp`] gives every batch its place in one total order. If `a` happened before `b`, then
//!   `a` has the lower stamp.
//! - A [`Vector`] counts batches per replica. It tells what a stamp cannot: whether one batch
//!   happened before another, or the two were concurrent.

mod lamport;
mod vector;

pub use lamport::{Lamport, LamportClock, ReplicaId, Stamp};
pub use vector::Vector;
