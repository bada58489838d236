//! An operator who adds and removes nodes while the cluster runs.

use lockstep_replica::{Amendment, Charter, Role};
use rand::RngExt;

use super::World;
use crate::parts::node::{Input, Node};

const MAX_NODES: usize = 7;

impl World {
    /// Asks node `at` for a change, and sometimes `other` for one more.
    pub(crate) fn administer(&mut self, at: usize, other: usize) -> &'static str {
        if !self.setup.adds_nodes || !self.setup.to_add.is_empty() {
            return "changes not asked for";
        }
        for at in [at, other].into_iter().take(self.rng.random_range(1..=2)) {
            let (named, may_remove) = (self.any_node(), self.setup.removes_nodes);
            let mut name = self.nodes[named].settings.me.name.clone();
            let amendment = if may_remove && self.rng.random() {
                Amendment::Remove(vec![name])
            } else {
                // The cluster accepts an old name only if its node was removed.
                let mut is_witness = self.nodes[named].settings.me.is_witness;
                if self.setup.names_given < MAX_NODES && self.rng.random_ratio(2, 3) {
                    (name, is_witness) =
                        (format!("n{}", self.setup.names_given), self.rng.random_ratio(1, 4));
                    self.setup.names_given += 1;
                }
                Amendment::Add { name, address: "sim".into(), is_witness }
            };
            self.give_input(at, Input::Amend(amendment));
        }
        "changes asked for"
    }

    /// Sets up the nodes that `charter` has made seats for.
    pub(crate) fn install_new_nodes(&mut self, charter: &Charter) {
        for seat in charter.seats().skip(self.nodes.len()) {
            self.nodes.push(Node::new(
                &mut self.rng,
                self.setup.settings(seat.info()),
                self.control,
            ));
            self.switch_on(self.nodes.len() - 1);
        }
    }

    pub(crate) fn is_following(&self, at: usize) -> bool {
        self.nodes[at].replica().is_some_and(|replica| replica.status().role == Role::Follower)
    }
}
