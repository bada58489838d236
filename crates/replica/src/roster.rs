//! The names behind replica ids.

use std::fmt;

use lockstep_clock::ReplicaId;
use serde::{Deserialize, Serialize};

/// A replica's number and name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Member {
    /// The number in its stamps.
    pub id: ReplicaId,
    /// What people call it.
    pub name: String,
}

impl Member {
    /// The member with this number and name.
    pub fn new(id: ReplicaId, name: impl Into<String>) -> Self {
        Self { id, name: name.into() }
    }
}

/// What all the nodes of one cluster were set up with.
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

    /// The name of member `id`.
    pub fn name(&self, id: ReplicaId) -> String {
        name(self.members.iter(), id)
    }
}

impl fmt::Display for Founding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let members: Vec<_> = self.members.iter().map(|m| format!("{}={}", m.id, m.name)).collect();
        write!(f, "cluster {} ({})", self.cluster, members.join(", "))
    }
}

/// Every replica that the log can name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Roster {
    pub(crate) members: Vec<Member>,
    pub(crate) former: Vec<Member>,
}

impl Roster {
    /// The replicas whose acks an update needs.
    pub fn members(&self) -> &[Member] {
        &self.members
    }

    /// The name of a member, present or former.
    pub fn name(&self, id: ReplicaId) -> String {
        name(self.everyone(), id)
    }

    pub(crate) fn everyone(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().chain(&self.former)
    }
}

fn name<'a>(mut members: impl Iterator<Item = &'a Member>, id: ReplicaId) -> String {
    members
        .find(|member| member.id == id)
        .map_or_else(|| format!("#{id}"), |member| member.name.clone())
}
