//! What `/metrics` shows. Each label takes its values from a fixed set, or from the nodes' names.

mod capacity;
mod forecast;
mod kinds;

use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use lockstep_proto::reason;
use lockstep_replica::{PeerStatus, Receipts, Status, Stretch, Version};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use self::capacity::CapacityMetrics;
use self::kinds::{By, ByPeer, Count, Seconds, add};

const SLOW_SYNC: Duration = Duration::from_secs(1);

/// This counter is global, because a process has one log, which begins before any node starts.
static DROPPED_LOG_LINES: LazyLock<Counter> = LazyLock::new(Counter::default);

/// Notes, for the metrics, that a line was left out of the log because nobody was reading it.
pub fn count_dropped_log_line() {
    DROPPED_LOG_LINES.inc();
}

/// The replica's values that change all the time. The engine samples them only on each tick.
#[derive(Clone, Default)]
pub(crate) struct Gauges {
    pub(crate) peers: Vec<PeerStatus>,
    pub(crate) clock_correction: i64,
    pub(crate) time_ahead: Duration,
}

/// What a node knows of the versions and releases in its cluster.
pub(crate) struct Versions {
    pub(crate) cluster: Version,
    /// The later version that every node is known to know, if there is one.
    pub(crate) upgrade_to: Option<Version>,
    /// How many different releases the nodes are known to run.
    pub(crate) releases: usize,
}

