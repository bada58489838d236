//! Errors as problem details (RFC 9457).

use http::header::{ALLOW, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderValue, Response, StatusCode};
use lockstep_proto::reason;
use serde_json::{Value, json};
use tonic::body::Body;

use super::media::PROBLEM;
use crate::http::response::{respond, status_of};
use crate::service::{Error, ErrorKind};

/// `writes` says whether the request had updates.
pub(super) fn json(error: &Error, writes: bool) -> Value {
    let (status, Error { kind, reason, message, metadata }) = (status_of(error), error);
    let was_refused = match kind {
        ErrorKind::DeadlineExceeded | ErrorKind::Internal | ErrorKind::Cancelled => false,
        ErrorKind::Unavailable => *reason == reason::NOT_A_MEMBER,
        _ => true,
    };
    json!({
        "type": "about:blank",
        "title": status.canonical_reason(),
        "status": status.as_u16(),
        "detail": message,
        "code": kind.label(),
        "reason": reason,
        "submitted": if writes && !was_refused { "unknown" } else { "no" },
        "metadata": Value::from_iter(metadata.iter().cloned()),
    })
}

pub(super) fn response(error: &Error, writes: bool) -> Response<Body> {
    let status = status_of(error);
    let mut response = respond(status, PROBLEM, format!("{}\n", json(error, writes)));
    let header = match status {
        StatusCode::UNAUTHORIZED => Some((WWW_AUTHENTICATE, "Bearer")),
        StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => Some((RETRY_AFTER, "1")),
        StatusCode::METHOD_NOT_ALLOWED => {
            error.metadata.first().map(|(_, verbs)| (ALLOW, verbs.as_str()))
        }
        _ => None,
    };
    response
        .headers_mut()
        .extend(header.and_then(|(name, value)| Some((name, HeaderValue::from_str(value).ok()?))));
    response
}

pub(super) fn schema() -> Value {
    let text = |description| json!({ "type": "string", "description": description });
    json!({
        "type": "object",
        "description": "Why a call failed. A rejected update is no error: it has a receipt.",
        "required": ["type", "title", "status", "detail", "code", "reason", "submitted", "metadata"],
        "properties": {
            "type": { "type": "string" },
            "title": text("The name of the HTTP status."),
            "status": { "type": "integer" },
            "detail": text("The cause, for people."),
            "code": text("The code that gRPC would give, such as \"INVALID_ARGUMENT\"."),
            "reason": text("The cause, for programs, such as \"INVALID_FIELD\". Later releases may add reasons."),
            "submitted": {
                "type": "string",
                "enum": ["no", "unknown"],
                "description": "After \"unknown\", send the updates again with the same ids, to any replica.",
            },
            "metadata": { "type": "object", "additionalProperties": { "type": "string" } },
        },
    })
}
