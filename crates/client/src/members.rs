//! Listing and changing a cluster's nodes.

use std::time::Duration;

use lockstep_proto::pb;

use crate::error::unless_too_old;
use crate::{Client, Error};

/// A node's role in its cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// A replica whose ack every update needs.
    Member,
    /// A replica that is new or was left out. It joins once it has caught up.
    Follower,
    /// A node that votes on who the members are, and holds no ledger.
    Witness,
    /// A node that an operator has removed.
    Removed,
    /// A role that is newer than this client.
    Unknown,
}

/// The nodes of a cluster, in one node's view.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Membership {
    /// The cluster's id.
    pub cluster: String,
    /// The number of the current epoch, which is a period with one set of members.
    pub epoch: u64,
    /// The nodes, by rising id.
    pub nodes: Vec<Node>,
    /// The answering node's `failover` setting.
    pub failover: Option<Duration>,
    /// The answering node's `min_copies` setting.
    pub min_copies: u32,
    /// The answering node's `ack_window` setting. It is 1 if that node runs release 0.1.0, which does not tell.
    pub ack_window: u32,
    /// The answering node's `read_lease` setting.
    pub read_lease: Option<Duration>,
}

/// A replica or a witness.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Node {
    /// Its name.
    pub name: String,
    /// The number in its stamps.
    pub id: u32,
    /// Where its peers dial it.
    pub address: String,
    /// Its role in the cluster.
    pub role: Role,
    /// Whether it counts towards a majority.
    pub votes: bool,
    /// Why the answering node is not in touch with it; `None` if it is.
    pub problem: Option<String>,
    /// The release that it runs, if the answering node can tell. A node of release 0.1.0 cannot.
    pub version: Option<String>,
}

impl Client {
    /// Asks the first node that answers which nodes there are.
    pub async fn members(&self) -> Result<Membership, Error> {
        let request = pb::ListMembersRequest::default;
        let response =
            self.call(request, |at, request| async { at.cluster().list_members(request).await });
        Ok(Membership::from_wire(response.await?.membership))
    }

    /// Adds a replica whose peer port is at `address`. It becomes a member once it has caught up.
    pub async fn add_replica(&self, name: &str, address: &str) -> Result<Membership, Error> {
        self.add(name, address, false).await
    }

    /// Adds a witness whose peer port is at `address`.
    pub async fn add_witness(&self, name: &str, address: &str) -> Result<Membership, Error> {
        self.add(name, address, true).await
    }

    /// Removes the nodes with these names, running or not.
    pub async fn remove_members(&self, names: &[impl AsRef<str>]) -> Result<Membership, Error> {
        let request = || pb::RemoveMembersRequest {
            names: names.iter().map(|name| name.as_ref().into()).collect(),
        };
        let response =
            self.call(request, |at, request| async { at.cluster().remove_members(request).await });
        Ok(Membership::from_wire(response.await?.membership))
    }

    /// Founds a cluster whose nodes have `found_on_request`, unless it is founded already. One of the
    /// endpoints must be the first replica in the nodes' files.
    pub async fn found(&self) -> Result<Membership, Error> {
        let response = self.call(pb::FoundRequest::default, |at, request| async {
            unless_too_old(at.cluster().found(request).await)
        });
        Ok(Membership::from_wire(response.await?.membership))
    }

    async fn add(&self, name: &str, address: &str, witness: bool) -> Result<Membership, Error> {
        let request =
            || pb::AddMemberRequest { name: name.into(), address: address.into(), witness };
        let response =
            self.call(request, |at, request| async { at.cluster().add_member(request).await });
        Ok(Membership::from_wire(response.await?.membership))
    }
}

impl Membership {
    fn from_wire(membership: Option<pb::Membership>) -> Self {
        let pb::Membership { cluster, epoch, nodes, failover, min_copies, ack_window, read_lease } =
            membership.unwrap_or_default();
        let node = |node: pb::Node| Node {
            role: Role::from_wire(node.role()),
            name: node.name,
            id: node.id,
            address: node.address,
            votes: node.votes,
            version: Some(node.version).filter(|version| !version.is_empty()),
            problem: Some(node.problem).filter(|problem| !problem.is_empty()),
        };
        let [failover, read_lease] = [failover, read_lease].map(|span| span?.try_into().ok());
        let (nodes, ack_window) = (nodes.into_iter().map(node).collect(), ack_window.max(1));
        Self { cluster, epoch, nodes, failover, min_copies, ack_window, read_lease }
    }
}

impl Role {
    /// Its name in lower case, such as `member`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Member => "member",
            Self::Follower => "follower",
            Self::Witness => "witness",
            Self::Removed => "removed",
            Self::Unknown => "unknown",
        }
    }

    pub(crate) fn from_wire(role: pb::Role) -> Self {
        match role {
            pb::Role::Member => Self::Member,
            pb::Role::Follower => Self::Follower,
            pb::Role::Witness => Self::Witness,
            pb::Role::Removed => Self::Removed,
            pb::Role::Unspecified => Self::Unknown,
        }
    }
}
