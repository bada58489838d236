//! What the nodes agree on through the register: who they are, and which of them are members.

#![allow(deprecated, reason = "the field `Seat::member` has to keep its name")]

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::time::Duration;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::{Epoch, Epochs};
use serde::{Deserialize, Serialize};

use super::cuts::ArchiveId;
use super::nodes::{Founding, NodeId, NodeInfo};
use super::version::Version;

/// The most replicas that a cluster can have.
pub const MAX_REPLICAS: usize = 9;
/// The lengths that a read lease can have. Reports renew it, so it has to outlast a few ticks.
pub const READ_LEASES: RangeInclusive<Duration> =
    Duration::from_millis(300)..=Duration::from_secs(60);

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
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Charter {
    pub(super) lineage: Option<u64>,
    pub(super) is_root: bool,
    pub(super) version: Version,
    /// Whether it is of version 1, or raises the cluster from that version.
    pub(super) has_first_layout: bool,
    pub(super) read_lease: Option<Duration>,
    pub(crate) archive: ArchiveId,
    /// The cuts of the ended epochs that follow those of the archive.
    pub(crate) cuts: Vec<Vector>,
    pub(super) members: BTreeSet<ReplicaId>,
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
            version: Version::FIRST,
            has_first_layout: true,
            read_lease: None,
            archive: ArchiveId::default(),
            cuts: Vec::new(),
            members: replicas.map(|node| node.id).collect(),
            seats: founding.nodes().iter().map(seat).collect(),
        }
    }

    /// The draft for a new cluster that begins with the batches in `cut`, and has this one's version.
    /// This cluster's other seats are kept as removed ones.
    pub(crate) fn draft_successor(&self, cut: Vector, founding: &Founding) -> Self {
        let mut draft = Self::draft(founding).at_version(self.version);
        for (&id, seat) in &self.seats {
            draft.seats.entry(id).or_insert(Seat { is_removed: true, node: None, ..seat.clone() });
        }
        let recent = Epochs::from_cuts([&self.cuts[..], &[cut]].concat(), BTreeSet::new());
        Self { archive: self.archive, cuts: recent.cuts().to_vec(), ..draft }
    }

    /// The same charter with other `cuts` for all its ended epochs, and the archive that goes with it.
    pub(crate) fn with_cuts(self, mut cuts: Vec<Vector>) -> (Self, Vec<Vector>) {
        let recent = cuts.split_off(cuts.len().saturating_sub(self.cuts.len()));
        (Self { archive: ArchiveId::of(&cuts), cuts: recent, ..self }, cuts)
    }

    /// The same charter, in the layout of `version`.
    pub(crate) fn at_version(self, version: Version) -> Self {
        Self { version, has_first_layout: !version.archives_cuts(), ..self }
    }

    /// The same charter with read leases of this length, if its layout has room for that.
    pub(crate) fn with_read_lease(self, length: Option<Duration>) -> Self {
        Self { read_lease: length.filter(|_| !self.has_first_layout), ..self }
    }

    /// Makes a draft the first value of a new register, with these nodes in its seats.
    pub(crate) fn found(mut self, lineage: u64, nodes: &BTreeMap<ReplicaId, NodeId>) -> Self {
        self.seats.iter_mut().for_each(|(id, seat)| seat.node = nodes.get(id).copied());
        Self { lineage: Some(lineage), is_root: true, ..self }
    }

    /// The charter for the last of `epochs`, which must directly follow this one's. Once it would have
    /// twice `kept_cuts` cuts, all but the last `kept_cuts` move to the archive.
    pub(crate) fn followed_by(&self, epochs: &Epochs, seats: Seats, kept_cuts: usize) -> Self {
        let (mut archive, mut cuts) = (self.archive, self.cuts.clone());
        cuts.extend(epochs.cuts().last().cloned());
        if self.version.archives_cuts() && cuts.len() / 2 >= kept_cuts {
            archive = cuts.drain(..cuts.len() - kept_cuts).fold(archive, |id, cut| id.with(&cut));
        }
        let members = epochs.members().clone();
        Self { is_root: false, archive, cuts, members, seats, ..*self }.at_version(self.version)
    }

    /// The same proposal, for a cluster that is raised to `version` by it. It keeps its layout.
    pub(crate) fn raised_to(self, version: Version) -> Self {
        Self { version, ..self }
    }

    /// All epochs so far, given the cuts of this charter's `archive`.
    pub(crate) fn epochs(&self, archive: &[Vector]) -> Epochs {
        debug_assert_eq!(archive.len() as u64, self.archive.count());
        Epochs::from_cuts([archive, &self.cuts].concat(), self.members.clone())
    }

    /// The cluster version.
    pub fn version(&self) -> Version {
        self.version
    }

    /// How long a read lease lasts in this epoch, if there are any.
    pub fn read_lease(&self) -> Option<Duration> {
        self.read_lease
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
        Epoch::after(self.archive.count().saturating_add(self.cuts.len() as u64))
    }

    /// The replicas whose acks an update needs.
    pub fn members(&self) -> &BTreeSet<ReplicaId> {
        &self.members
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
            && self.read_lease.is_none_or(|length| READ_LEASES.contains(&length))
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
