use std::time::Duration;

use futures::stream::{BoxStream, StreamExt};
use lockstep_proto::pb::cluster_service_server::ClusterService;
use lockstep_proto::{pb, reason};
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
    type BackupStream = BoxStream<'static, Result<pb::BackupResponse, Status>>;

    async fn get_status(
        &self,
        _: Request<pb::GetStatusRequest>,
    ) -> Result<Response<pb::GetStatusResponse>, Status> {
        Ok(Response::new(self.status()))
    }

    async fn get_trace(
        &self,
        _: Request<pb::GetTraceRequest>,
    ) -> Result<Response<pb::GetTraceResponse>, Status> {
        let look = |replica: &Replica| Ok(replica.trace().cloned().collect::<Vec<_>>());
        let events = self.engine.read(Freshness::STALE, look).await?;
        Ok(Response::new(pb::GetTraceResponse {
            steps: events.iter().map(|event| step(event, &self.engine.charter())).collect(),
        }))
    }

    async fn backup(
        &self,
        request: Request<pb::BackupRequest>,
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
                    yield pb::BackupResponse { chunk: piece.to_vec().into() };
                }
            }
        };
        Ok(Response::new(chunks.boxed()))
    }

    async fn list_members(
        &self,
        _: Request<pb::ListMembersRequest>,
    ) -> Result<Response<pb::ListMembersResponse>, Status> {
        Ok(Response::new(pb::ListMembersResponse { membership: Some(self.membership()) }))
    }

    async fn add_member(
        &self,
        request: Request<pb::AddMemberRequest>,
    ) -> Result<Response<pb::AddMemberResponse>, Status> {
        let deadline = Deadline::of(request.metadata());
        self.amend(self.addition(request.into_inner())?, deadline).await?;
        Ok(Response::new(pb::AddMemberResponse { membership: Some(self.membership()) }))
    }

    async fn remove_members(
        &self,
        request: Request<pb::RemoveMembersRequest>,
    ) -> Result<Response<pb::RemoveMembersResponse>, Status> {
        let deadline = Deadline::of(request.metadata());
        self.amend(removal(request.into_inner().names)?, deadline).await?;
        Ok(Response::new(pb::RemoveMembersResponse { membership: Some(self.membership()) }))
    }
}

impl Api {
    /// It is there even if the engine is stuck.
    pub(crate) fn status(&self) -> pb::GetStatusResponse {
        let (status, gauges) = (self.engine.status(), self.engine.gauges());
        let stuck =
            self.engine.is_stuck().then(|| "it is stuck, most likely on its disk".to_owned());
        let peers = self.peers.links.all().into_iter().map(|link| {
            let problem = link.problem();
            pb::Peer {
                name: link.member.name.clone(),
                address: link.address.to_string(),
                connected: problem.is_none(),
                problem: problem.unwrap_or_default(),
                clock: gauges.peers.iter().find(|it| it.peer == link.member.id).and_then(clock),
            }
        });
        pb::GetStatusResponse {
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

fn clock(peer: &PeerStatus) -> Option<pb::PeerClock> {
    peer.clock.map(|offset| pb::PeerClock {
        offset_us: offset.micros,
        error_us: micros(offset.error),
        round_trip_us: micros(offset.round_trip),
        skewed: peer.is_skewed,
    })
}

fn step(event: &Event, charter: &Charter) -> pb::Step {
    let kind = match event.kind {
        EventKind::Stamped => pb::StepKind::Stamped,
        EventKind::Queued => pb::StepKind::Queued,
        EventKind::Acked => pb::StepKind::Acked,
        EventKind::Applied => pb::StepKind::Applied,
        _ => pb::StepKind::Unspecified,
    };
    pb::Step {
        kind: kind.into(),
        member: charter.name(event.member),
        lamport: event.stamp.map_or(0, |stamp| stamp.time.get()),
        vector: render::vector(&event.vector, charter),
    }
}
