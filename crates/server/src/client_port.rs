//! The client port's handler, which tells gRPC from JSON.

use std::sync::Arc;

use http::header::CONTENT_TYPE;
use http::{Request, Response};
use hyper::body::Incoming;
use tonic::body::Body;

use crate::Error;
use crate::grpc::Gate;
use crate::health::Health;
use crate::http::JsonApi;
use crate::metrics::Metrics;
use crate::port::Handler;
use crate::security::BrowserGuard;
use crate::service::{Connection, Service};

pub(crate) struct ClientPort {
    grpc: Gate,
    json: JsonApi,
}

impl ClientPort {
    pub(crate) fn new(
        service: Service,
        health: &Health,
        metrics: Arc<Metrics>,
    ) -> Result<Self, Error> {
        let grpc = Gate::new(service.clone(), health, metrics.clone())?;
        Ok(Self { grpc, json: JsonApi { service, metrics } })
    }
}

impl Handler for ClientPort {
    fn turn_away(
        &self,
        guard: &BrowserGuard,
        request: &Request<Incoming>,
    ) -> Option<Response<Body>> {
        match is_grpc(request) {
            true => self.grpc.turn_away(guard, request),
            false => self.json.turn_away(guard, request),
        }
    }

    async fn answer(
        &self,
        connection: Arc<Connection>,
        request: Request<Incoming>,
    ) -> Response<Body> {
        match is_grpc(&request) {
            true => self.grpc.answer(connection, request).await,
            // Without the box, every gRPC call would carry the space for this larger future.
            false => Box::pin(self.json.answer(connection, request)).await,
        }
    }
}

fn is_grpc(request: &Request<Incoming>) -> bool {
    let kind = request.headers().get(CONTENT_TYPE);
    request.uri().path().starts_with("/lockstep.")
        || kind.is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"))
}
