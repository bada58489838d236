//! What one call takes of the limits while it lasts, and how it is counted in the metrics.

use std::sync::{Arc, Mutex};

use bytes::Bytes;

use super::{Error, ErrorKind, Reservation, Resource, Usage};
use crate::metrics::Metrics;

/// One call that is under way. It is counted in the metrics when it is dropped.
pub(crate) struct Call {
    method: &'static str,
    result: Result<(), ErrorKind>,
    usage: Usage,
    metrics: Arc<Metrics>,
    slot: Option<Slot>,
}

/// A call's place under the limit on calls, and the memory for its request.
struct Slot {
    memory: Resource,
    call: Arc<Reservation>,
    _request: Arc<Mutex<Reservation>>,
}

impl Call {
    pub(crate) fn new(method: &'static str, usage: Usage, metrics: Arc<Metrics>) -> Self {
        Self { method, result: Err(ErrorKind::Cancelled), usage, metrics, slot: None }
    }

    /// Counts the call against the limit for `kind`, and gives the reservation for the memory of
    /// its request.
    pub(crate) fn occupy(&mut self, kind: Resource) -> Result<Arc<Mutex<Reservation>>, Error> {
        let (call, memory) = (self.usage.reserve(kind, 1)?.into(), kind.memory());
        let request = Arc::new(Mutex::new(self.usage.reserve_anyway(memory, 0)));
        self.slot = Some(Slot { memory, call, _request: request.clone() });
        Ok(request)
    }

    /// Notes how the call has ended. A call for which this is never done counts as cancelled.
    pub(crate) fn note_end(&mut self, result: Result<(), ErrorKind>) {
        self.result = result;
    }

    /// Counts the memory of `bytes`, which are part of the answer, until the result is dropped.
    pub(crate) fn charge(&self, bytes: Bytes) -> Result<Bytes, Error> {
        let Some(Slot { memory, call, .. }) = &self.slot else { return Ok(bytes) };
        let reservation = match memory {
            // Receipts are never refused, since a refusal would tell the client that its updates
            // were not submitted. A feed has already checked the memory when it made its page.
            Resource::UpdateBytes | Resource::FeedBytes => {
                self.usage.reserve_anyway(*memory, bytes.len())
            }
            _ => self.usage.reserve(*memory, bytes.len())?,
        };
        Ok(Bytes::from_owner(Unsent { bytes, _reservations: (reservation, call.clone()) }))
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.metrics
            .count_request(self.method, self.result.map_or_else(ErrorKind::label, |()| "OK"));
    }
}

/// Bytes that the client has not taken yet. They keep their memory and their call counted.
struct Unsent {
    bytes: Bytes,
    _reservations: (Reservation, Arc<Reservation>),
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
