//! The HTTP port: the probes, the metrics and the console.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use http::header::{ACCEPT, AUTHORIZATION, WWW_AUTHENTICATE};
use http::{HeaderValue, Method, Request, Response, StatusCode};
use hyper::body::Incoming;
use tokio::sync::watch;
use tonic::body::Body;

use super::console;
use super::response::respond;
use crate::ClientRole;
use crate::health::Health;
use crate::metrics::Metrics;
use crate::port::{Handler, authorization, plain_refusal};
use crate::security::{BrowserGuard, Caller, Need};
use crate::service::{Connection, Error, ErrorKind, Service};

const TEXT: &str = "text/plain; charset=utf-8";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";
const API_IS_ELSEWHERE: &str = "this port only shows things; the API is at the client port";

/// The HTTP port's handler.
pub(crate) struct Web {
    pub(crate) health: Health,
    pub(crate) metrics: Arc<Metrics>,
    /// The service, while a replica is open.
    pub(crate) service: watch::Receiver<Option<Service>>,
}

impl Handler for Web {
    fn turn_away(
        &self,
        guard: &BrowserGuard,
        request: &Request<Incoming>,
    ) -> Option<Response<Body>> {
        guard.check_page(request).err().map(plain_refusal)
    }

    async fn answer(
        &self,
        connection: Arc<Connection>,
        mut request: Request<Incoming>,
    ) -> Response<Body> {
        if let Some(bearer) = request.headers().get(AUTHORIZATION).and_then(password_as_token) {
            request.headers_mut().insert(AUTHORIZATION, bearer);
        }
        let path = request.uri().path();
        let is_probe = matches!(path, "/healthz" | "/readyz");
        let need = if is_probe { Need::Nothing } else { Need::Role(ClientRole::Read) };
        if let Err(error) = connection.admit(need, authorization(request.headers())) {
            return refusal(&error, matches!(connection.caller, Caller::Plaintext));
        }
        let found = |kind, content: &str| respond(StatusCode::OK, kind, content.to_owned());
        match path {
            _ if !matches!(*request.method(), Method::GET | Method::HEAD) => {
                text(StatusCode::METHOD_NOT_ALLOWED, API_IS_ELSEWHERE)
            }
            "/healthz" => text(StatusCode::OK, "alive"),
            "/readyz" if self.health.is_ready() => text(StatusCode::OK, "ready"),
            "/readyz" => text(StatusCode::SERVICE_UNAVAILABLE, "not ready"),
            "/metrics" if accepts_open_metrics(&request) => {
                found(OPEN_METRICS, &self.metrics.render())
            }
            "/metrics" => found(PROMETHEUS_TEXT, &self.metrics.render_for_prometheus()),
            "/page.css" => found("text/css", include_str!("page.css")),
            "/page.js" => found("text/javascript", include_str!("page.js")),
            _ if path.starts_with("/v1/") || path == "/openapi.json" => {
                text(StatusCode::NOT_FOUND, API_IS_ELSEWHERE)
            }
            _ => {
                let Some(service) = self.service.borrow().clone() else {
                    return text(
                        StatusCode::SERVICE_UNAVAILABLE,
                        "the replica is starting or stopping",
                    );
                };
                let (request, _) = request.into_parts();
                Box::pin(console::answer((service, self.metrics.clone()), connection, &request))
                    .await
            }
        }
    }
}

/// Turns the password of basic authentication into a bearer token. A browser cannot be given a
/// bearer token, but it can ask its user for a password.
fn password_as_token(header: &HeaderValue) -> Option<HeaderValue> {
    let (_, encoded) =
        header.to_str().ok()?.split_once(' ').filter(|it| it.0.eq_ignore_ascii_case("basic"))?;
    let pair = String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()?;
    format!("Bearer {}", pair.split_once(':')?.1).try_into().ok()
}

fn accepts_open_metrics(request: &Request<Incoming>) -> bool {
    let headers = request.headers().get_all(ACCEPT).iter().filter_map(|it| it.to_str().ok());
    headers.flat_map(|header| header.split(',')).any(|range| {
        let mut parts = range.split(';').map(str::trim);
        let is_declined = |part: &str| {
            part.strip_prefix("q=0").is_some_and(|it| it.trim_matches(['.', '0']).is_empty())
        };
        parts.next().is_some_and(|kind| kind.eq_ignore_ascii_case("application/openmetrics-text"))
            && !parts.any(is_declined)
    })
}

fn refusal(error: &Error, is_plaintext: bool) -> Response<Body> {
    let code = match error.kind {
        ErrorKind::Unauthenticated => StatusCode::UNAUTHORIZED,
        ErrorKind::PermissionDenied => StatusCode::FORBIDDEN,
        _ => StatusCode::SERVICE_UNAVAILABLE,
    };
    let mut response = text(code, &error.message);
    // Without TLS, a browser must not be invited to send its password.
    if code == StatusCode::UNAUTHORIZED && !is_plaintext {
        for scheme in ["Bearer", r#"Basic realm="Lockstep: give a token as the password""#] {
            response.headers_mut().append(WWW_AUTHENTICATE, HeaderValue::from_static(scheme));
        }
    }
    response
}

fn text(code: StatusCode, line: &str) -> Response<Body> {
    respond(code, TEXT, format!("{line}\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_taken_for_a_token() {
        let token = |header| password_as_token(&HeaderValue::from_static(header));
        assert_eq!(token("Basic bWU6czpj").unwrap(), "Bearer s:c");
        for other in ["Bearer bWU6czpj", "Basic bWU=", "Basic !", "Basic", "Basic OgE="] {
            assert_eq!(token(other), None, "{other}");
        }
    }
}
