//! What the service may see of the links and the register.

use futures::future::BoxFuture;
use lockstep_replica::NodeId;

use super::Peers;
use crate::service::{LinkStatus, PeerView};

impl PeerView for Peers {
    fn links(&self) -> Vec<LinkStatus> {
        let statuses = self.links.all().into_iter().map(|link| LinkStatus {
            id: link.peer.id,
            name: link.peer.name.clone(),
            address: link.address.clone(),
            problem: link.problem(),
            dead_for: link.dead_for(),
            release: link.release(),
        });
        statuses.collect()
    }

    fn has_vote(&self, node: NodeId) -> bool {
        self.register.has_vote(node)
    }

    fn settle_voters(&self) -> BoxFuture<'_, ()> {
        Box::pin(self.register.settle())
    }
}
