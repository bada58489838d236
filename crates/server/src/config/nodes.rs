//! The list of a cluster's nodes, which is the key `members`.

use lockstep_clock::ReplicaId;
use lockstep_replica::{Founding, MAX_REPLICAS, MAX_WITNESSES, NodeInfo, Settings};
use serde::Deserialize;

use super::values::{WholeNumber, boolean};
use super::{Address, check_name};

const DEFAULT_CACHE_BYTES: u64 = 192 << 20;

/// One node of a cluster, as the key `members` lists it. It is a replica or a witness.
#[derive(Clone, Debug, Deserialize)]
// Error messages call this table by the name that release 0.1.0 gave it.
#[serde(deny_unknown_fields, expecting = "struct MemberConfig")]
pub struct NodeConfig {
    #[serde(deserialize_with = "WholeNumber::read")]
    pub(crate) id: u32,
    pub(crate) name: String,
    pub(crate) peer: Address,
    #[serde(default, deserialize_with = "boolean")]
    pub(crate) witness: bool,
}

impl NodeConfig {
    /// The node that is dialled at `peer`.
    pub fn new(id: u32, name: String, peer: Address, witness: bool) -> Self {
        Self { id, name, peer, witness }
    }
}

/// The default settings for the node `me` in a cluster of `nodes`.
pub(super) fn settings(cluster: &str, nodes: &[NodeConfig], me: &NodeConfig) -> Settings {
    let info = |it: &NodeConfig| NodeInfo::new(ReplicaId::new(it.id), &it.name, it.witness);
    let mut settings =
        Settings::new(Founding::new(cluster, nodes.iter().map(info).collect()), info(me));
    settings.cache_bytes = Some(DEFAULT_CACHE_BYTES);
    settings
}

pub(super) fn check_nodes(nodes: &[NodeConfig]) -> Result<(), String> {
    let witnesses = nodes.iter().filter(|node| node.witness).count();
    let replicas = nodes.len() - witnesses;
    if !(1..=MAX_REPLICAS).contains(&replicas) {
        return Err(format!("a cluster has 1 to {MAX_REPLICAS} replicas, not {replicas}"));
    }
    if witnesses > MAX_WITNESSES {
        return Err(format!("a cluster has at most {MAX_WITNESSES} witnesses, not {witnesses}"));
    }
    for (at, node) in nodes.iter().enumerate() {
        check_name(&node.name).map_err(|problem| format!("name {:?} {problem}", node.name))?;
        for other in &nodes[..at] {
            let shared = if other.name == node.name {
                return Err(format!("two nodes are named {}", node.name));
            } else if other.id == node.id {
                format!("id {}", node.id)
            } else if other.peer == node.peer {
                format!("address {}", node.peer)
            } else {
                continue;
            };
            return Err(format!("{} and {} both have {shared}", other.name, node.name));
        }
    }
    Ok(())
}
