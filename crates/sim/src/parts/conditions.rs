//! How much of each kind of trouble a simulation has.

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::setup::Setup;

/// Each seed leaves some kinds of trouble out, so that the other kinds get to rarer states.
#[derive(Clone, Copy)]
pub(crate) struct Conditions {
    /// This and the next two are percentages of all messages.
    pub(crate) loss: u32,
    pub(crate) repetition: u32,
    pub(crate) corruption: u32,
    /// This and the next four are upper bounds, in milliseconds.
    pub(crate) latency: u64,
    pub(crate) turn_delay: u64,
    pub(crate) downtime: u64,
    pub(crate) client_pause: u64,
    pub(crate) fault_pause: u64,
    /// The percentage of the steps in a change of epoch that are followed by a crash.
    pub(crate) crashes_in_changes: u32,
    /// One bit for each kind of fault, which is set if that kind may happen.
    pub(crate) kinds: u32,
    /// Data may be destroyed at this many nodes, from the first victim on.
    pub(crate) victims: usize,
    pub(crate) first_victim: usize,
    /// Whether half of all faults are snapshots that are taken or put back.
    pub(crate) has_many_snapshots: bool,
    pub(crate) has_large_batches: bool,
    /// Whether nodes are resumed from snapshots of their memory.
    pub(crate) has_resumes: bool,
    /// Whether clients send runs of packed transfers, and nodes die between sending a batch and syncing it.
    pub(crate) has_bulk_work: bool,
}

impl Conditions {
    pub(crate) fn random(rng: &mut impl Rng, setup: &Setup, has_bulk_work: bool) -> Self {
        let nodes = setup.founding.nodes().len();
        let mut pick = |choices: &[u64]| *choices.choose(rng).expect("a choice");
        Self {
            loss: pick(&[0, 0, 2, 20]) as u32,
            repetition: pick(&[0, 2, 20]) as u32,
            corruption: pick(&[0, 2]) as u32,
            latency: pick(&[2, 20, 150]),
            turn_delay: pick(&[0, 3, 20]),
            downtime: pick(&[10, 200, 1_000]),
            client_pause: pick(&[60, 150, 300]),
            fault_pause: pick(&[200, 600, 1_500]),
            crashes_in_changes: pick(&[0, 5, 25]) as u32,
            victims: pick(&[0, 1, 1, 1, 2, nodes as u64]) as usize,
            first_victim: rng.random_range(0..nodes),
            has_many_snapshots: rng.random_ratio(1, 4),
            has_large_batches: rng.random_ratio(1, 32),
            has_resumes: rng.random_ratio(1, 3),
            has_bulk_work,
            kinds: rng.random::<u32>() | rng.random::<u32>(),
        }
    }
}
