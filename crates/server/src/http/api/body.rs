//! Reading a request's body, within the limits on size, memory and time.

use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Poll;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures::{Stream, TryStreamExt, stream};
use http::header::{CONTENT_ENCODING, CONTENT_TYPE, EXPECT};
use http::request::Parts;
use http_body::Body as _;
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use lockstep_proto::{MAX_REQUEST_BYTES, pb, reason};
use prost_reflect::{DynamicMessage, MessageDescriptor, Value};
use tokio::runtime::Handle;
use tokio::time::{Instant, timeout, timeout_at};

use super::descriptors::inner_message;
use super::json;
use super::media::{JSON, JSON_LINES};
use super::routes::{BodyContent, Route};
use crate::service::request_limits::{ARRIVAL_TIMEOUT, memory_for, too_large};
use crate::service::{Error, ErrorKind, Reservation};

/// How much of a refused body is read, and for how long.
const DISCARDED: (usize, Duration) = (4 * MAX_REQUEST_BYTES, Duration::from_secs(5));

/// Reads the whole body as one message, and puts that in its place in `request`. `patience` is the
/// client's timeout.
pub(super) async fn read_into(
    request: &mut DynamicMessage,
    route: &Route,
    (head, body): (&Parts, &mut Incoming),
    (memory, patience): (&Mutex<Reservation>, Option<Duration>),
) -> Result<(), Error> {
    content_type(head, &[JSON])?;
    let announced = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
    make_room(announced, memory)?;
    let (mut text, until) = (
        Vec::with_capacity(announced),
        Instant::now() + ARRIVAL_TIMEOUT.min(patience.unwrap_or(Duration::MAX)),
    );
    let mut pieces = pin!(pieces(body));
    while let Some(piece) = timeout_at(until, pieces.try_next()).await.map_err(|_| too_slow())?? {
        make_room(text.len() + piece.len(), memory)?;
        text.extend_from_slice(&piece);
    }
    match &route.body {
        Some(BodyContent::Field(field)) if let Some(message) = inner_message(&field.kind()) => {
            request.set_field(field, Value::Message(parse(&message, &text, memory)?));
        }
        _ => *request = parse(&route.method_descriptor.input(), &text, memory)?,
    }
    Ok(())
}

/// The requests of a stream: one on each line, or a single one if the body is plain JSON.
pub(super) fn messages(
    route: &Route,
    head: &Parts,
    body: &mut Option<Incoming>,
    memory: Arc<Mutex<Reservation>>,
) -> Result<impl Stream<Item = Result<pb::SubmitStreamRequest, Error>> + use<>, Error> {
    let has_lines = has_lines(head)?;
    let (message, body) = (route.method_descriptor.input(), body.take());
    let body = body.ok_or_else(|| Error::malformed("there is no body"))?;
    let for_lines = memory.clone();
    let mut body = StreamedBody(Some(body));
    let pieces = stream::poll_fn(move |context| match body.rest() {
        Some(body) => pin!(pieces(body)).poll_next(context),
        None => Poll::Ready(None),
    });
    let texts = split(pieces, has_lines, move |bytes| make_room(bytes, &for_lines));
    Ok(texts.and_then(move |text| {
        std::future::ready(parse(&message, &text, &memory).and_then(|it| json::typed(&it)))
    }))
}

pub(super) fn has_lines(head: &Parts) -> Result<bool, Error> {
    Ok(content_type(head, &[JSON_LINES, JSON])? == JSON_LINES)
}

/// Splits a body into its messages. `allow` is told the size of each while it grows.
fn split(
    pieces: impl Stream<Item = Result<Bytes, Error>>,
    has_lines: bool,
    allow: impl Fn(usize) -> Result<(), Error>,
) -> impl Stream<Item = Result<BytesMut, Error>> {
    async_stream::try_stream! {
        let (mut pieces, mut text, mut began) = (pin!(pieces), BytesMut::new(), Instant::now());
        loop {
            let piece = match text.is_empty() {
                true => pieces.try_next().await.inspect(|_| began = Instant::now())?,
                false => timeout_at(began + ARRIVAL_TIMEOUT, pieces.try_next()).await.map_err(|_| too_slow())??,
            };
            let Some(piece) = piece else { break };
            for part in piece.split_inclusive(|&byte| has_lines && byte == b'\n') {
                allow(text.len() + part.len())?;
                text.extend_from_slice(part);
                if has_lines && part.ends_with(b"\n") {
                    let line = std::mem::take(&mut text);
                    if !line.trim_ascii().is_empty() {
                        yield line;
                    }
                    began = Instant::now();
                }
            }
        }
        if !has_lines || !text.trim_ascii().is_empty() {
            yield text;
        }
    }
}

