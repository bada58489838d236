//! The metrics that warn before a node runs out of disk or memory, or its upkeep falls behind.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use lockstep_replica::{Capacity, Status};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use super::forecast::Forecast;
use super::kinds::{By, Count, Seconds, add};
use crate::memory;

pub(crate) struct CapacityMetrics {
    /// These are absent while the file system does not tell its size.
    disk_free: By<Count, 0>,
    disk_size: By<Count, 0>,
    disk_time_left: By<Seconds, 0>,
    disk_reserve: Count,
    members_short_of_disk: Count,
    log: Count,
    accounts: Count,
    memory: Count,
    memory_limit: Count,
    cached: Count,
    cache_limit: Count,
    cache_misses: Counter,
    checkpoints: Histogram,
    checkpoint_running: Seconds,
    unscrubbed: Count,
    scrub_age: Seconds,
    /// It is absent until a backup has been taken from this node.
    backup: By<Count, 0>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    forecast: Forecast,
    /// The replica's count of misses, which begins again when it is reopened.
    misses: u64,
    checkpoint_began: Option<Instant>,
}

impl CapacityMetrics {
    pub(super) fn new(registry: &mut Registry) -> Self {
        macro_rules! plain {
            ($name:literal, $help:literal) => {
                add(registry, Default::default(), $name, $help)
            };
        }
        let checkpoints = Histogram::new(exponential_buckets(0.01, 2.0, 14));
        Self {
            disk_free: plain!("disk_free_bytes", "The free space on the data directory's disk"),
            disk_size: plain!("disk_size_bytes", "The size of that disk"),
            disk_time_left: plain!(
                "disk_time_left_seconds",
                "Until the disk is down to its reserve"
            ),
            disk_reserve: plain!("disk_reserve_bytes", "The free space that updates must leave"),
            members_short_of_disk: plain!(
                "members_short_of_disk",
                "Members with less than their reserve"
            ),
            log: plain!("log_bytes", "The length of the log"),
            accounts: plain!("accounts", "How many accounts there are"),
            memory: plain!("memory_bytes", "The process's resident memory"),
            memory_limit: plain!(
                "memory_limit_bytes",
                "The limit of its cgroup, or the machine's memory"
            ),
            cached: plain!("cache_used_bytes", "What the rows in the cache take"),
            cache_limit: plain!("cache_limit_bytes", "What they may take"),
            cache_misses: plain!("cache_misses", "Rows that were looked for on disk"),
            checkpoints: add(
                registry,
                checkpoints,
                "checkpoint_seconds",
                "How long a checkpoint takes",
            ),
            checkpoint_running: plain!(
                "checkpoint_running_seconds",
                "How long the current one has taken"
            ),
            unscrubbed: plain!("scrub_left_bytes", "How much of the log the scrub has yet to read"),
            scrub_age: plain!("scrub_age_seconds", "Since a scrub last read the whole log"),
            backup: plain!("backup_timestamp_seconds", "All before this time is backed up"),
            state: Mutex::default(),
        }
    }

    pub(crate) fn show(&self, capacity: &Capacity, status: &Status) {
        let mut state = self.state();
        if let Some(disk) = capacity.disk {
            self.disk_free.get_or_create(&[]).set(disk.free);
            self.disk_size.get_or_create(&[]).set(disk.size);
            let left = state.forecast.time_left(Instant::now(), disk, capacity.disk_reserve);
            let left = left.as_ref().map_or(f64::INFINITY, Duration::as_secs_f64);
            self.disk_time_left.get_or_create(&[]).set(left);
        }
        self.disk_reserve.set(capacity.disk_reserve);
        self.members_short_of_disk.set(status.short_of_disk.len() as u64);
        self.log.set(capacity.log);
        self.accounts.set(capacity.accounts);
        self.cached.set(capacity.cached);
        self.cache_limit.set(capacity.cache_limit.unwrap_or_default());
        let before = std::mem::replace(&mut state.misses, capacity.cache_misses);
        self.cache_misses.inc_by(state.misses.checked_sub(before).unwrap_or(state.misses));
        self.unscrubbed.set(capacity.unscrubbed);
        self.scrub_age.set(capacity.since_scrub.as_secs_f64());
    }

    /// Notes that a backup has every update from before `time`.
    pub(crate) fn show_backup(&self, time: SystemTime) {
        let seconds = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
        let gauge = self.backup.get_or_create(&[]);
        gauge.set(gauge.get().max(seconds));
    }

    pub(crate) fn time_checkpoint<T>(&self, run: impl FnOnce() -> T) -> T {
        let began = *self.state().checkpoint_began.insert(Instant::now());
        let result = run();
        self.state().checkpoint_began = None;
        self.checkpoints.observe(began.elapsed().as_secs_f64());
        result
    }

    /// Sets the gauges that must be right even while the engine is stuck.
    pub(super) fn refresh(&self) {
        self.memory.set(memory::resident().unwrap_or_default());
        self.memory_limit.set(memory::limit().unwrap_or_default());
        let running = self.state().checkpoint_began.map(|began| began.elapsed());
        self.checkpoint_running.set(running.unwrap_or_default().as_secs_f64());
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
