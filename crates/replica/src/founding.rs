//! The nodes that a configuration names.

use std::fmt;

use lockstep_clock::ReplicaId;
use serde::{Deserialize, Serialize};

/// A node's number and name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Member {
    /// The number in its stamps.
    pub id: ReplicaId,
    /// What people call it.
    pub name: String,
    /// Whether it only votes on epochs, and holds no ledger.
    pub is_witness: bool,
}

impl Member {
    /// The replica or witness with this number and name.
    pub fn new(id: ReplicaId, name: impl Into<String>, is_witness: bool) -> Self {
        Self { id, name: name.into(), is_witness }
    }
}

impl fmt::Display for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}{}", self.id, self.name, if self.is_witness { " as witness" } else { "" })
    }
}

/// The cluster as a node's configuration has it. Its founders all have the same.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Founding {
    cluster: String,
    members: Vec<Member>,
}

impl Founding {
    /// The cluster with this id and these members, given in any order.
    pub fn new(cluster: impl Into<String>, mut members: Vec<Member>) -> Self {
        members.sort();
        Self { cluster: cluster.into(), members }
    }

    /// The cluster's id.
    pub fn cluster(&self) -> &str {
        &self.cluster
    }

    /// The members, by rising id.
    pub fn members(&self) -> &[Member] {
        &self.members
    }
}

impl fmt::Display for Founding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let members: Vec<_> = self.members.iter().map(Member::to_string).collect();
        write!(f, "cluster {} ({})", self.cluster, members.join(", "))
    }
}
