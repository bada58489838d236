//! The HTTP port.

use std::sync::Arc;

use http::header::{CONTENT_TYPE, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderValue, Method, Request, Response, StatusCode};
use hyper::body::Incoming;
use tonic::body::Body;
use tonic::{Code, Status};

use crate::ClientRole;
use crate::health::Health;
use crate::metrics::Metrics;
use crate::port::{Connection, Desk};
use crate::security::Need;

const TEXT: &str = "text/plain; charset=utf-8";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(crate) struct Web {
    pub(crate) health: Health,
    pub(crate) metrics: Arc<Metrics>,
}

impl Desk for Web {
    async fn answer(
        &self,
        connection: Arc<Connection>,
        request: Request<Incoming>,
    ) -> Response<Body> {
        let path = request.uri().path();
        let is_probe = matches!(path, "/healthz" | "/readyz");
        let need = if is_probe { Need::Nothing } else { Need::Role(ClientRole::Read) };
        if let Err(status) = connection.admit(need, request.headers()) {
            return refusal(&status);
        }
        match path {
            _ if !matches!(*request.method(), Method::GET | Method::HEAD) => {
                text(StatusCode::METHOD_NOT_ALLOWED, "this port only shows things")
            }
            "/healthz" => text(StatusCode::OK, "alive"),
            "/readyz" if self.health.is_ready() => text(StatusCode::OK, "ready"),
            "/readyz" => text(StatusCode::SERVICE_UNAVAILABLE, "not ready"),
            "/metrics" => respond(StatusCode::OK, OPEN_METRICS, self.metrics.render()),
            _ => text(StatusCode::NOT_FOUND, "there is /healthz, /readyz and /metrics"),
        }
    }
}

fn refusal(status: &Status) -> Response<Body> {
    let code = match status.code() {
        Code::Unauthenticated => StatusCode::UNAUTHORIZED,
        Code::PermissionDenied => StatusCode::FORBIDDEN,
        _ => StatusCode::SERVICE_UNAVAILABLE,
    };
    let mut response = text(code, status.message());
    if code == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

fn text(code: StatusCode, line: &str) -> Response<Body> {
    respond(code, TEXT, format!("{line}\n"))
}

fn respond(code: StatusCode, kind: &'static str, content: String) -> Response<Body> {
    let mut response = Response::new(Body::new(content));
    *response.status_mut() = code;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
