//! The node's status, and the trace of its latest steps.

use std::time::Duration;

use lockstep_proto::pb;
use lockstep_replica::{Charter, Event, EventKind, PeerStatus, Replica, Version};

use super::error::disk_full;
use super::{Context, Error, Service, render};
use crate::engine::{Freshness, short_of_disk};

impl Service {
    pub(crate) async fn get_status(
        &self,
        _: &Context,
        _: pb::GetStatusRequest,
    ) -> Result<pb::GetStatusResponse, Error> {
        Ok(self.status())
    }

    pub(crate) async fn get_trace(
        &self,
        _: &Context,
        _: pb::GetTraceRequest,
    ) -> Result<pb::GetTraceResponse, Error> {
        let read_fn = |replica: &Replica| Ok(replica.trace().cloned().collect::<Vec<_>>());
        let events = self.engine.read(Freshness::AnyTime, read_fn).await?;
        Ok(pb::GetTraceResponse {
            steps: events.iter().map(|event| step(event, &self.engine.charter())).collect(),
        })
    }

    /// The node's status. It does not wait for the engine, so it works even if the engine is stuck.
    pub(crate) fn status(&self) -> pb::GetStatusResponse {
        let (status, gauges) = (self.engine.status(), self.engine.gauges());
        let versions = self.versions();
        let stuck =
            self.engine.is_stuck().then(|| "it is stuck, most likely on its disk".to_owned());
        let full =
            Some(short_of_disk(&status)).filter(|it| !it.is_empty()).map(|it| disk_full(&it));
        let peers = self.peers.links().into_iter().map(|link| pb::Peer {
            name: link.name,
            address: link.address.to_string(),
            connected: link.problem.is_none(),
            problem: link.problem.unwrap_or_default(),
            clock: gauges.peers.iter().find(|it| it.peer == link.id).and_then(clock),
            version: link.release.map(|release| release.name).unwrap_or_default(),
        });
        pb::GetStatusResponse {
            name: self.engine.name().into(),
            cluster: self.config.settings.founding.cluster().into(),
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
            problem: stuck
                .or(status.hindrance.map(|it| it.to_string()))
                .or(full)
                .unwrap_or_default(),
            latest: status.latest,
            clock_correction_us: gauges.clock_correction,
            time_ahead_us: micros(gauges.time_ahead),
            history: self.identity.name(),
            cluster_version: versions.cluster.get(),
            upgrade_to: versions.upgrade_to.map_or(0, Version::get),
            read_lease: status.charter.read_lease().map(lockstep_proto::time::write_span),
            has_read_lease: status.has_read_lease && !self.engine.is_stuck(),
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
