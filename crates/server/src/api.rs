//! The gRPC services for clients.

mod accounts;
mod causality;
mod cluster;
mod compression;
mod deadline;
mod entries;
mod errors;
mod gate;
mod history;
mod intake;
mod ledger;
mod locks;
mod members;
mod new_names;
mod outflow;
mod pages;
pub(crate) mod render;
mod statements;
mod submit;

use std::sync::Arc;

use lockstep_proto::pb::cluster_service_server::ClusterServiceServer;
use lockstep_proto::pb::ledger_service_server::LedgerServiceServer;
use lockstep_proto::{MAX_REQUEST_BYTES, pb};
use tokio::sync::Semaphore;
use tonic::service::Routes;

use self::gate::Gate;
use self::history::History;
use crate::Error;
use crate::engine::Engine;
use crate::health::Health;
use crate::metrics::Metrics;
use crate::peers::Peers;

/// How much of a request may arrive before it is read.
pub(crate) const WINDOW_BYTES: u32 = 256 << 10;

#[derive(Clone)]
pub(crate) struct Api {
    engine: Engine,
    peers: Arc<Peers>,
    pages: Arc<Semaphore>,
    history: Arc<History>,
}

impl Api {
    pub(crate) fn new(engine: Engine, peers: Arc<Peers>) -> Self {
        let history = History::new(peers.config.settings.founding.cluster(), engine.clone()).into();
        Self { engine, peers, pages: Semaphore::new(pages::AT_ONCE).into(), history }
    }

    pub(crate) fn behind_gate(self, health: &Health, metrics: Arc<Metrics>) -> Result<Gate, Error> {
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(pb::DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let internal = |error: tonic_reflection::server::Error| Error::Internal(error.to_string());
        let history = self.history.clone();
        let ledger =
            LedgerServiceServer::new(self.clone()).max_decoding_message_size(MAX_REQUEST_BYTES);
        let routes = Routes::new(ClusterServiceServer::new(self))
            .add_service(health.grpc_service())
            .add_service(reflection().build_v1().map_err(internal)?)
            .add_service(reflection().build_v1alpha().map_err(internal)?);
        Ok(Gate { ledger, routes: routes.prepare(), history, metrics })
    }
}
