//! What the engine publishes of the replica. Other tasks can read it without waiting for the
//! engine.

use std::sync::Arc;

use lockstep_replica::{Charter, Replica, Status};
use tokio::sync::watch;

use crate::metrics::Gauges;

/// The sending ends of the watches that the engine's handles read.
pub(super) struct Publisher {
    pub(super) status: watch::Sender<Status>,
    pub(super) charter: watch::Sender<Arc<Charter>>,
    pub(super) newest_charter: watch::Sender<Arc<Charter>>,
    pub(super) proposal: watch::Sender<Option<Arc<Charter>>>,
    pub(super) gauges: watch::Sender<Gauges>,
}

impl Publisher {
    pub(super) fn new(replica: &Replica) -> Self {
        Self {
            status: watch::Sender::new(replica.status()),
            charter: watch::Sender::new(replica.charter().clone()),
            newest_charter: watch::Sender::new(replica.newest_charter().clone()),
            proposal: watch::Sender::new(None),
            gauges: watch::Sender::default(),
        }
    }

    /// Publishes the replica's charter and status. Watchers are woken only by a change.
    pub(super) fn publish(&self, replica: &Replica) {
        send_if_changed(&self.charter, replica.charter().clone());
        send_if_changed(&self.newest_charter, replica.newest_charter().clone());
        send_if_changed(&self.status, replica.status());
    }
}

fn send_if_changed<T: PartialEq>(sender: &watch::Sender<T>, value: T) {
    sender.send_if_modified(|shown| std::mem::replace(shown, value) != *shown);
}
