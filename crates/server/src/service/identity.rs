//! Which cluster this node serves, and in which lineage. An index or a fencing token has a meaning
//! only within one cluster and lineage, so a client can name the ones that it expects.

use std::sync::OnceLock;

use bytes::Bytes;
use lockstep_proto::reason;

use super::{Error, ErrorKind};
use crate::engine::Engine;

/// The cluster's id together with its lineage.
pub(super) struct ClusterIdentity {
    cluster: String,
    engine: Engine,
    /// The [`name`](Self::name), once the node has met its cluster. It never changes after that.
    known: OnceLock<Bytes>,
}

impl ClusterIdentity {
    pub(super) fn new(cluster: &str, engine: Engine) -> Self {
        Self { cluster: cluster.into(), engine, known: OnceLock::new() }
    }

    /// `CLUSTER/LINEAGE`, or `CLUSTER` alone while the lineage is not known. A reset or a new
    /// founding changes the lineage.
    pub(super) fn name(&self) -> String {
        match self.engine.charter().lineage() {
            Some(lineage) => format!("{}/{lineage:016x}", self.cluster),
            None => self.cluster.clone(),
        }
    }

    /// The name as bytes. It allocates nothing once the lineage is known.
    fn cached_name(&self) -> Bytes {
        if let Some(known) = self.known.get() {
            return known.clone();
        }
        let name = Bytes::from(self.name());
        if name != self.cluster {
            let _ = self.known.set(name.clone());
        }
        name
    }

    /// Gives the name, unless the client has `expected` another cluster or lineage.
    pub(super) fn check(&self, expected: Option<&[u8]>) -> Result<Bytes, Error> {
        let own = self.cached_name();
        let Some(wanted) = expected.filter(|&it| it != own && it != self.cluster.as_bytes()) else {
            return Ok(own);
        };
        let (me, wanted) = (self.engine.name(), String::from_utf8_lossy(wanted));
        let (cluster, _) = wanted.split_once('/').unwrap_or((&wanted, ""));
        let message = if cluster != self.cluster {
            let cluster: String = cluster.chars().take(64).collect();
            format!("{me} is of cluster {}, but this client holds to {cluster}", self.cluster)
        } else if own != self.cluster {
            format!(
                "{me} has another history than this client has seen, since its cluster was reset or founded anew"
            )
        } else {
            let message = format!("{me} has not met its cluster yet");
            return Err(Error::new(ErrorKind::Unavailable, reason::NOT_A_MEMBER, message));
        };
        Err(Error::new(ErrorKind::FailedPrecondition, reason::WRONG_CLUSTER, message)
            .with("cluster", self.name()))
    }
}
