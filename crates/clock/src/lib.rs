//! Time, logical and physical. Nothing here reads a clock.
//!
//! - A [`Stamp`] gives every batch its place in one total order. If `a` happened before `b`, then
//!   `a` has the lower stamp.
//! - A [`Vector`] counts batches per replica. It tells what a stamp cannot: whether one batch
//!   happened before another, or the two were concurrent.
//! - A [`RemoteClock`] tells another node's wall time, within a bound. No order depends on it.

mod lamport;
mod remote;
mod vector;

pub use lamport::{Lamport, LamportClock, ReplicaId, Stamp};
pub use remote::{Heartbeat, Offset, Reading, RemoteClock};
pub use vector::Vector;
