//! What the nodes agree on through the register: who they are, and which of them are members.

#![allow(deprecated, reason = "the field `Seat::member` has to keep its name")]

use std::collections::{BTreeMap, BTreeSet};

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::{Epoch, Epochs};
use serde::{Deserialize, Serialize};

use super::nodes::{Founding, NodeId, NodeInfo};

/// The most replicas that a cluster can have.
pub const MAX_REPLICAS: usize = 9;

/// A name's place in the cluster. It stays when its node is removed, because the log has its id.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Seat {
    /// Its id and name.
    #[deprecated(since = "0.2.0", note = "use `info()`")]
    pub member: NodeInfo,
    /// Where it is dialled, if it was added to a running cluster.
    pub address: Option<String>,
    /// The data directory that holds the seat, and so has its vote in the register.
    pub node: Option<NodeId>,
    /// Whether an operator has removed it.
    pub is_removed: bool,
    /// How many times it has been left out, each time soon after it had joined.
    pub(crate) drop_outs: u32,
}

impl Seat {
    /// Its id and name, and whether it is for a witness.
    pub fn info(&self) -> &NodeInfo {
        &self.member
    }

    pub(crate) fn vacant(info: NodeInfo, address: Option<String>) -> Self {
        Self { member: info, address, node: None, is_removed: false, drop_outs: 0 }
    }

    pub(crate) fn remove(&mut self) {
        (self.is_removed, self.node) = (true, None);
    }
}

pub(crate) type Seats = BTreeMap<ReplicaId, Seat>;

/// A lineage and an epoch. Counts of batches can be compared only between nodes of one era.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Era {
    lineage: Option<u64>,
    epoch: Epoch,
}

impl Era {
    pub(crate) fn is_founded(self) -> bool {
        self.lineage.is_some()
    }

    pub(crate) fn succeeds(self, earlier: Self) -> bool {
        match earlier.lineage {
            None => self.lineage.is_some() && self.epoch >= earlier.epoch,
            same => self.lineage == same && self.epoch > earlier.epoch,
        }
    }
}

/// The value in the register. Every change to it, even of a witness, is a new epoch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Charter {
    lineage: Option<u64>,
    is_root: bool,
    pub(crate) epochs: Epochs,
    pub(crate) seats: Seats,
}

impl Charter {
    /// The charter that a blank node uses until it founds the cluster or hears of it.
    pub(crate) fn draft(founding: &Founding) -> Self {
        let seat = |node: &NodeInfo| (node.id, Seat::vacant(node.clone(), None));
        let replicas = founding.nodes().iter().filter(|node| !node.is_witness);
        Self {
            lineage: None,
            is_root: false,
            epochs: Epochs::first(replicas.map(|node| node.id).collect()),
            seats: founding.nodes().iter().map(seat).collect(),
        }
    }

    /// The draft for a new cluster that begins with the batches in `cut`. This cluster's other seats
    /// are kept as removed ones.
    pub(crate) fn draft_successor(&self, cut: Vector, founding: &Founding) -> Self {
        let Self { epochs, mut seats, .. } = Self::draft(founding);
        for (&id, seat) in &self.seats {
            seats.entry(id).or_insert(Seat { is_removed: true, node: None, ..seat.clone() });
        }
        let epochs = self.epochs.force(cut, epochs.members().clone());
        Self { lineage: None, is_root: false, epochs, seats }
    }

    /// Makes a draft the first value of a new register, with these nodes in its seats.
    pub(crate) fn found(mut self, lineage: u64, nodes: &BTreeMap<ReplicaId, NodeId>) -> Self {
        self.seats.iter_mut().for_each(|(id, seat)| seat.node = nodes.get(id).copied());
        Self { lineage: Some(lineage), is_root: true, ..self }
    }

    pub(crate) fn followed_by(&self, epochs: Epochs, seats: Seats) -> Self {
        Self { lineage: self.lineage, is_root: false, epochs, seats }
    }

    /// A random number for the register that it belongs to; none before the cluster is founded.
    pub fn lineage(&self) -> Option<u64> {
        self.lineage
    }

    /// Whether it is its register's first value, whose voters are to set that register up.
    pub fn is_root(&self) -> bool {
        self.is_root
    }

    /// Whether it comes after `earlier`. The register takes a proposal only if it does.
    pub fn succeeds(&self, earlier: &Self) -> bool {
        self.era().succeeds(earlier.era())
    }

    /// The current epoch.
    pub fn epoch(&self) -> Epoch {
        self.epochs.current()
    }

    /// The replicas whose acks an update needs.
    pub fn members(&self) -> &BTreeSet<ReplicaId> {
        self.epochs.members()
    }

    /// Every seat that there has ever been, by rising id.
    pub fn seats(&self) -> impl Iterator<Item = &Seat> {
        self.seats.values()
    }

    /// The data directories that have a vote in the register.
    pub fn voters(&self) -> impl Iterator<Item = (ReplicaId, NodeId)> {
        self.seats.iter().filter_map(|(&id, seat)| Some((id, seat.node?)))
    }

    /// The name of a node, present or former.
    pub fn name(&self, id: ReplicaId) -> String {
        self.seats.get(&id).map_or_else(|| format!("#{id}"), |seat| seat.info().name.clone())
    }

    pub(crate) fn names<'a>(&self, ids: impl IntoIterator<Item = &'a ReplicaId>) -> String {
        ids.into_iter().map(|&id| self.name(id)).collect::<Vec<_>>().join(", ")
    }

    pub(crate) fn is_well_formed(&self) -> bool {
        let is_replica = |id| self.nodes().any(|node| node.id == id && !node.is_witness);
        (1..=MAX_REPLICAS).contains(&self.members().len())
            && self.members().iter().copied().all(is_replica)
            && self.seats.iter().all(|(&id, seat)| id == seat.info().id)
    }

    /// Whether the cluster has been founded, so that this is no draft.
    pub(crate) fn is_founded(&self) -> bool {
        self.lineage.is_some()
    }

    pub(crate) fn era(&self) -> Era {
        Era { lineage: self.lineage, epoch: self.epoch() }
    }

    /// The nodes that have not been removed.
    pub(crate) fn nodes(&self) -> impl Iterator<Item = &NodeInfo> {
        self.seats().filter(|seat| !seat.is_removed).map(Seat::info)
    }

    /// Whether the data directory `node` holds the seat `id`.
    pub(crate) fn seats_node(&self, id: ReplicaId, node: NodeId) -> bool {
        self.seats.get(&id).is_some_and(|seat| seat.node == Some(node))
    }
}

/// How many votes it takes to decide among the holders of `seats`.
pub(crate) fn majority(seats: &Seats) -> usize {
    seats.values().filter(|seat| seat.node.is_some()).count() / 2 + 1
}
