use std::time::Duration;

use futures::stream::{BoxStream, StreamExt};
use lockstep_proto::v1::cluster_service_server::ClusterService;
use lockstep_proto::{reason, v1};
use lockstep_replica::{Charter, Event, EventKind, PeerStatus, Replica};
use tonic::{Code, Request, Response, Status};

use super::deadline::Deadline;
use super::members::removal;
use super::pages::usage;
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
        Ok(Response::new(self.status()))
    }

    async fn get_trace(
        &self,
        _: Request<v1::GetTraceRequest>,
    ) -> Result<Response<v1::GetTraceResponse>, Status> {
        let look = |replica: &Replica| Ok(replica.trace().cloned().collect::<Vec<_>>());
        let events = self.engine.read(Freshness::STALE, look).await?;
        Ok(Response::new(v1::GetTraceResponse {
            steps: events.iter().map(|event| step(event, &self.engine.charter())).collect(),
        }))
    }

    async fn backup(
        &self,
        request: Request<v1::BackupRequest>,
    ) -> Result<Response<Self::BackupStream>, Status> {
        let (api, usage, engine) = (self.clone(), usage(&request)?, &self.engine);
        let freshness = match self.peers.config.settings.failover {
            _ if request.get_ref().stale => Freshness::STALE,
            Some(_) => Freshness::Linearizable,
            None => Freshness::CurrentEpoch,
        };
        let is_stale = request.get_ref().stale;
        let begin = engine.read(freshness, move |replica| {
            Ok(if is_stale { replica.begin_stale_backup() } else { replica.begin_backup() })
        });
        let doubt = |what| {
            let message = format!("{} may lack some of the history, {what}", engine.name());
            reason::status(Code::Unavailable, reason::CATCHING_UP, message, &[])
        };
        let deadline = Deadline::of(request.metadata());
        let backup = match freshness {
            Freshness::CurrentEpoch => deadline.limit(begin).await.ok_or_else(|| {
                doubt("since the nodes that it cannot reach may have removed it and gone on")
            })??,
            _ => self.within(deadline, begin).await?,
        };
        let mut backup = backup.ok_or_else(|| doubt("and has not caught up"))?;
        let chunks = async_stream::try_stream! {
            loop {
                let look = move |replica: &Replica| Ok((replica.continue_backup(&mut backup)?, backup));
                let (chunk, rest) = api.page(&usage, look).await?;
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

    async fn list_members(
        &self,
        _: Request<v1::ListMembersRequest>,
    ) -> Result<Response<v1::ListMembersResponse>, Status> {
        Ok(Response::new(v1::ListMembersResponse { membership: Some(self.membership()) }))
    }

    async fn add_member(
        &self,
        request: Request<v1::AddMemberRequest>,
    ) -> Result<Response<v1::AddMemberResponse>, Status> {
        let deadline = Deadline::of(request.metadata());
        self.amend(self.addition(request.into_inner())?, deadline).await?;
        Ok(Response::new(v1::AddMemberResponse { membership: Some(self.membership()) }))
    }

    async fn remove_members(
        &self,
        request: Request<v1::RemoveMembersRequest>,
    ) -> Result<Response<v1::RemoveMembersResponse>, Status> {
        let deadline = Deadline::of(request.metadata());
        self.amend(removal(request.into_inner().names)?, deadline).await?;
        Ok(Response::new(v1::RemoveMembersResponse { membership: Some(self.membership()) }))
    }
}

impl Api {
    /// It is there even if the engine is stuck.
    pub(crate) fn status(&self) -> v1::GetStatusResponse {
        let (status, gauges) = (self.engine.status(), self.engine.gauges());
        let stuck =
            self.engine.is_stuck().then(|| "it is stuck, most likely on its disk".to_owned());
        let peers = self.peers.links.all().into_iter().map(|link| {
            let problem = link.problem();
            v1::Peer {
                name: link.member.name.clone(),
                address: link.address.to_string(),
                connected: problem.is_none(),
                problem: problem.unwrap_or_default(),
                clock: gauges.peers.iter().find(|it| it.peer == link.member.id).and_then(clock),
            }
        });
        v1::GetStatusResponse {
            name: self.engine.name().into(),
            cluster: self.peers.config.settings.founding.cluster().into(),
            version: env!("CARGO_PKG_VERSION").into(),
            ready: self.engine.is_ready(),
            applied: status.applied,
            digest: status.digest.to_string(),
            epoch: status.charter.epoch().get(),
            members: status.charter.members().iter().map(|&id| status.charter.name(id)).collect(),
            waiting_for: status.waiting_for.iter().map(|&id| status.charter.name(id)).collect(),
            queued_batches: status.queued,
            peers: peers.collect(),
            role: render::role(status.role).into(),
            problem: stuck.or(status.hindrance.map(|it| it.to_string())).unwrap_or_default(),
            latest: status.latest,
            clock_correction_us: gauges.clock_correction,
            time_ahead_us: micros(gauges.time_ahead),
            history: self.history.name(),
        }
    }
}

fn micros(span: Duration) -> u64 {
    span.as_micros().try_into().unwrap_or(u64::MAX)
}

fn clock(peer: &PeerStatus) -> Option<v1::PeerClock> {
    peer.clock.map(|offset| v1::PeerClock {
        offset_us: offset.micros,
        error_us: micros(offset.error),
        round_trip_us: micros(offset.round_trip),
        skewed: peer.is_skewed,
    })
}

fn step(event: &Event, charter: &Charter) -> v1::Step {
    let kind = match event.kind {
        EventKind::Stamped => v1::StepKind::Stamped,
        EventKind::Queued => v1::StepKind::Queued,
        EventKind::Acked => v1::StepKind::Acked,
        EventKind::Applied => v1::StepKind::Applied,
        _ => v1::StepKind::Unspecified,
    };
    v1::Step {
        kind: kind.into(),
        member: charter.name(event.member),
        lamport: event.stamp.map_or(0, |stamp| stamp.time.get()),
        vector: render::vector(&event.vector, charter),
    }
}
