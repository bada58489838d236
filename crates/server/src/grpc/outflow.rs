//! Sending an answer. Its memory is counted until the client has taken it.

use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use http::{HeaderMap, Response};
use http_body::{Body as _, Frame};
use tonic::body::Body;
use tonic::{Code, Status};

use super::status::result_of;
use crate::service::Call;

type Next = Option<Result<Frame<Bytes>, Status>>;

/// The body of an answer. It keeps its [`Call`] until the body ends.
pub(super) struct Outflow {
    first: Option<Next>,
    rest: Body,
    call: Call,
}

impl Outflow {
    pub(super) fn respond(response: Response<Body>, mut call: Call) -> Response<Body> {
        note_end(&mut call, response.headers());
        if response.body().is_end_stream() {
            return response;
        }
        response.map(|rest| {
            // The first frame is taken at once. Otherwise a client that reads nothing could keep
            // the memory of its answer from being counted.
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
                Frame::trailers(Status::from(refusal).into_http::<()>().into_parts().0.headers)
            }
            Err(trailers) => trailers,
        };
        frame.trailers_ref().into_iter().for_each(|trailers| note_end(&mut self.call, trailers));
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

/// Tells `call` how it has ended, if `headers` have the final status.
fn note_end(call: &mut Call, headers: &HeaderMap) {
    if let Some(code) = headers.get("grpc-status") {
        call.note_end(result_of(Code::from_bytes(code.as_bytes())));
    }
}
