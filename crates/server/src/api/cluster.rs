use futures::stream::{BoxStream, StreamExt};
use lockstep_proto::v1::cluster_service_server::ClusterService;
use lockstep_proto::{reason, v1};
use lockstep_replica::{Event, EventKind, Replica};
use tonic::{Code, Request, Response, Status};

use super::{Api, render};
use crate::engine::Freshness;

/// Well below the 4 MiB that gRPC clients take by default.
const BACKUP_PIECE_BYTES: usize = 1 << 20;

#[tonic::async_trait]
impl ClusterService for Api {
    type BackupStream = BoxStream<'static, Result<v1::BackupResponse, Status>>;

    async fn get_status(
        &self,
        _: Request<v1::GetStatusRequest>,
    ) -> Result<Response<v1::GetStatusResponse>, Status> {
        let (status, roster) = (self.engine.status(), &self.roster);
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
            cluster: self.peers.hello.founding.cluster().into(),
            version: env!("CARGO_PKG_VERSION").into(),
            ready: status.is_ready,
            applied: status.applied,
            digest: status.digest.to_string(),
            epoch: status.epoch.get(),
            members: roster.members().iter().map(|member| member.name.clone()).collect(),
            waiting_for: status.waiting_for.iter().map(|&id| roster.name(id)).collect(),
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

    async fn backup(
        &self,
        _: Request<v1::BackupRequest>,
    ) -> Result<Response<Self::BackupStream>, Status> {
        let engine = self.engine.clone();
        let backup = engine.read(Freshness::STALE, |replica| Ok(replica.begin_backup())).await?;
        let mut backup = backup.ok_or_else(|| {
            let message = format!(
                "{} may lack some of the history, and has not caught up",
                self.peers.hello.name()
            );
            reason::status(Code::Unavailable, reason::CATCHING_UP, message, &[])
        })?;
        let chunks = async_stream::try_stream! {
            loop {
                let look = move |replica: &Replica| Ok((replica.continue_backup(&mut backup)?, backup));
                let (chunk, rest) = engine.read(Freshness::STALE, look).await?;
                if chunk.is_empty() {
                    break;
                }
                backup = rest;
                for piece in chunk.chunks(BACKUP_PIECE_BYTES) {
                    yield v1::BackupResponse { chunk: piece.to_vec().into() };
                }
            }
        };
        Ok(Response::new(chunks.boxed()))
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
            member: self.roster.name(event.member),
            lamport: event.stamp.map_or(0, |stamp| stamp.time.get()),
            vector: render::vector(&event.vector, &self.roster),
        }
    }
}
