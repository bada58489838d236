//! How a run's cluster is set up, and what its operator does to it.

use std::time::Duration;

use lockstep_replica::{Amendment, Charter, Founding, Member, Role, Settings};
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::World;
use super::node::{Input, Node, id};
use crate::disk::Contents;

/// Longer than any report of a wiped directory can linger.
const WIPE_PAUSE: u64 = 2_500;
const MAX_NODES: usize = 7;

/// What may be done to a run's nodes. No two of these mix, since together they can lose every copy
/// or the majority, which is not tolerated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Peril {
    /// The members never change. The logs of all but one may be damaged or rolled back.
    FixedMembers,
    /// One log may be, and writes need two copies.
    DamageAndRemovals,
    Wipes,
    Removals,
}

pub(super) struct Layout {
    pub(super) founding: Founding,
    pub(super) peril: Peril,
    pub(super) failover: Option<Duration>,
    min_copies: usize,
    names_given: usize,
    next_wipe: u64,
}

impl Layout {
    pub(super) fn random(rng: &mut impl Rng) -> Self {
        use Peril::{DamageAndRemovals, FixedMembers, Removals, Wipes};
        let peril =
            *[FixedMembers, DamageAndRemovals, Wipes, Removals].choose(rng).expect("a peril");
        let (replicas, is_fixed) = (rng.random_range(2..=5), peril == FixedMembers);
        let witnesses = usize::from(!is_fixed && replicas % 2 == 0 && rng.random_ratio(3, 4));
        let member = |at| Member::new(id(at), format!("n{at}"), at >= replicas);
        Self {
            founding: Founding::new("sim", (0..replicas + witnesses).map(member).collect()),
            peril,
            failover: [250, 250, 500, 0]
                .choose(rng)
                .filter(|&&ms| ms > 0 && !is_fixed)
                .map(|&ms| Duration::from_millis(ms)),
            min_copies: if peril == DamageAndRemovals || rng.random_ratio(1, 4) { 2 } else { 1 },
            names_given: replicas + witnesses,
            next_wipe: 0,
        }
    }

    pub(super) fn settings(&self, member: &Member) -> Settings {
        let mut settings = Settings::new(self.founding.clone(), member.clone());
        (settings.failover, settings.min_copies) = (self.failover, self.min_copies);
        settings.joins = !self.founding.members().contains(member);
        settings
    }
}

impl World {
    /// Asks node `at` for a change, and sometimes `other` for one more.
    pub(super) fn administer(&mut self, at: usize, other: usize) -> &'static str {
        if self.layout.peril == Peril::FixedMembers {
            return "changes not asked for";
        }
        for at in [at, other].into_iter().take(self.rng.random_range(1..=2)) {
            let (named, may_remove) = (self.any_node(), self.layout.peril != Peril::Wipes);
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

    /// Replaces a node's disk, if that leaves a majority and a copy. Sometimes all restart as well.
    pub(super) fn wipe(&mut self, at: usize) -> &'static str {
        let is_spare = |charter: &Charter| {
            charter.voters().count() >= 3
                && charter
                    .voters()
                    .all(|(id, node)| self.nodes[id.get() as usize].directory == Some(node))
                && charter.members().iter().any(|&member| member != id(at))
        };
        let is_founded = |node: &Node| {
            node.replica().is_some_and(|replica| replica.charter().lineage().is_some())
        };
        let latest = self.latest_charter().filter(|_| self.nodes.iter().all(is_founded));
        if self.layout.peril != Peril::Wipes
            || self.now < self.layout.next_wipe
            || !latest.is_some_and(|charter| is_spare(&charter))
        {
            return "disks left alone";
        }
        self.layout.next_wipe = self.now + WIPE_PAUSE;
        self.kill(at, false);
        let node = &mut self.nodes[at];
        *node.disk.contents() = Contents::default();
        (node.directory, node.settings.accept_loss_at) = (None, None);
        if node.settings.me.is_witness {
            "witnesses wiped"
        } else if self.rng.random_ratio(1, 3) {
            (0..self.nodes.len()).for_each(|at| self.kill(at, false));
            "replicas wiped during a full restart"
        } else {
            "replicas wiped"
        }
    }

    pub(super) fn is_following(&self, at: usize) -> bool {
        self.nodes[at].replica().is_some_and(|replica| replica.status().role == Role::Follower)
    }
}
