//! What the calls need to know of the other nodes. The module `peers` provides it.

use std::time::Duration;

use futures::future::BoxFuture;
use lockstep_clock::ReplicaId;
use lockstep_replica::{NodeId, Settings, Version};

use crate::Address;

/// This node's links and its part in the register, as the calls see them.
pub(crate) trait PeerView: Send + Sync {
    /// The state of the link to each peer, by rising id.
    fn links(&self) -> Vec<LinkStatus>;

    /// Whether the data directory `node` has a vote in the register.
    fn has_vote(&self, node: NodeId) -> bool;

    /// Waits until the register's voters are those of the charter.
    fn settle_voters(&self) -> BoxFuture<'_, ()>;
}

/// The state of the link to one peer.
pub(crate) struct LinkStatus {
    pub(crate) id: ReplicaId,
    pub(crate) name: String,
    pub(crate) address: Address,
    /// What is wrong with the link, if anything.
    pub(crate) problem: Option<String>,
    /// If the peer cannot be reached, how long ago it was last heard from.
    pub(crate) dead_for: Option<Duration>,
    /// What the peer ran when it last linked to this node.
    pub(crate) release: Option<Release>,
}

/// The software that a node runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Release {
    /// Its number, such as `0.2.0`.
    pub(crate) name: String,
    /// The newest cluster version that it knows.
    pub(crate) newest: Version,
}

impl Release {
    pub(crate) fn own(settings: &Settings) -> Self {
        Self { name: env!("CARGO_PKG_VERSION").into(), newest: settings.newest_version }
    }
}