/// Every metric of one node.
pub(crate) struct Metrics {
    registry: Registry,
    pub(crate) capacity: CapacityMetrics,
    ready: Count,
    applied: Count,
    epoch: Count,
    members: Count,
    replicas: Count,
    queued: Count,
    read_lease: Count,
    cluster_version: Count,
    releases: Count,
    upgrade_waiting: Count,
    peer_up: ByPeer<Count>,
    peer_ack_lag: ByPeer<Seconds>,
    peer_entry_lag: ByPeer<Count>,
    peer_round_trip: ByPeer<Seconds>,
    peer_clock_offset: ByPeer<Seconds>,
    peer_clock_error: ByPeer<Seconds>,
    peer_messages: ByPeer<Counter>,
    peer_bytes: ByPeer<Counter>,
    clock_correction: Seconds,
    time_ahead: Seconds,
    /// The counts of applied, rejected and repeated updates, in this order.
    updates: [Counter; 3],
    rejections: By<Counter>,
    requests: By<Counter, 2>,
    commits: Histogram,
    syncs: Histogram,
    connections: By<Count>,
    certificate_expiry: By<Count, 0>,
    reload_failing: By<Count>,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let mut registry = Registry::with_prefix("lockstep");
        macro_rules! plain {
            ($name:literal, $help:literal) => {
                add(&mut registry, Default::default(), $name, $help)
            };
        }
        let build: By<Count> = plain!("build_info", "The release that is running");
        build.get_or_create(&[("version", env!("CARGO_PKG_VERSION"))]).set(1);
        let help = "Lines that were left out of the log, because standard error was blocked";
        registry.register("log_lines_dropped", help, DROPPED_LOG_LINES.clone());
        let updates: By<Counter> =
            plain!("updates", "Updates that were submitted here and answered");
        let updates = ["applied", "rejected", "repeated"]
            .map(|outcome| updates.get_or_create_owned(&[("outcome", outcome)]));
        let mut latency = |name, help| {
            add(&mut registry, Histogram::new(exponential_buckets(0.000_125, 2.0, 17)), name, help)
        };
        Self {
            commits: latency("commit_seconds", "From taking a request for updates to its receipts"),
            syncs: latency("sync_seconds", "How long a sync of the log takes"),
            ready: plain!("ready", "Whether an update can be expected to go through"),
            applied: plain!("applied_index", "The index of the last entry"),
            epoch: plain!("epoch", "The number of the current member list"),
            members: plain!("members", "The replicas whose acks an update needs"),
            replicas: plain!("replicas", "The members and the followers"),
            queued: plain!("queued_batches", "Batches that are on disk and not applied"),
            read_lease: plain!(
                "read_lease_held",
                "Whether a linearizable read needs no round trip"
            ),
            cluster_version: plain!("cluster_version", "What may be in the log and on the links"),
            releases: plain!("releases", "How many different releases the nodes run"),
            upgrade_waiting: plain!("upgrade_waiting", "Whether every node knows a later version"),
            peer_up: plain!("peer_up", "Whether a peer has just been heard from"),
            peer_ack_lag: plain!(
                "peer_ack_lag_seconds",
                "How long the head has waited for its ack"
            ),
            peer_entry_lag: plain!("peer_lag_entries", "How far behind it was at its last report"),
            peer_round_trip: plain!("peer_round_trip_seconds", "How long the last exchange took"),
            peer_clock_offset: plain!("peer_clock_offset_seconds", "How far its clock is ahead"),
            peer_clock_error: plain!("peer_clock_error_seconds", "How far off that offset can be"),
            peer_messages: plain!("peer_sent_messages", "The batches, acks and reports for it"),
            peer_bytes: plain!("peer_sent_bytes", "Their size"),
            clock_correction: plain!(
                "clock_correction_seconds",
                "What this node adds to its clock"
            ),
            time_ahead: plain!(
                "time_ahead_seconds",
                "How far the ledger's time is ahead of the clocks"
            ),
            updates,
            rejections: plain!("rejections", "Those of them that were rejected"),
            requests: plain!("requests", "Calls on the client port that have ended"),
            connections: plain!("connections", "Open connections"),
            certificate_expiry: plain!(
                "certificate_expiry_timestamp_seconds",
                "Its own or the CA's"
            ),
            reload_failing: plain!("reload_failing", "Whether changed files cannot be used"),
            capacity: CapacityMetrics::new(&mut registry),
            registry,
        }
    }

    /// The metrics in the OpenMetrics text format.
    pub(crate) fn render(&self) -> String {
        let mut text = String::new();
        self.capacity.refresh();
        let _ = encode(&mut text, &self.registry);
        text
    }

    /// The metrics in Prometheus's own text format. That format has no end marker, and its comments
    /// give a counter's name with the suffix `_total`.
    pub(crate) fn render_for_prometheus(&self) -> String {
        let text = self.render();
        let counters: Vec<_> = text
            .lines()
            .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"))
            .collect();
        let convert = |line: &str| match line.splitn(4, ' ').collect::<Vec<_>>()[..] {
            ["#", "EOF"] => String::new(),
            ["#", what, name, rest] if counters.contains(&name) => {
                format!("# {what} {name}_total {rest}\n")
            }
            _ => format!("{line}\n"),
        };
        text.lines().map(convert).collect()
    }

    pub(crate) fn show_ready(&self, is_ready: bool) {
        self.ready.set(is_ready.into());
    }

    pub(crate) fn show_versions(&self, versions: &Versions) {
        self.cluster_version.set(versions.cluster.get().into());
        self.releases.set(versions.releases as u64);
        self.upgrade_waiting.set(versions.upgrade_to.is_some().into());
    }

    /// Sets the gauges of the replica and its peers. `head_wait` is how long the head of the queue
    /// has been the head.
    pub(crate) fn show_replica(&self, status: &Status, gauges: &Gauges, head_wait: Duration) {
        let charter = &status.charter;
        self.applied.set(status.applied);
        self.queued.set(status.queued);
        self.read_lease.set(status.has_read_lease.into());
        self.members.set(charter.members().len() as u64);
        let seats = charter.seats();
        self.replicas.set(seats.filter(|s| !s.is_removed && !s.info().is_witness).count() as u64);
        if self.epoch.set(charter.epoch().get()) != charter.epoch().get() {
            self.peer_up.clear();
            self.peer_entry_lag.clear();
            [
                &self.peer_ack_lag,
                &self.peer_round_trip,
                &self.peer_clock_offset,
                &self.peer_clock_error,
            ]
            .into_iter()
            .for_each(Family::clear);
        }
        self.clock_correction.set(seconds(gauges.clock_correction));
        self.time_ahead.set(gauges.time_ahead.as_secs_f64());
        for peer in &gauges.peers {
            let name = [("peer", charter.name(peer.peer))];
            let wait = if peer.owes_ack { head_wait } else { Duration::ZERO };
            self.peer_up.get_or_create(&name).set(status.heard.contains(&peer.peer).into());
            self.peer_ack_lag.get_or_create(&name).set(wait.as_secs_f64());
            self.peer_entry_lag.get_or_create(&name).set(peer.entries_behind);
            if let Some(clock) = peer.clock {
                self.peer_round_trip.get_or_create(&name).set(clock.round_trip.as_secs_f64());
                self.peer_clock_offset.get_or_create(&name).set(seconds(clock.micros));
                self.peer_clock_error.get_or_create(&name).set(clock.error.as_secs_f64());
            }
        }
    }

    pub(crate) fn count_receipts(&self, receipts: &Receipts, took: Duration) {
        self.commits.observe(took.as_secs_f64());
        let (mut applied, mut rejected, mut repeated) = (0, 0, 0);
        for stretch in receipts.stretches() {
            let receipt = match stretch {
                Stretch::One(receipt) => receipt,
                Stretch::Transfers(indexes) => {
                    applied += indexes.end - indexes.start;
                    continue;
                }
            };
            let reason = match &receipt.outcome {
                Some(_) if receipt.repeated => {
                    repeated += 1;
                    continue;
                }
                Some(Ok(_)) => {
                    applied += 1;
                    continue;
                }
                Some(Err(rejection)) => rejection.reason(),
                None => reason::ID_REUSED,
            };
            rejected += 1;
            self.rejections.get_or_create(&[("reason", reason)]).inc();
        }
        for (counter, count) in self.updates.iter().zip([applied, rejected, repeated]) {
            counter.inc_by(count);
        }
    }

    pub(crate) fn count_request(&self, method: &'static str, code: &'static str) {
        self.requests.get_or_create(&[("method", method), ("code", code)]).inc();
    }

    /// Gives a function that counts one message to `peer`, given the message's size.
    pub(crate) fn meter(&self, peer: String) -> impl Fn(usize) + use<> {
        let name = [("peer", peer)];
        let [messages, bytes] =
            [&self.peer_messages, &self.peer_bytes].map(|all| all.get_or_create_owned(&name));
        move |size| _ = (messages.inc(), bytes.inc_by(size as u64))
    }

    pub(crate) fn count_sync(&self, took: Duration) {
        self.syncs.observe(took.as_secs_f64());
        if took > SLOW_SYNC {
            tracing::warn!("a sync of the log took {took:.1?}");
        }
    }

    pub(crate) fn show_connections(&self, port: &'static str, open: usize) {
        self.connections.get_or_create(&[("port", port)]).set(open as u64);
    }

    pub(crate) fn show_certificate(&self, expiry: SystemTime) {
        let since_1970 = expiry.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        self.certificate_expiry.get_or_create(&[]).set(since_1970.as_secs());
    }

    pub(crate) fn show_reload(&self, what: &'static str, is_failing: bool) {
        self.reload_failing.get_or_create(&[("files", what)]).set(is_failing.into());
    }
}

fn seconds(micros: i64) -> f64 {
    Duration::from_micros(micros.unsigned_abs()).as_secs_f64().copysign(micros as f64)
}
