//! The headers that every answer has, and the status for an error.

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderName, HeaderValue, Response, StatusCode};
use lockstep_proto::reason;
use tonic::body::Body;

use crate::service::{Error, ErrorKind};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
                      img-src data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'";

pub(super) fn respond<B>(code: StatusCode, kind: &'static str, body: B) -> Response<Body>
where
    B: http_body::Body<Data = Bytes, Error: Into<tower::BoxError>> + Send + 'static,
{
    let mut response = Response::new(Body::new(body));
    *response.status_mut() = code;
    let headers = [
        (CONTENT_TYPE, kind),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CONTENT_SECURITY_POLICY, POLICY),
        (CACHE_CONTROL, "no-store"),
        // A page of another origin could otherwise tell from a `script` element whether an account exists.
        (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

pub(super) fn status_of(error: &Error) -> StatusCode {
    match (error.kind, error.reason) {
        (_, reason::TOO_LARGE) => StatusCode::PAYLOAD_TOO_LARGE,
        (_, reason::DISK_FULL) => StatusCode::INSUFFICIENT_STORAGE,
        (_, reason::WRONG_METHOD) => StatusCode::METHOD_NOT_ALLOWED,
        (_, reason::WRONG_CONTENT_TYPE) => StatusCode::UNSUPPORTED_MEDIA_TYPE,
        (_, reason::NO_SUCH_ROUTE) | (ErrorKind::NotFound, _) => StatusCode::NOT_FOUND,
        (ErrorKind::InvalidArgument | ErrorKind::Cancelled, _) => StatusCode::BAD_REQUEST,
        (ErrorKind::Unauthenticated, _) => StatusCode::UNAUTHORIZED,
        (ErrorKind::PermissionDenied, _) => StatusCode::FORBIDDEN,
        (ErrorKind::FailedPrecondition, _) => StatusCode::CONFLICT,
        (ErrorKind::ResourceExhausted, _) => StatusCode::TOO_MANY_REQUESTS,
        (ErrorKind::Unavailable, _) => StatusCode::SERVICE_UNAVAILABLE,
        (ErrorKind::DeadlineExceeded, _) => StatusCode::GATEWAY_TIMEOUT,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}
