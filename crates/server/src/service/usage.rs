//! How much of a port's capacity is in use. One connection may use at most half of each limit.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use lockstep_proto::reason;

use super::{Error, ErrorKind};
use crate::memory::Budget;

/// A message up to this size is never refused for lack of memory. The limits on the number of calls
/// keep the memory of such messages bounded.
const SMALL_BYTES: usize = 8 << 10;

/// Something that a port has a limit on: a kind of call, or the memory for the requests and unread
/// answers of a kind of call.
///
/// Each is counted separately. So updates that wait leave room for `status`, and no reader can keep
/// out a writer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Resource {
    Updates,
    UpdateStreams,
    Reads,
    Feeds,
    Probes,
    UpdateBytes,
    ReadBytes,
    FeedBytes,
    ProbeBytes,
}

impl Resource {
    /// Whether the requests of this kind of call have updates in them.
    pub(crate) fn carries_updates(self) -> bool {
        matches!(self, Self::Updates | Self::UpdateStreams)
    }

    /// The memory that this kind of call draws on.
    pub(super) fn memory(self) -> Self {
        match self {
            Self::Updates | Self::UpdateStreams => Self::UpdateBytes,
            Self::Reads => Self::ReadBytes,
            Self::Feeds => Self::FeedBytes,
            Self::Probes => Self::ProbeBytes,
            memory => memory,
        }
    }

    /// The limit for the whole port, and its name in errors. The memory for updates does not shrink with
    /// the `budget`, because the largest request has to fit.
    fn limit(self, budget: Budget) -> (usize, &'static str) {
        match self {
            Self::Updates => (2048, "update_calls"),
            Self::UpdateStreams => (256, "update_streams"),
            Self::Reads => (2048, "reads"),
            Self::Feeds => (1024, "feeds"),
            Self::Probes => (1024, "probes"),
            Self::UpdateBytes => (56 << 20, "update_memory"),
            Self::ReadBytes => (budget.fit(24 << 20) as usize, "read_memory"),
            Self::FeedBytes => (budget.fit(16 << 20) as usize, "feed_memory"),
            Self::ProbeBytes => (4 << 20, "probe_memory"),
        }
    }
}

/// How much of each [`Resource`] is in use.
#[derive(Default)]
pub(crate) struct UsageCounts([AtomicUsize; Resource::ProbeBytes as usize + 1], Budget);

impl UsageCounts {
    pub(crate) fn new(budget: Budget) -> Self {
        Self(Default::default(), budget)
    }
}

/// What one connection has in use. It is counted for the connection and for the whole port.
#[derive(Clone)]
pub(crate) struct Usage {
    port: Arc<UsageCounts>,
    own: Arc<UsageCounts>,
}

impl Usage {
    pub(crate) fn new(port: Arc<UsageCounts>) -> Self {
        Self { port, own: Arc::default() }
    }

    /// Reserves `amount`, or fails if that would pass a limit.
    pub(super) fn reserve(&self, resource: Resource, amount: usize) -> Result<Reservation, Error> {
        let mut reservation = self.reserve_anyway(resource, 0);
        reservation.raise_to(amount).map(|()| reservation)
    }

    /// Reserves `amount` even past the limits. This is for what can no longer be refused.
    pub(super) fn reserve_anyway(&self, resource: Resource, amount: usize) -> Reservation {
        self.counts(resource)
            .iter()
            .for_each(|count| _ = count.fetch_add(amount, Ordering::Relaxed));
        Reservation { usage: self.clone(), resource, amount }
    }

    fn counts(&self, resource: Resource) -> [&AtomicUsize; 2] {
        [&self.port.0[resource as usize], &self.own.0[resource as usize]]
    }
}

/// An amount of a resource that counts as in use until the reservation is dropped.
pub(crate) struct Reservation {
    usage: Usage,
    resource: Resource,
    amount: usize,
}

impl Reservation {
    /// Raises the reservation to at least `amount`. If that fails, the amount is counted all the
    /// same, so the caller must drop the reservation.
    pub(crate) fn raise_to(&mut self, amount: usize) -> Result<(), Error> {
        let Some(more @ 1..) = amount.checked_sub(self.amount) else { return Ok(()) };
        self.amount = amount;
        let add = |count: &AtomicUsize| count.fetch_add(more, Ordering::Relaxed) + more;
        let ([port, own], (limit, name)) =
            (self.usage.counts(self.resource).map(add), self.resource.limit(self.usage.port.1));
        let is_small = self.resource == self.resource.memory() && amount <= SMALL_BYTES;
        if is_small || (port <= limit && own <= limit / 2) { Ok(()) } else { Err(too_busy(name)) }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        for count in self.usage.counts(self.resource) {
            count.fetch_sub(self.amount, Ordering::Relaxed);
        }
    }
}

pub(super) fn too_busy(limit: &str) -> Error {
    let message = format!("the replica is at its limit of {}", limit.replace('_', " "));
    Error::new(ErrorKind::ResourceExhausted, reason::TOO_BUSY, message).with("limit", limit)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_connection_gets_half_and_what_is_dropped_comes_back() {
        let port = Arc::<UsageCounts>::default();
        let [a, b, c] = [(); 3].map(|()| Usage::new(port.clone()));
        let first = a.reserve(Resource::Feeds, 512).unwrap();
        assert!(a.reserve(Resource::Feeds, 1).is_err() && a.reserve(Resource::Reads, 1).is_ok());
        let _second = b.reserve(Resource::Feeds, 512).unwrap();
        assert!(c.reserve(Resource::Feeds, 1).is_err());
        drop(first);
        assert!(c.reserve(Resource::Feeds, 512).is_ok());
    }

    #[test]
    fn a_small_message_gets_through_when_memory_is_used_up() {
        let usage = Usage::new(Arc::default());
        let _all = usage.reserve_anyway(Resource::ReadBytes, 1 << 30);
        assert!(usage.reserve(Resource::ReadBytes, SMALL_BYTES).is_ok());
        assert!(usage.reserve(Resource::ReadBytes, SMALL_BYTES + 1).is_err());
    }
}
