//! How much of its disk and its cache a replica uses.

use std::time::Duration;

use lockstep_store::Space;

use crate::{Fault, Replica, Submission};

/// How much of its disk and its cache a replica uses. Sizes are in bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capacity {
    /// The room on its disk, if that is known.
    pub disk: Option<Space>,
    /// See [`Settings::disk_reserve`](crate::Settings::disk_reserve).
    pub disk_reserve: u64,
    /// The length of the log.
    pub log: u64,
    /// How much of the log the scrub has yet to read.
    pub unscrubbed: u64,
    /// The time since a scrub last reached the end of the log, or else since the start.
    pub since_scrub: Duration,
    /// How many accounts there are.
    pub accounts: u64,
    /// What the rows in the cache take.
    pub cached: u64,
    /// What they may take, if there is a limit.
    pub cache_limit: Option<u64>,
    /// How many rows this run has looked for on disk.
    pub cache_misses: u64,
}

impl Replica {
    /// How much of its disk and its cache it uses.
    pub fn capacity(&self) -> Capacity {
        let (reserve, (unscrubbed, since_scrub)) =
            (self.storage.reserve(), self.storage.scrub_progress());
        Capacity {
            disk: reserve.space,
            disk_reserve: reserve.bytes,
            log: self.storage.log().end().get(),
            unscrubbed,
            since_scrub,
            accounts: self.ledger().account_count() as u64,
            cached: self.ledger().cached_bytes() as u64,
            cache_limit: self.settings.row_cache_bytes().map(|bytes| bytes as u64),
            cache_misses: self.books.lookups(),
        }
    }

    /// Whether the driver should refuse a submission, because some member
    /// [is short of disk](crate::Status::short_of_disk). Plain retries take no room.
    pub fn lacks_room_for(&self, submission: &Submission) -> Result<bool, Fault> {
        if self.context().members_short_of_disk().next().is_none() || !self.takes_updates() {
            return Ok(false);
        }
        for update in submission.updates.unpacked().iter() {
            if self.books.first_index_of(update)?.is_none() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
