//! Whose data directory this is, and which directories its peers have.

use std::collections::BTreeMap;
use std::fmt;

use lockstep_clock::ReplicaId;
use lockstep_store::{Disk, Log, Salt, sealed};
use serde::{Deserialize, Serialize};

use crate::{Fault, Settings};

const FILE: &str = "identity";

/// A data directory's random number. A promise is made by a directory, not by a name.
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
        let member = self.members.iter().find(|member| member.id == id);
        member.map_or_else(|| format!("#{id}"), |member| member.name.clone())
    }
}

impl fmt::Display for Founding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let members: Vec<_> = self.members.iter().map(|m| format!("{}={}", m.id, m.name)).collect();
        write!(f, "cluster {} ({})", self.cluster, members.join(", "))
    }
}

/// A peer has come with a data directory other than the one that it is known by.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{peer} has data directory {found}, but {me} knows it by {known}; a wiped replica cannot keep \
     the promises of the old one"
)]
pub struct Stranger {
    peer: String,
    me: String,
    known: NodeId,
    found: NodeId,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(crate) founding: Founding,
    pub(crate) me: ReplicaId,
    pub(crate) node: NodeId,
    peers: BTreeMap<ReplicaId, NodeId>,
}

impl Identity {
    pub(crate) fn load(disk: &dyn Disk) -> Result<Option<Self>, Fault> {
        match sealed::read(disk, FILE)? {
            None if Log::exists(disk)? => Err(Fault::NoIdentity(disk.path(FILE))),
            found => Ok(found),
        }
    }

    /// The identity on `disk`, which must fit `settings`. A blank disk becomes node `fresh`.
    pub(crate) fn claim(
        disk: &dyn Disk,
        settings: &Settings,
        fresh: NodeId,
    ) -> Result<Self, Fault> {
        let (founding, me) = (settings.founding.clone(), settings.me);
        let configured = Self { founding, me, node: fresh, peers: BTreeMap::new() };
        match Self::load(disk)? {
            None => configured.save(disk).map(|()| configured),
            Some(stored) if stored.founding == configured.founding && stored.me == me => Ok(stored),
            Some(stored) => Err(Fault::WrongDirectory {
                path: disk.path(""),
                stored: stored.to_string(),
                configured: configured.to_string(),
            }),
        }
    }

    /// Checks that `peer` still has the directory that it first came with.
    pub(crate) fn recognise(
        &mut self,
        disk: &dyn Disk,
        peer: ReplicaId,
        found: NodeId,
    ) -> Result<Result<(), Stranger>, Fault> {
        match self.peers.get(&peer) {
            Some(&known) if known == found => Ok(Ok(())),
            Some(&known) => {
                let (peer, me) = (self.founding.name(peer), self.founding.name(self.me));
                Ok(Err(Stranger { peer, me, known, found }))
            }
            None => {
                self.peers.insert(peer, found);
                self.save(disk).map(Ok)
            }
        }
    }

    pub(crate) fn salt(&self) -> Salt {
        Salt::new(self.node.0)
    }

    fn save(&self, disk: &dyn Disk) -> Result<(), Fault> {
        Ok(sealed::write(disk, FILE, &sealed::encode(self))?)
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {}", self.founding.name(self.me), self.founding)
    }
}
