//! How much of a port's capacity is in use. No one connection gets more than half of anything.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use lockstep_proto::reason;
use tonic::{Code, Status};

/// A message up to this size is never refused for lack of memory. The limits on calls bound those.
const SMALL_BYTES: usize = 8 << 10;

/// Each kind of call is counted apart, and so is the memory that its requests and unread answers
/// take up. So updates that wait leave room for `status`, and no reader can keep out a writer.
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
    /// The memory that this kind of call draws on.
    pub(crate) fn memory(self) -> Self {
        match self {
            Self::Updates | Self::UpdateStreams => Self::UpdateBytes,
            Self::Reads => Self::ReadBytes,
            Self::Feeds => Self::FeedBytes,
            Self::Probes => Self::ProbeBytes,
            memory => memory,
        }
    }

    fn limit(self) -> (usize, &'static str) {
        match self {
            Self::Updates => (2048, "update_calls"),
            Self::UpdateStreams => (256, "update_streams"),
            Self::Reads => (2048, "reads"),
            Self::Feeds => (1024, "feeds"),
            Self::Probes => (1024, "probes"),
            Self::UpdateBytes => (56 << 20, "update_memory"),
            Self::ReadBytes => (24 << 20, "read_memory"),
            Self::FeedBytes => (16 << 20, "feed_memory"),
            Self::ProbeBytes => (4 << 20, "probe_memory"),
        }
    }
}

#[derive(Default)]
pub(crate) struct Tally([AtomicUsize; Resource::ProbeBytes as usize + 1]);

/// One connection's part in a port's [`Tally`].
#[derive(Clone)]
pub(crate) struct Usage {
    port: Arc<Tally>,
    own: Arc<Tally>,
}

impl Usage {
    pub(crate) fn new(port: Arc<Tally>) -> Self {
        Self { port, own: Arc::default() }
    }

    pub(crate) fn lease(&self, resource: Resource, amount: usize) -> Result<Lease, Status> {
        let mut lease = self.overdraw(resource, 0);
        lease.raise_to(amount).map(|()| lease)
    }

    /// Counts what can no longer be refused.
    pub(crate) fn overdraw(&self, resource: Resource, amount: usize) -> Lease {
        self.counts(resource)
            .iter()
            .for_each(|count| _ = count.fetch_add(amount, Ordering::Relaxed));
        Lease { usage: self.clone(), resource, amount }
    }

    fn counts(&self, resource: Resource) -> [&AtomicUsize; 2] {
        [&self.port.0[resource as usize], &self.own.0[resource as usize]]
    }
}

/// An amount that is in use until this is dropped.
pub(crate) struct Lease {
    usage: Usage,
    resource: Resource,
    amount: usize,
}

impl Lease {
    /// After a refusal the lease must be dropped.
    pub(crate) fn raise_to(&mut self, amount: usize) -> Result<(), Status> {
        let Some(more @ 1..) = amount.checked_sub(self.amount) else { return Ok(()) };
        self.amount = amount;
        let add = |count: &AtomicUsize| count.fetch_add(more, Ordering::Relaxed) + more;
        let ([port, own], (limit, name)) =
            (self.usage.counts(self.resource).map(add), self.resource.limit());
        let is_small = self.resource == self.resource.memory() && amount <= SMALL_BYTES;
        if is_small || (port <= limit && own <= limit / 2) { Ok(()) } else { Err(too_busy(name)) }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        for count in self.usage.counts(self.resource) {
            count.fetch_sub(self.amount, Ordering::Relaxed);
        }
    }
}

pub(crate) fn too_busy(limit: &str) -> Status {
    let message = format!("the replica is at its limit of {}", limit.replace('_', " "));
    reason::status(Code::ResourceExhausted, reason::TOO_BUSY, message, &[("limit", limit.into())])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_connection_gets_half_and_what_is_dropped_comes_back() {
        let port = Arc::<Tally>::default();
        let [a, b, c] = [(); 3].map(|()| Usage::new(port.clone()));
        let first = a.lease(Resource::Feeds, 512).unwrap();
        assert!(a.lease(Resource::Feeds, 1).is_err() && a.lease(Resource::Reads, 1).is_ok());
        let _second = b.lease(Resource::Feeds, 512).unwrap();
        assert!(c.lease(Resource::Feeds, 1).is_err());
        drop(first);
        assert!(c.lease(Resource::Feeds, 512).is_ok());
    }

    #[test]
    fn a_small_message_gets_through_when_memory_is_used_up() {
        let usage = Usage::new(Arc::default());
        let _all = usage.overdraw(Resource::ReadBytes, 1 << 30);
        assert!(usage.lease(Resource::ReadBytes, SMALL_BYTES).is_ok());
        assert!(usage.lease(Resource::ReadBytes, SMALL_BYTES + 1).is_err());
    }
}
