//! Two replicas that a test or a fuzz target drives step by step.

use bytes::Bytes;
use lockstep_clock::ReplicaId;
use lockstep_replica::{Fault, Founding, NodeId, NodeInfo, Replica, RunId, Settings};

use crate::disk::SimDisk;

pub(crate) const IDS: [ReplicaId; 2] = [ReplicaId::new(1), ReplicaId::new(2)];
pub(crate) const NODE: u64 = 7;
pub(crate) const RUN: u64 = 9;

pub(crate) fn settings(at: usize) -> Settings {
    let nodes = IDS.map(|id| NodeInfo::new(id, id.to_string(), false));
    let mut settings = Settings::new(Founding::new("pair", nodes.to_vec()), nodes[at].clone());
    (settings.segment_bytes, settings.checkpoint_every) = (600, 30);
    settings
}

pub(crate) fn open(disk: &SimDisk, at: usize) -> Result<Replica, Fault> {
    let mut replica =
        Replica::open(disk.shared(), settings(at), RunId::new(RUN), NodeId::new(NODE))?;
    replica.handle_link_from(IDS[1 - at], NodeId::new(NODE), RunId::new(RUN));
    Ok(replica)
}

/// Lets a tick pass, and gives the messages that the replica sends.
pub(crate) fn turn(replica: &mut Replica) -> Result<Vec<Bytes>, Fault> {
    replica.handle_tick()?;
    replica.commit()?;
    if let Some(job) = replica.poll_checkpoint() {
        job.run()?;
        replica.handle_checkpointed();
    }
    Ok(std::iter::from_fn(|| replica.poll_message()).map(|(_, bytes)| bytes).collect())
}

#[cfg(test)]
mod tests;
