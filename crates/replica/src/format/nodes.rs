//! How nodes are named and told apart.

use std::fmt;

use lockstep_clock::ReplicaId;
use serde::{Deserialize, Serialize};

/// A data directory's random number. Acks and votes belong to the directory, so a node that is wiped
/// and keeps its name does not inherit them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct NodeId(u64);

impl NodeId {
    /// The directory with this number.
    pub fn new(id: u64) -> Self {
        Self(id)
    }

    /// The bare number.
    pub fn get(self) -> u64 {
        self.0
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// A node's number and name, and whether it is a witness.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeInfo {
    /// The number in its stamps.
    pub id: ReplicaId,
    /// What people call it.
    pub name: String,
    /// Whether it only votes on epochs, and holds no ledger.
    pub is_witness: bool,
}

impl NodeInfo {
    /// The replica or witness with this number and name.
    pub fn new(id: ReplicaId, name: impl Into<String>, is_witness: bool) -> Self {
        Self { id, name: name.into(), is_witness }
    }
}

impl fmt::Display for NodeInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}{}", self.id, self.name, if self.is_witness { " as witness" } else { "" })
    }
}

/// The cluster as a node's configuration describes it. All founders must have the same description.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Founding {
    cluster: String,
    #[serde(rename = "members")]
    nodes: Vec<NodeInfo>,
}

impl Founding {
    /// The cluster with this id and these nodes, given in any order.
    pub fn new(cluster: impl Into<String>, mut nodes: Vec<NodeInfo>) -> Self {
        nodes.sort();
        Self { cluster: cluster.into(), nodes }
    }

    /// The cluster's id.
    pub fn cluster(&self) -> &str {
        &self.cluster
    }

    /// The nodes, by rising id.
    pub fn nodes(&self) -> &[NodeInfo] {
        &self.nodes
    }
}

impl fmt::Display for Founding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nodes: Vec<_> = self.nodes.iter().map(NodeInfo::to_string).collect();
        write!(f, "cluster {} ({})", self.cluster, nodes.join(", "))
    }
}
