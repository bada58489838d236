//! What can be scheduled to happen. A `usize` is the number of a node.

use std::sync::Arc;

use lockstep_replica::{Charter, RunId};

use super::network::Packet;
use super::register::Proposal;

#[derive(Debug)]
pub(crate) enum Event {
    Start(usize),
    Tick(usize),
    Turn(usize),
    Checkpoint(usize),
    Prefetch(usize),
    Dial(usize, usize),
    Arrive(Packet),
    /// A node's proposal reaches the register.
    Propose(Proposal),
    /// The register's answer reaches the run that proposed.
    Answer(usize, RunId, Arc<Charter>),
    /// A node learns what the register holds.
    Learn(usize, Arc<Charter>),
    Client,
    Fault,
    PutBack(usize),
    /// The operator installs another release, or asks for an upgrade.
    ChangeVersion,
    /// Snapshots of memory are taken.
    Suspend,
    /// These nodes are resumed from snapshots of their memory.
    Resume(Vec<usize>),
    Calm,
    /// The effects of all faults have ended, except that one link is still cut.
    OnlyCutLinkLeft,
    /// The operator looks whether the cluster is stuck, and helps if so.
    Stuck,
}
