//! The state of the cluster that the model check explores.

use lockstep_clock::ReplicaId;
use lockstep_order::{Ack, Batch, Epochs, Orderer};

/// The whole cluster, between two steps.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct State {
    pub(super) sites: Vec<Site>,
    pub(super) network: Vec<Packet>,
    pub(super) stamped: Vec<Batch>,
    pub(super) register: Epochs,
    /// How many crashes there have been.
    pub(super) crashes: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Site {
    pub(super) orderer: Orderer,
    pub(super) applied: Vec<Batch>,
    pub(super) has_stopped: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Packet {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) message: Message,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Message {
    Batch(Batch),
    Ack(Ack),
}

impl State {
    pub(super) fn broadcast(&mut self, from: usize, message: &Message) {
        let peers = (0..self.sites.len()).filter(|&to| to != from);
        self.network.extend(peers.map(|to| Packet { from, to, message: message.clone() }));
    }
}

pub(super) fn id(at: usize) -> ReplicaId {
    ReplicaId::new(at as u32 + 1)
}
