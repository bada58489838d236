//! Raising a cluster's version.

use lockstep_proto::{pb, reason};
use tonic::{Code, Request, Response, Status};

use crate::endpoints::Endpoint;
use crate::{Client, Error};

/// A cluster's version before and after an upgrade. They are equal if there was nothing to raise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Upgrade {
    /// The version before.
    pub from: u32,
    /// The version after.
    pub to: u32,
}

impl Client {
    /// Raises the cluster to the newest version that its nodes' release knows. After that, no node can
    /// go back to a release that does not know this version. It is refused, with the names of the
    /// nodes that are in the way, unless every node is in reach and can follow.
    pub async fn upgrade(&self) -> Result<Upgrade, Error> {
        self.call_upgrade(false).await
    }

    /// Tells what [`upgrade`](Self::upgrade) would do, and changes nothing.
    pub async fn check_upgrade(&self) -> Result<Upgrade, Error> {
        self.call_upgrade(true).await
    }

    async fn call_upgrade(&self, dry_run: bool) -> Result<Upgrade, Error> {
        let response = self.call(|| pb::UpgradeRequest { dry_run }, upgrade_at).await?;
        Ok(Upgrade { from: response.from_version, to: response.to_version })
    }
}

async fn upgrade_at(
    endpoint: &Endpoint,
    request: Request<pb::UpgradeRequest>,
) -> Result<Response<pb::UpgradeResponse>, Status> {
    match endpoint.cluster().upgrade(request).await {
        // Release 0.1.0 lacks the call, and so is itself in the way.
        Err(status) if status.code() == Code::Unimplemented => {
            let node = endpoint.cluster().get_status(pb::GetStatusRequest {}).await?.into_inner();
            let message = format!(
                "every node must follow to the new version, but {} runs release {}",
                node.name, node.version
            );
            Err(reason::status(Code::FailedPrecondition, reason::CHANGE_REFUSED, message, &[]))
        }
        answer => answer,
    }
}
