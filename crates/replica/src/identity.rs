//! Whose data directory this is, and which directories its peers have.

use std::collections::BTreeMap;
use std::fmt;

use lockstep_clock::ReplicaId;
use lockstep_store::{Disk, Log, Salt, sealed};
use serde::{Deserialize, Serialize};

use crate::{Fault, Founding, Member, Roster, Settings};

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
    /// Replicas of the cluster that this one was restored from.
    former: Vec<Member>,
}

impl Identity {
    /// The identity on `disk`, which must fit `settings`; `None` if the disk is blank.
    pub(crate) fn load(disk: &dyn Disk, settings: &Settings) -> Result<Option<Self>, Fault> {
        let describe = |founding: &Founding, me| format!("{} of {founding}", founding.name(me));
        match sealed::read::<Self>(disk, FILE)? {
            None if Log::exists(disk)? => Err(Fault::NoIdentity(disk.path(FILE))),
            Some(stored) if (&stored.founding, stored.me) != (&settings.founding, settings.me) => {
                Err(Fault::WrongDirectory {
                    path: disk.path(""),
                    stored: describe(&stored.founding, stored.me),
                    configured: describe(&settings.founding, settings.me),
                })
            }
            found => Ok(found),
        }
    }

    /// Makes a blank disk the data directory of a replica.
    pub(crate) fn create(
        disk: &dyn Disk,
        settings: &Settings,
        node: NodeId,
    ) -> Result<Self, Fault> {
        let (founding, me) = (settings.founding.clone(), settings.me);
        let identity = Self { founding, me, node, peers: BTreeMap::new(), former: Vec::new() };
        identity.save(disk).map(|()| identity)
    }

    pub(crate) fn remember_former(
        &mut self,
        disk: &dyn Disk,
        members: &[Member],
    ) -> Result<(), Fault> {
        self.former = members
            .iter()
            .filter(|member| !self.founding.members().contains(member))
            .cloned()
            .collect();
        self.save(disk)
    }

    pub(crate) fn roster(&self) -> Roster {
        Roster { members: self.founding.members().to_vec(), former: self.former.clone() }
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
