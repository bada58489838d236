use lockstep_proto::v1;
use lockstep_proto::v1::cluster_service_server::ClusterService;
use lockstep_replica::{Event, EventKind, Replica};
use tonic::{Request, Response, Status};

use super::{Api, render};
use crate::engine::Freshness;

#[tonic::async_trait]
impl ClusterService for Api {
    async fn get_status(
        &self,
        _: Request<v1::GetStatusRequest>,
    ) -> Result<Response<v1::GetStatusResponse>, Status> {
        let (status, founding) = (self.engine.status(), self.founding());
        let peers = self.peers.links.values().map(|link| {
            let problem = link.problem();
            v1::Peer {
                name: link.name.clone(),
                address: link.address.to_string(),
                connected: problem.is_none(),
                problem: problem.unwrap_or_default(),
            }
        });
        Ok(Response::new(v1::GetStatusResponse {
            name: self.peers.hello.name(),
            cluster: founding.cluster().into(),
            version: env!("CARGO_PKG_VERSION").into(),
            ready: status.is_ready,
            applied: status.applied,
            digest: status.digest.to_string(),
            epoch: status.epoch.get(),
            members: founding.members().iter().map(|member| member.name.clone()).collect(),
            waiting_for: status.waiting_for.iter().map(|&id| founding.name(id)).collect(),
            queued_batches: status.queued,
            peers: peers.collect(),
        }))
    }

    async fn get_trace(
        &self,
        _: Request<v1::GetTraceRequest>,
    ) -> Result<Response<v1::GetTraceResponse>, Status> {
        let look = |replica: &Replica| Ok(replica.trace().cloned().collect::<Vec<_>>());
        let events = self.engine.read(Freshness::STALE, look).await?;
        Ok(Response::new(v1::GetTraceResponse {
            steps: events.iter().map(|event| self.step(event)).collect(),
        }))
    }
}

impl Api {
    fn step(&self, event: &Event) -> v1::Step {
        let kind = match event.kind {
            EventKind::Queued => v1::StepKind::Queued,
            EventKind::Acked => v1::StepKind::Acked,
            EventKind::Applied => v1::StepKind::Applied,
            _ => v1::StepKind::Unspecified,
        };
        v1::Step {
            kind: kind.into(),
            member: self.founding().name(event.member),
            lamport: event.stamp.map_or(0, |stamp| stamp.time.get()),
            vector: render::vector(&event.vector, self.founding()),
        }
    }
}
