//! How a run's cluster is set up, and what its operator does to it.

use std::time::Duration;

use lockstep_replica::{Amendment, Charter, Founding, Member, Role, Settings};
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::node::{Input, Node, id};
use super::{TICK, World};

const MAX_NODES: usize = 7;

pub(super) struct Layout {
    pub(super) founding: Founding,
    /// Whether its operator adds nodes, and whether nodes are removed too.
    adds_nodes: bool,
    pub(super) removes_nodes: bool,
    pub(super) failover: Option<Duration>,
    start_grace: Duration,
    pub(super) min_copies: usize,
    names_given: usize,
    /// The nodes that a reset has left out, and that are yet to be added again.
    pub(super) to_add: Vec<usize>,
    /// The file from which the cluster was last restored.
    pub(super) backup: Option<Vec<u8>>,
}

impl Layout {
    pub(super) fn random(rng: &mut impl Rng) -> Self {
        let (replicas, adds_nodes) = (rng.random_range(2..=5), rng.random_ratio(3, 4));
        let witnesses = usize::from(replicas % 2 == 0 && rng.random_ratio(2, 3));
        let member = |at| Member::new(id(at), format!("n{at}"), at >= replicas);
        let mut pick = |all: &[u64]| Duration::from_millis(*all.choose(rng).expect("a choice"));
        Self {
            founding: Founding::new("sim", (0..replicas + witnesses).map(member).collect()),
            failover: Some(pick(&[250, 250, 500, 0, 0])).filter(|span| !span.is_zero()),
            start_grace: pick(&[600, 1_500, 3_000]),
            adds_nodes,
            removes_nodes: adds_nodes && rng.random_ratio(2, 3),
            min_copies: if rng.random_ratio(1, 3) { 2 } else { 1 },
            names_given: replicas + witnesses,
            to_add: Vec::new(),
            backup: None,
        }
    }

    /// The least that a node's grace can last, since it counts whole ticks.
    pub(super) fn grace(&self) -> u64 {
        self.start_grace.as_millis() as u64 - TICK
    }

    pub(super) fn settings(&self, member: &Member) -> Settings {
        let mut settings = Settings::new(self.founding.clone(), member.clone());
        (settings.failover, settings.min_copies) = (self.failover, self.min_copies);
        settings.start_grace = self.start_grace;
        settings.joins = !self.founding.members().contains(member);
        settings
    }
}

impl World {
    /// Asks node `at` for a change, and sometimes `other` for one more.
    pub(super) fn administer(&mut self, at: usize, other: usize) -> &'static str {
        if !self.layout.adds_nodes || !self.layout.to_add.is_empty() {
            return "changes not asked for";
        }
        for at in [at, other].into_iter().take(self.rng.random_range(1..=2)) {
            let (named, may_remove) = (self.any_node(), self.layout.removes_nodes);
            let mut name = self.nodes[named].settings.me.name.clone();
            let amendment = if may_remove && self.rng.random() {
                Amendment::Remove(vec![name])
            } else {
                // An old name is taken only if its node was removed.
                let mut is_witness = self.nodes[named].settings.me.is_witness;
                if self.layout.names_given < MAX_NODES && self.rng.random_ratio(2, 3) {
                    (name, is_witness) =
                        (format!("n{}", self.layout.names_given), self.rng.random_ratio(1, 4));
                    self.layout.names_given += 1;
                }
                Amendment::Add { name, address: "sim".into(), is_witness }
            };
            self.give(at, Input::Amend(amendment));
        }
        "changes asked for"
    }

    /// Sets up the nodes that `charter` has made seats for.
    pub(super) fn install_new_nodes(&mut self, charter: &Charter) {
        for seat in charter.seats().skip(self.nodes.len()) {
            self.nodes.push(Node::new(
                &mut self.rng,
                self.layout.settings(&seat.member),
                self.control,
            ));
            self.switch_on(self.nodes.len() - 1);
        }
    }

    pub(super) fn is_following(&self, at: usize) -> bool {
        self.nodes[at].replica().is_some_and(|replica| replica.status().role == Role::Follower)
    }
}
