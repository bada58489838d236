//! Reading a replica's status, and its latest steps of the ordering protocol.

use std::collections::BTreeMap;
use std::time::Duration;

use lockstep_proto::pb;

use crate::{Client, Error, Role};

/// The state of one replica, as that replica sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// Its name.
    pub name: String,
    /// Its cluster's id.
    pub cluster: String,
    /// The release that it runs.
    pub version: String,
    /// Whether an update can be expected to go through.
    pub ready: bool,
    /// The index of the last entry that it has applied.
    pub applied: u64,
    /// A hash of all the entries that it has applied.
    pub digest: String,
    /// The number of the current epoch, which is a period with one set of members.
    pub epoch: u64,
    /// The replicas whose acks an update needs.
    pub members: Vec<String>,
    /// The members that updates are waiting for, or that a new update would have to wait for.
    pub waiting_for: Vec<String>,
    /// How many batches it has stored and not yet applied.
    pub queued_batches: u64,
    /// Its links to the other nodes.
    pub peers: Vec<Peer>,
    /// Its role in the cluster.
    pub role: Role,
    /// What keeps it from taking updates, apart from `waiting_for`.
    pub problem: Option<String>,
    /// The highest index that it has heard of.
    pub latest: u64,
    /// What it adds to its own clock to get the cluster's time, in microseconds.
    pub clock_correction_us: i64,
    /// How far the ledger's time is ahead of the clocks, if that is more than `skew_warning`.
    pub time_ahead: Duration,
    /// Its cluster and that cluster's history, for [`Client::with_cluster`]. A replica of release
    /// 0.1.0 does not give this.
    pub history: Option<String>,
    /// The cluster's version, which says what the cluster can do.
    pub cluster_version: u32,
    /// The version to which [`Client::upgrade`] would raise the cluster, if every node is known to
    /// run a release that knows a later version than the cluster's.
    pub upgrade_to: Option<u32>,
    /// How long a read lease lasts in this epoch, if there are any.
    pub read_lease: Option<Duration>,
    /// Whether it has a read lease from every other member, so that a linearizable read needs no round trip.
    pub has_read_lease: bool,
}

/// Another node, as a replica sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Peer {
    /// Its name.
    pub name: String,
    /// The address at which the replica connects to it.
    pub address: String,
    /// Why messages do not flow both ways; `None` if they do.
    pub problem: Option<String>,
    /// Its clock, once that has been measured.
    pub clock: Option<PeerClock>,
    /// The release that it ran when it last linked to the replica, if the replica can tell.
    pub version: Option<String>,
}

/// Another node's clock, compared with a replica's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerClock {
    /// How far the other node's clock is ahead, in microseconds.
    pub offset_us: i64,
    /// The most by which `offset_us` can be wrong, in either direction.
    pub error: Duration,
    /// How long the latest exchange of timestamps took.
    pub round_trip: Duration,
    /// Whether the offset has passed the replica's `skew_warning`.
    pub skewed: bool,
}

/// What kind of [`Step`] a replica took.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StepKind {
    /// It stamped a batch.
    Stamped,
    /// A batch reached its disk and joined its queue.
    Queued,
    /// The replica gave its own ack, or received another member's.
    Acked,
    /// A batch was applied.
    Applied,
    /// A step that is newer than this client.
    Unknown,
}

/// One step of the ordering protocol at one replica.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Step {
    /// What happened.
    pub kind: StepKind,
    /// The batch's origin, or the member that acknowledged.
    pub member: String,
    /// The batch's Lamport time; 0 for an ack.
    pub lamport: u64,
    /// The batch's vector timestamp, or what the ack covers.
    pub vector: BTreeMap<String, u64>,
}

impl Client {
    /// Reads the status of the first replica that answers.
    pub async fn status(&self) -> Result<Status, Error> {
        let request = pb::GetStatusRequest::default;
        let response =
            self.call(request, |at, request| async { at.cluster().get_status(request).await });
        Ok(Status::from_wire(response.await?))
    }

    /// Asks the first replica that answers for its latest steps of the ordering protocol.
    pub async fn trace(&self) -> Result<Vec<Step>, Error> {
        let request = pb::GetTraceRequest::default;
        let response =
            self.call(request, |at, request| async { at.cluster().get_trace(request).await });
        Ok(response.await?.steps.into_iter().map(Step::from_wire).collect())
    }
}

impl Status {
    fn from_wire(status: pb::GetStatusResponse) -> Self {
        let peer = |peer: pb::Peer| Peer {
            name: peer.name,
            address: peer.address,
            version: Some(peer.version).filter(|version| !version.is_empty()),
            problem: (!peer.connected).then_some(peer.problem),
            clock: peer.clock.map(|clock| PeerClock {
                offset_us: clock.offset_us,
                error: Duration::from_micros(clock.error_us),
                round_trip: Duration::from_micros(clock.round_trip_us),
                skewed: clock.skewed,
            }),
        };
        Self {
            role: Role::from_wire(status.role()),
            problem: Some(status.problem).filter(|problem| !problem.is_empty()),
            latest: status.latest,
            clock_correction_us: status.clock_correction_us,
            time_ahead: Duration::from_micros(status.time_ahead_us),
            history: Some(status.history).filter(|history| !history.is_empty()),
            cluster_version: status.cluster_version.max(1),
            upgrade_to: Some(status.upgrade_to).filter(|&version| version > 0),
            read_lease: status.read_lease.and_then(|span| span.try_into().ok()),
            has_read_lease: status.has_read_lease,
            name: status.name,
            cluster: status.cluster,
            version: status.version,
            ready: status.ready,
            applied: status.applied,
            digest: status.digest,
            epoch: status.epoch,
            members: status.members,
            waiting_for: status.waiting_for,
            queued_batches: status.queued_batches,
            peers: status.peers.into_iter().map(peer).collect(),
        }
    }
}

impl Step {
    fn from_wire(step: pb::Step) -> Self {
        let kind = match step.kind() {
            pb::StepKind::Stamped => StepKind::Stamped,
            pb::StepKind::Queued => StepKind::Queued,
            pb::StepKind::Acked => StepKind::Acked,
            pb::StepKind::Applied => StepKind::Applied,
            pb::StepKind::Unspecified => StepKind::Unknown,
        };
        Self { kind, member: step.member, lamport: step.lamport, vector: step.vector }
    }
}
