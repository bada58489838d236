//! Which cluster and history this node serves. Indexes and fencing tokens hold within one only.

use std::sync::OnceLock;

use http::{HeaderMap, HeaderName, HeaderValue};
use lockstep_proto::{CLUSTER_HEADER, reason};
use tonic::{Code, Status};

use crate::engine::Engine;

pub(super) const HEADER: HeaderName = HeaderName::from_static(CLUSTER_HEADER);

pub(super) struct History {
    cluster: String,
    engine: Engine,
    /// It never changes once the node has met its cluster.
    header: OnceLock<HeaderValue>,
}

impl History {
    pub(super) fn new(cluster: &str, engine: Engine) -> Self {
        Self { cluster: cluster.into(), engine, header: OnceLock::new() }
    }

    /// The cluster's id and, once it is known, the number that a reset or a new founding changes.
    pub(super) fn name(&self) -> String {
        match self.engine.charter().lineage() {
            Some(lineage) => format!("{}/{lineage:016x}", self.cluster),
            None => self.cluster.clone(),
        }
    }

    fn header(&self) -> Result<HeaderValue, Status> {
        if let Some(known) = self.header.get() {
            return Ok(known.clone());
        }
        let name = self.name();
        let header = HeaderValue::from_str(&name).map_err(|_| Status::internal(&name))?;
        if name != self.cluster {
            let _ = self.header.set(header.clone());
        }
        Ok(header)
    }

    /// Gives the header for the answer, unless the request is meant for another cluster or history.
    pub(super) fn check(&self, request: &HeaderMap) -> Result<HeaderValue, Status> {
        let own = self.header()?;
        let Some(wanted) = request.get(HEADER).filter(|&it| *it != own && *it != self.cluster)
        else {
            return Ok(own);
        };
        let (me, wanted) = (self.engine.name(), String::from_utf8_lossy(wanted.as_bytes()));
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
            return Err(reason::status(Code::Unavailable, reason::NOT_A_MEMBER, message, &[]));
        };
        let metadata = [("cluster", self.name())];
        Err(reason::status(Code::FailedPrecondition, reason::WRONG_CLUSTER, message, &metadata))
    }
}
