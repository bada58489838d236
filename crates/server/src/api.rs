//! The gRPC services for clients.

mod cluster;
mod deadline;
mod ledger;
mod members;
mod render;
mod submit;

use std::sync::Arc;

use lockstep_proto::v1::cluster_service_server::ClusterServiceServer;
use lockstep_proto::v1::ledger_service_server::LedgerServiceServer;
use lockstep_proto::{MAX_REQUEST_BYTES, reason, v1};

use tonic::service::Routes;
use tonic::{Code, Status};

use crate::Error;
use crate::engine::{Engine, Refusal};
use crate::peers::Peers;

#[derive(Clone)]
pub(crate) struct Api {
    engine: Engine,
    peers: Arc<Peers>,
}

impl Api {
    pub(crate) fn new(engine: Engine, peers: Arc<Peers>) -> Self {
        Self { engine, peers }
    }

    pub(crate) fn routes(self) -> Result<Routes, Error> {
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(v1::DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let internal = |error: tonic_reflection::server::Error| Error::Internal(error.to_string());
        Ok(Routes::new(
            LedgerServiceServer::new(self.clone()).max_decoding_message_size(MAX_REQUEST_BYTES),
        )
        .add_service(ClusterServiceServer::new(self))
        .add_service(reflection().build_v1().map_err(internal)?)
        .add_service(reflection().build_v1alpha().map_err(internal)?))
    }
}

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        let (code, reason, message) = match &refusal {
            Refusal::Full => {
                (Code::ResourceExhausted, reason::QUEUE_FULL, "too many requests are waiting")
            }
            Refusal::Stopped => (Code::Unavailable, reason::STOPPING, "the replica is stopping"),
            Refusal::NotAMember(message) => (Code::Unavailable, reason::NOT_A_MEMBER, &**message),
        };
        reason::status(code, reason, message.into(), &[])
    }
}

/// The error for a field that can never be accepted, in the update at `position` of a batch.
fn invalid(invalid: &lockstep_ledger::Invalid, position: Option<usize>) -> Status {
    let mut metadata = vec![("field", invalid.field().to_owned())];
    metadata.extend(position.map(|at| ("position", at.to_string())));
    let place = position.map(|at| format!("updates[{at}]: ")).unwrap_or_default();
    reason::status(
        Code::InvalidArgument,
        reason::INVALID_FIELD,
        format!("{place}{invalid}"),
        &metadata,
    )
}
