//! Sending an answer. Its memory is counted until the client has taken it.

use std::convert::Infallible;
use std::time::Duration;

use bytes::Bytes;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use http::{HeaderValue, Response, StatusCode};
use http_body::Frame;
use http_body_util::{Full, StreamBody};
use serde_json::json;
use tokio::time::timeout;
use tonic::body::Body;

use super::media::{EVENTS, JSON, JSON_LINES};
use super::problem;
use crate::http::response::respond;
use crate::service::{Call, Error};

/// How often an idle feed sends a comment. Proxies close a silent connection, and only a write finds
/// that the client has gone.
const HEARTBEAT: Duration = Duration::from_secs(15);
const COMMENT: &[u8] = b":\n\n";

pub(super) type Pieces = BoxStream<'static, Result<Vec<u8>, Error>>;

pub(super) enum Answer {
    Document(&'static str),
    Message(Bytes),
    /// The answers to a stream of updates.
    Lines(Pieces),
    /// Server-sent events.
    Events(Pieces),
}

impl Answer {
    /// Waits for the first of a stream's `answers`, so that an error there has its own status. Unless the
    /// request `has_lines`, that answer is the only one.
    pub(super) async fn of_stream(mut answers: Pieces, has_lines: bool) -> Result<Self, Error> {
        let first = answers.next().await.transpose()?;
        Ok(match has_lines {
            true => Self::Lines(stream::iter(first.map(Ok)).chain(answers).boxed()),
            false => Self::Message(first.unwrap_or_default().into()),
        })
    }

    pub(super) fn charged_to(self, call: &Call) -> Result<Self, Error> {
        match self {
            Self::Message(bytes) => call.charge(bytes).map(Self::Message),
            other => Ok(other),
        }
    }

    pub(super) fn into_response(self, mut call: Call) -> Response<Body> {
        let bytes = match self {
            Self::Document(text) => text.into(),
            Self::Message(bytes) => bytes,
            Self::Lines(lines) => {
                let last_line = |error: &Error| {
                    format!("{}\n", json!({ "problem": problem::json(error, true) }))
                };
                return streamed(JSON_LINES, lines, last_line, call);
            }
            Self::Events(events) => {
                let last_event = |error: &Error| {
                    format!("event: problem\ndata: {}\n\n", problem::json(error, false))
                };
                return streamed(EVENTS, with_heartbeat(events), last_event, call);
            }
        };
        call.note_end(Ok(()));
        respond(StatusCode::OK, JSON, Full::new(bytes))
    }
}

fn with_heartbeat(mut events: Pieces) -> Pieces {
    Box::pin(async_stream::stream! {
        yield Ok(COMMENT.to_vec());
        while let Some(next) = timeout(HEARTBEAT, events.next()).await.unwrap_or_else(|_| Some(Ok(COMMENT.to_vec()))) {
            yield next;
        }
    })
}

/// An answer that has begun has no status left to give, so an error is its last piece.
fn streamed(
    kind: &'static str,
    mut pieces: Pieces,
    last_piece: fn(&Error) -> String,
    mut call: Call,
) -> Response<Body> {
    let frames = async_stream::stream! {
        let result = loop {
            match pieces.next().await.map(|piece| call.charge(piece?.into())) {
                None => break Ok(()),
                Some(Ok(bytes)) => yield Ok::<_, Infallible>(Frame::data(bytes)),
                Some(Err(error)) => break Err(error),
            }
        };
        call.note_end(result.as_ref().map_err(|error| error.kind).copied());
        if let Err(error) = result {
            yield Ok(Frame::data(last_piece(&error).into()));
        }
    };
    let mut response = respond(StatusCode::OK, kind, StreamBody::new(frames));
    // Without this, nginx holds an answer back until its buffer is full.
    response.headers_mut().insert("x-accel-buffering", HeaderValue::from_static("no"));
    response
}
