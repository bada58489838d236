//! Whether the node is ready, as the probes, the metrics and systemd are told. This state lives on
//! while a replica is reopened for a repair.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use lockstep_proto::pb::cluster_service_server::SERVICE_NAME as CLUSTER;
use lockstep_proto::pb::ledger_service_server::SERVICE_NAME as LEDGER;
use sd_notify::NotifyState;
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

use crate::metrics::Metrics;

#[derive(Clone)]
pub(crate) struct Health {
    is_ready: Arc<AtomicBool>,
    reporter: HealthReporter,
    /// The gRPC services whose health status is set from `is_ready`.
    services: &'static [&'static str],
    metrics: Arc<Metrics>,
}

impl Health {
    pub(crate) async fn not_ready(is_witness: bool, metrics: Arc<Metrics>) -> Self {
        let services: &[_] = if is_witness { &["", CLUSTER] } else { &["", CLUSTER, LEDGER] };
        // tonic's reporter begins as ready, so this begins as ready too, and is then changed.
        let health = Self {
            is_ready: Arc::new(true.into()),
            reporter: HealthReporter::new(),
            services,
            metrics,
        };
        health.set_ready(false).await;
        health
    }

    pub(crate) async fn set_ready(&self, is_ready: bool) {
        if self.is_ready.swap(is_ready, Ordering::Relaxed) != is_ready {
            self.metrics.show_ready(is_ready);
            tell_supervisor(NotifyState::Status(if is_ready { "ready" } else { "not ready" }));
            let status = if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing };
            for service in self.services {
                self.reporter.set_service_status(service, status).await;
            }
        }
    }

    pub(crate) fn is_ready(&self) -> bool {
        self.is_ready.load(Ordering::Relaxed)
    }

    pub(crate) fn grpc_service(&self) -> HealthServer<HealthService> {
        HealthServer::new(HealthService::from_health_reporter(self.reporter.clone()))
    }
}

/// Tells systemd of `state`. It does nothing unless systemd has started this process.
pub(crate) fn tell_supervisor(state: NotifyState) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("cannot notify the service manager: {error}");
    }
}
