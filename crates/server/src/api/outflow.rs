//! Sending an answer. Its memory is counted until the client has taken it.

use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use http::{HeaderMap, Response};
use http_body::{Body as _, Frame};
use tonic::body::Body;
use tonic::{Code, Status};

use crate::metrics::Metrics;
use crate::usage::{Lease, Resource, Usage};

/// What one call holds. It is counted in the metrics as it ends.
pub(super) struct Call {
    method: &'static str,
    code: Code,
    usage: Usage,
    metrics: Arc<Metrics>,
    slot: Option<Slot>,
}

struct Slot {
    memory: Resource,
    call: Arc<Lease>,
    _request: Arc<Mutex<Lease>>,
}

impl Call {
    pub(super) fn new(method: &'static str, usage: Usage, metrics: Arc<Metrics>) -> Self {
        Self { method, code: Code::Cancelled, usage, metrics, slot: None }
    }

    /// Counts it as one of `kind`, and gives the lease for its request's memory.
    pub(super) fn occupy(&mut self, kind: Resource) -> Result<Arc<Mutex<Lease>>, Status> {
        let (call, memory) = (self.usage.lease(kind, 1)?.into(), kind.memory());
        let request = Arc::new(Mutex::new(self.usage.overdraw(memory, 0)));
        self.slot = Some(Slot { memory, call, _request: request.clone() });
        Ok(request)
    }

    fn note_end(&mut self, headers: &HeaderMap) {
        if let Some(code) = headers.get("grpc-status") {
            self.code = Code::from_bytes(code.as_bytes());
        }
    }

    fn charge(&self, bytes: Bytes) -> Result<Bytes, Status> {
        let Some(Slot { memory, call, .. }) = &self.slot else { return Ok(bytes) };
        let lease = match memory {
            // A refusal would say that the updates were not submitted, and a feed has found room.
            Resource::UpdateBytes | Resource::FeedBytes => {
                self.usage.overdraw(*memory, bytes.len())
            }
            _ => self.usage.lease(*memory, bytes.len())?,
        };
        Ok(Bytes::from_owner(Unsent { bytes, _held: (lease, call.clone()) }))
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.metrics.count_request(self.method, self.code);
    }
}

struct Unsent {
    bytes: Bytes,
    _held: (Lease, Arc<Lease>),
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

type Next = Option<Result<Frame<Bytes>, Status>>;

pub(super) struct Outflow {
    first: Option<Next>,
    rest: Body,
    call: Call,
}

impl Outflow {
    pub(super) fn respond(response: Response<Body>, mut call: Call) -> Response<Body> {
        call.note_end(response.headers());
        if response.body().is_end_stream() {
            return response;
        }
        response.map(|rest| {
            // A client that takes nothing could otherwise keep its answer from being counted.
            let mut outflow = Self { first: None, rest, call };
            if let Poll::Ready(first) = outflow.poll_next(&mut Context::from_waker(Waker::noop())) {
                outflow.first = Some(first);
            }
            Body::new(outflow)
        })
    }

    fn poll_next(&mut self, context: &mut Context) -> Poll<Next> {
        let frame = match ready!(Pin::new(&mut self.rest).poll_frame(context)) {
            Some(Ok(frame)) => frame,
            end => return Poll::Ready(end),
        };
        let frame = match frame.into_data().map(|bytes| self.call.charge(bytes)) {
            Ok(Ok(bytes)) => Frame::data(bytes),
            Ok(Err(refusal)) => {
                self.rest = Body::empty();
                Frame::trailers(refusal.into_http::<()>().into_parts().0.headers)
            }
            Err(trailers) => trailers,
        };
        frame.trailers_ref().into_iter().for_each(|trailers| self.call.note_end(trailers));
        Poll::Ready(Some(Ok(frame)))
    }
}

impl http_body::Body for Outflow {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Next> {
        self.first.take().map_or_else(|| self.poll_next(context), Poll::Ready)
    }
}
