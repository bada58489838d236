//! How the cluster of a simulation is configured, and what its operator plans to do.

use std::time::Duration;

use lockstep_replica::{Founding, NodeInfo, Settings};
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::node::id;

/// The longest time between two ticks, in milliseconds.
pub(crate) const TICK: u64 = 100;

pub(crate) struct Setup {
    pub(crate) founding: Founding,
    /// Whether the operator adds nodes, and whether nodes are removed too.
    pub(crate) adds_nodes: bool,
    pub(crate) removes_nodes: bool,
    /// Whether some nodes begin with a release that knows only version 1.
    pub(crate) has_old_release: bool,
    pub(crate) failover: Option<Duration>,
    pub(crate) read_lease: Option<Duration>,
    pub(crate) least_extra_batch: usize,
    start_grace: Duration,
    pub(crate) min_copies: usize,
    pub(crate) names_given: usize,
    /// The nodes that a reset has left out, and that are yet to be added again.
    pub(crate) to_add: Vec<usize>,
    /// The file from which the cluster was last restored.
    pub(crate) backup: Option<Vec<u8>>,
}

impl Setup {
    pub(crate) fn random(rng: &mut impl Rng) -> Self {
        let (replicas, adds_nodes) = (rng.random_range(2..=5), rng.random_ratio(3, 4));
        let witnesses = usize::from(replicas % 2 == 0 && rng.random_ratio(2, 3));
        let info = |at| NodeInfo::new(id(at), format!("n{at}"), at >= replicas);
        let mut pick = |all: &[u64]| Duration::from_millis(*all.choose(rng).expect("a choice"));
        Self {
            founding: Founding::new("sim", (0..replicas + witnesses).map(info).collect()),
            failover: Some(pick(&[250, 250, 500, 0, 0])).filter(|span| !span.is_zero()),
            start_grace: pick(&[600, 1_500, 3_000]),
            read_lease: None,
            least_extra_batch: 0,
            adds_nodes,
            has_old_release: rng.random_ratio(2, 5),
            removes_nodes: adds_nodes && rng.random_ratio(2, 3),
            min_copies: if rng.random_ratio(1, 3) { 2 } else { 1 },
            names_given: replicas + witnesses,
            to_add: Vec::new(),
            backup: None,
        }
    }

    /// The shortest that a node's grace can last. A node counts its grace in whole ticks.
    pub(crate) fn grace(&self) -> u64 {
        self.start_grace.as_millis() as u64 - TICK
    }

    pub(crate) fn settings(&self, me: &NodeInfo) -> Settings {
        let mut settings = Settings::new(self.founding.clone(), me.clone());
        (settings.failover, settings.min_copies) = (self.failover, self.min_copies);
        (settings.start_grace, settings.read_lease) = (self.start_grace, self.read_lease);
        settings.least_extra_batch = self.least_extra_batch;
        settings.joins = !self.founding.nodes().contains(me);
        settings
    }
}
