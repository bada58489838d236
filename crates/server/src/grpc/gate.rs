//! The handler of gRPC at the client port. It has the service admit each call, and then routes the call.

use std::sync::Arc;

use http::{HeaderName, HeaderValue, Request, Response};
use hyper::body::Incoming;
use lockstep_proto::pb::cluster_service_server::ClusterServiceServer;
use lockstep_proto::pb::ledger_service_server::LedgerServiceServer;
use lockstep_proto::{CLUSTER_HEADER, MAX_REQUEST_BYTES, pb};
use tonic::Status;
use tonic::body::Body;
use tonic::service::Routes;
use tower::{Service as _, ServiceExt};

use super::compression::{self, Compression};
use super::intake;
use super::methods::Methods;
use super::outflow::Outflow;
use crate::Error;
use crate::health::Health;
use crate::metrics::Metrics;
use crate::port::{Handler, authorization};
use crate::service::{CLUSTER_METHODS, Call, Connection, LEDGER_METHODS, Method, Service};

const IDENTITY: HeaderName = HeaderName::from_static(CLUSTER_HEADER);
const LEDGER: &str = "lockstep.v1.LedgerService";

/// Each gRPC service of the port, with its methods.
const SERVICES: &[(&str, &[Method])] = &[
    (LEDGER, LEDGER_METHODS),
    ("lockstep.v1.ClusterService", CLUSTER_METHODS),
    ("grpc.health.v1.Health", &[Method::probe("Check"), Method::probe("Watch")]),
    ("grpc.reflection.v1.ServerReflection", &[Method::probe("ServerReflectionInfo")]),
    ("grpc.reflection.v1alpha.ServerReflection", &[Method::probe("ServerReflectionInfo")]),
];

/// What every gRPC call of a client passes through.
pub(crate) struct Gate {
    service: Service,
    /// Most calls are to the ledger service, so they bypass the router.
    ledger: LedgerServiceServer<Methods>,
    routes: Routes,
    metrics: Arc<Metrics>,
}

impl Handler for Gate {
    async fn answer(
        &self,
        connection: Arc<Connection>,
        request: Request<Incoming>,
    ) -> Response<Body> {
        let found = find_method(request.uri().path());
        let name = found.map_or("unknown", |(_, method)| method.name);
        let mut call = Call::new(name, connection.usage.clone(), self.metrics.clone());
        let answer = self.pass(found, connection, request, &mut call).await;
        let mut answer = answer.unwrap_or_else(Status::into_http);
        answer.headers_mut().extend([compression::ACCEPTED]);
        Outflow::respond(answer, call)
    }
}

impl Gate {
    pub(crate) fn new(
        service: Service,
        health: &Health,
        metrics: Arc<Metrics>,
    ) -> Result<Self, Error> {
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(pb::DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let internal = |error: tonic_reflection::server::Error| Error::Internal(error.to_string());
        let ledger = LedgerServiceServer::new(Methods(service.clone()))
            .max_decoding_message_size(MAX_REQUEST_BYTES);
        let routes = Routes::new(ClusterServiceServer::new(Methods(service.clone())))
            .add_service(health.grpc_service())
            .add_service(reflection().build_v1().map_err(internal)?)
            .add_service(reflection().build_v1alpha().map_err(internal)?);
        Ok(Self { service, ledger, routes: routes.prepare(), metrics })
    }

    async fn pass(
        &self,
        found: Option<(&str, &Method)>,
        connection: Arc<Connection>,
        mut request: Request<Incoming>,
        call: &mut Call,
    ) -> Result<Response<Body>, Status> {
        let (service_name, method) = found.ok_or_else(|| Status::unimplemented("no such call"))?;
        let headers = request.headers();
        let expected = headers.get(IDENTITY).map(HeaderValue::as_bytes);
        let (admission, identity) =
            self.service.admit(connection, method, authorization(headers), expected)?;
        let compression = Compression::take(request.headers_mut())?;
        let memory = call.occupy(method.resource)?;
        request.extensions_mut().insert(admission);
        let request =
            request.map(|body| intake::guard(body, (method.resource, compression), memory));
        let Ok(mut response) = match service_name {
            LEDGER => self.ledger.clone().call(request).await,
            _ => Box::pin(self.routes.clone().oneshot(request)).await,
        };
        // The configuration allows only cluster ids that are valid in a header.
        if let Some(Ok(identity)) = identity.map(HeaderValue::from_maybe_shared) {
            response.headers_mut().insert(IDENTITY, identity);
        }
        Ok(response)
    }
}

/// The gRPC service and the method that `path` names. A method that is not listed cannot be called.
fn find_method(path: &str) -> Option<(&'static str, &'static Method)> {
    let (service, method) = path.strip_prefix('/')?.split_once('/')?;
    let &(service, methods) = SERVICES.iter().find(|(name, _)| *name == service)?;
    Some((service, methods.iter().find(|it| it.name == method)?))
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;
    use crate::security::Need;

    #[test]
    fn every_call_of_the_api_needs_a_role() {
        let api = prost_types::FileDescriptorSet::decode(lockstep_proto::pb::DESCRIPTORS).unwrap();
        let services: Vec<_> = api.file.iter().flat_map(|file| &file.service).collect();
        assert_eq!(services.len(), 2);
        for service in services {
            for method in &service.method {
                let path = format!("/lockstep.v1.{}/{}", service.name(), method.name());
                let need = find_method(&path).map(|(_, method)| method.need);
                assert!(matches!(need, Some(Need::Role(_))), "{path}");
            }
        }
    }
}
