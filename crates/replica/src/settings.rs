//! A node's settings.

use std::num::NonZeroUsize;
use std::time::Duration;

use crate::{Founding, NodeInfo, READ_LEASES, Version};

const MAX_PATIENCE: Duration = Duration::from_secs(1);
/// A replica that keeps all rows in memory reads its tables only to merge them.
const MERGE_CACHE_BYTES: u64 = 32 << 20;
const MAX_TICK: Duration = Duration::from_millis(100);

/// Who a node is, and how it behaves.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The cluster that it belongs to.
    pub founding: Founding,
    /// Which node it is.
    pub me: NodeInfo,
    /// Whether the cluster exists already, so that this node must take no part in founding it.
    pub joins: bool,
    /// Whether it founds the cluster only [when it is asked to](crate::Amendment::Found).
    pub founds_on_request: bool,
    /// Whether the cluster was restored from a backup, so that a blank node must not found it.
    pub is_restored: bool,
    /// How many batches from the head of the queue it acknowledges.
    pub ack_window: NonZeroUsize,
    /// Once its own batches fill that window, it stamps one more if at least this many updates have gathered.
    pub least_extra_batch: usize,
    /// How long a member may keep the others waiting before it is left out. With `None`, it never is.
    pub failover: Option<Duration>,
    /// How long after its start it waits to hear from the other nodes, before it helps to decide
    /// an epoch without them.
    pub start_grace: Duration,
    /// How long a read lease is to last, which is brought within [`READ_LEASES`]. The cluster uses the shortest
    /// that any member asks for. With `None` at any member, each linearizable read waits for a round.
    pub read_lease: Option<Duration>,
    /// The fewest members with which writes may go on.
    pub min_copies: usize,
    /// How far another node's clock may be from this one's without a warning.
    pub skew_warning: Duration,
    /// The size of a log segment.
    pub segment_bytes: u64,
    /// How many updates go by between checkpoints, at most. This bounds restart time and memory.
    pub checkpoint_every: u64,
    /// About how much memory the accounts, holds and paid periods may take. With `None` they are all
    /// kept in memory, and [`Replica::ledger`](crate::Replica::ledger) has every one.
    pub cache_bytes: Option<u64>,
    /// The free space, in bytes, below which the replica [is short of disk](crate::Status::short_of_disk).
    /// With `None` it follows the size of the disk.
    pub disk_reserve: Option<u64>,
    /// The operator's consent to go on without what was lost at this position of the log.
    pub accept_loss_at: Option<u64>,
    /// The newest version that it admits to knowing. Tests lower this to stand in for an old release.
    #[doc(hidden)]
    pub newest_version: Version,
    /// How many cuts a charter keeps when the older ones move to the archive.
    #[doc(hidden)]
    pub kept_cuts: usize,
}

impl Settings {
    /// The defaults for node `me`.
    pub fn new(founding: Founding, me: NodeInfo) -> Self {
        Self {
            founding,
            joins: false,
            founds_on_request: false,
            is_restored: false,
            ack_window: NonZeroUsize::MIN,
            least_extra_batch: 0,
            failover: None,
            read_lease: None,
            start_grace: Duration::from_secs(20),
            min_copies: 1,
            skew_warning: Duration::from_millis(500),
            segment_bytes: if me.is_witness { 0 } else { 16 << 20 },
            checkpoint_every: 250_000,
            cache_bytes: None,
            disk_reserve: None,
            accept_loss_at: None,
            newest_version: Version::NEWEST,
            kept_cuts: 8,
            me,
        }
    }

    /// How long an answer from a healthy peer may take.
    pub fn patience(&self) -> Duration {
        self.failover.map_or(MAX_PATIENCE, |failover| failover.min(MAX_PATIENCE))
    }

    /// How often [`Replica::handle_tick`](crate::Replica::handle_tick) is to be called.
    pub fn tick(&self) -> Duration {
        (self.patience() / 5).clamp(Duration::from_millis(1), MAX_TICK)
    }

    pub(crate) fn lease_wanted(&self) -> Option<Duration> {
        self.read_lease.map(|length| length.clamp(*READ_LEASES.start(), *READ_LEASES.end()))
    }

    /// The cache's share for rows.
    pub(crate) fn row_cache_bytes(&self) -> Option<usize> {
        self.cache_bytes.map(|bytes| (bytes - bytes / 4).try_into().unwrap_or(usize::MAX))
    }

    /// The cache's share for the filters and indexes by which rows are found on disk.
    pub(crate) fn tree_cache_bytes(&self) -> u64 {
        self.cache_bytes.map_or(MERGE_CACHE_BYTES, |bytes| bytes / 4)
    }

    pub(crate) fn timing(&self) -> Timing {
        let silence_limit = self.failover.unwrap_or(MAX_PATIENCE);
        Timing { tick: self.tick(), patience: self.patience(), silence_limit }
    }
}

/// The spans of time by which peers are judged.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timing {
    pub(crate) tick: Duration,
    pub(crate) patience: Duration,
    /// How long a peer may be silent before it counts as lost.
    pub(crate) silence_limit: Duration,
}

impl Timing {
    /// How long a healthy peer may be silent. It is longer than a round trip.
    pub(crate) fn few_ticks(self) -> Duration {
        self.patience * 3 / 5
    }
}
