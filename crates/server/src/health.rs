//! Alive and ready, over HTTP and gRPC.

use axum::Router;
use axum::http::StatusCode;
use axum::routing::get;
use lockstep_proto::v1::ledger_service_server::SERVICE_NAME;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use crate::engine::Engine;

pub(crate) fn http_routes(engine: Engine) -> Router {
    let ready = async move || match engine.status().is_ready {
        true => (StatusCode::OK, "ready\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "not ready\n"),
    };
    Router::new().route("/healthz", get(async || "alive\n")).route("/readyz", get(ready))
}

/// Tells the gRPC health service whether the replica is ready.
pub(crate) async fn report(reporter: &HealthReporter, is_ready: bool) {
    let status = if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing };
    for service in ["", SERVICE_NAME] {
        reporter.set_service_status(service, status).await;
    }
}