/// Reads the rest of a body that is refused. Otherwise a client that is still sending would get a broken
/// connection or a reset stream in place of the answer.
pub(super) async fn discard(head: &Parts, body: Option<Incoming>) {
    if let Some(body) = body.filter(|_| !head.headers.contains_key(EXPECT)) {
        drain(body).await;
    }
}

async fn drain(body: Incoming) {
    let mut body = Limited::new(body, DISCARDED.0);
    let _ = timeout(DISCARDED.1, async { while let Some(Ok(_)) = body.frame().await {} }).await;
}

/// The body of a stream. If the stream ends early, the rest is [discarded](discard) in the background.
struct StreamedBody(Option<Incoming>);

impl StreamedBody {
    fn rest(&mut self) -> Option<&mut Incoming> {
        self.0.as_mut()
    }
}

impl Drop for StreamedBody {
    fn drop(&mut self) {
        if let Some((body, runtime)) = self.0.take().zip(Handle::try_current().ok()) {
            runtime.spawn(drain(body));
        }
    }
}

fn pieces(
    body: impl http_body::Body<Data = Bytes, Error = hyper::Error>,
) -> impl Stream<Item = Result<Bytes, Error>> {
    let cut_short = |error| {
        Error::new(
            ErrorKind::Cancelled,
            reason::MALFORMED,
            format!("the body was cut short: {error}"),
        )
    };
    body.into_data_stream().map_err(cut_short)
}

fn parse(
    message: &MessageDescriptor,
    text: &[u8],
    memory: &Mutex<Reservation>,
) -> Result<DynamicMessage, Error> {
    json::read(message, text, |items| reserve(memory, memory_for(text.len(), items)))
}

fn make_room(bytes: usize, memory: &Mutex<Reservation>) -> Result<(), Error> {
    match bytes <= MAX_REQUEST_BYTES {
        true => reserve(memory, memory_for(bytes, 0)),
        false => Err(too_large(format!("{bytes} or more"), MAX_REQUEST_BYTES, "bytes")),
    }
}

fn reserve(memory: &Mutex<Reservation>, bytes: usize) -> Result<(), Error> {
    memory.lock().unwrap_or_else(PoisonError::into_inner).raise_to(bytes)
}

fn too_slow() -> Error {
    Error::malformed("the request took too long to arrive")
}

/// Which of the `allowed` types the body has. A page of another origin cannot send any of them without a
/// preflight request, which is never granted.
fn content_type(head: &Parts, allowed: &[&'static str]) -> Result<&'static str, Error> {
    let refusal =
        |message| Error::new(ErrorKind::InvalidArgument, reason::WRONG_CONTENT_TYPE, message);
    if head.headers.get(CONTENT_ENCODING).is_some_and(|encoding| encoding != "identity") {
        return Err(refusal("the body must not be compressed".into()));
    }
    let given =
        head.headers.get(CONTENT_TYPE).and_then(|kind| kind.to_str().ok()?.split(';').next());
    let found =
        allowed.iter().find(|kind| given.is_some_and(|it| it.trim().eq_ignore_ascii_case(kind)));
    found
        .copied()
        .ok_or_else(|| refusal(format!("add the header \"Content-Type: {}\"", allowed[0])))
}

#[cfg(test)]
mod tests {
    use futures::stream;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn lines_are_found_wherever_the_pieces_end(text in "[ab \r\n]{0,24}", size in 1..8usize) {
            let pieces = stream::iter(text.as_bytes().chunks(size).map(|it| Ok(Bytes::copy_from_slice(it))));
            let allow = |bytes| if bytes > 9 { Err(too_slow()) } else { Ok(()) };
            let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
            let found = runtime.block_on(split(pieces, true, allow).try_collect::<Vec<_>>());
            let lines = Vec::from_iter(text.split_inclusive('\n'));
            let expected = lines.iter().filter(|it| !it.trim().is_empty()).map(|it| BytesMut::from(*it));
            prop_assert_eq!(found.ok(), lines.iter().all(|it| it.len() <= 9).then(|| expected.collect()));
        }
    }
}
