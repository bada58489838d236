//! Alive and ready, over HTTP and gRPC. These outlast a replica that is reopened for a repair.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::Router;
use axum::http::StatusCode;
use axum::routing::get;
use lockstep_proto::v1::ledger_service_server::SERVICE_NAME;
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

#[derive(Clone)]
pub(crate) struct Health {
    is_ready: Arc<AtomicBool>,
    reporter: HealthReporter,
    /// The services that follow readiness.
    services: &'static [&'static str],
}

impl Health {
    pub(crate) async fn not_ready(is_witness: bool) -> Self {
        let services: &[_] = if is_witness { &[""] } else { &["", SERVICE_NAME] };
        // The reporter begins as ready.
        let health =
            Self { is_ready: Arc::new(true.into()), reporter: HealthReporter::new(), services };
        health.set_ready(false).await;
        health
    }

    pub(crate) async fn set_ready(&self, is_ready: bool) {
        if self.is_ready.swap(is_ready, Ordering::Relaxed) != is_ready {
            let status = if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing };
            for service in self.services {
                self.reporter.set_service_status(service, status).await;
            }
        }
    }

    pub(crate) fn grpc_service(&self) -> HealthServer<HealthService> {
        HealthServer::new(HealthService::from_health_reporter(self.reporter.clone()))
    }

    pub(crate) fn http_routes(&self) -> Router {
        let is_ready = self.is_ready.clone();
        let ready = async move || match is_ready.load(Ordering::Relaxed) {
            true => (StatusCode::OK, "ready\n"),
            false => (StatusCode::SERVICE_UNAVAILABLE, "not ready\n"),
        };
        Router::new().route("/healthz", get(async || "alive\n")).route("/readyz", get(ready))
    }
}
