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
    slot: Option<(Resource, Arc<Lease>)>,
    request_memory: Arc<Mutex<Lease>>,
}

impl Call {
    pub(super) fn new(method: &'static str, usage: Usage, metrics: Arc<Metrics>) -> Self {
        let request_memory = Mutex::new(usage.overdraw(Resource::Bytes, 0)).into();
        Self { method, code: Code::Cancelled, usage, metrics, slot: None, request_memory }
    }

    pub(super) fn occupy(&mut self, resource: Resource) -> Result<(), Status> {
        self.slot = Some((resource, self.usage.lease(resource, 1)?.into()));
        Ok(())
    }

    pub(super) fn request_memory(&self) -> Arc<Mutex<Lease>> {
        self.request_memory.clone()
    }

    fn note_end(&mut self, headers: &HeaderMap) {
        if let Some(code) = headers.get("grpc-status") {
            self.code = Code::from_bytes(code.as_bytes());
        }
    }

    fn charge(&self, bytes: Bytes) -> Result<Bytes, Status> {
        let memory = match self.slot {
            // A refusal would say that the updates were not submitted.
            Some((Resource::Updates | Resource::UpdateStreams, _)) => {
                self.usage.overdraw(Resource::Bytes, bytes.len())
            }
            _ => self.usage.lease(Resource::Bytes, bytes.len())?,
        };
        let slot = self.slot.as_ref().map(|(_, slot)| slot.clone());
        Ok(Bytes::from_owner(Unsent { bytes, _held: (memory, slot) }))
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.metrics.count_request(self.method, self.code);
    }
}

struct Unsent {
    bytes: Bytes,
    _held: (Lease, Option<Arc<Lease>>),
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
