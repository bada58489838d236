//! The peer port's handler. It lets only nodes through to the peer service.

use std::sync::Arc;

use http::{Request, Response};
use hyper::body::Incoming;
use lockstep_proto::pb::peer::peer_service_server::PeerServiceServer;
use tonic::Status;
use tonic::body::Body;
use tower::ServiceExt;

use super::Peers;
use crate::port::{Handler, authorization};
use crate::security::Need;
use crate::service::Connection;

/// The size limit for a request. It is more than the largest batch together with the messages
/// that may be merged with it.
const MAX_REQUEST_BYTES: usize = 16 << 20;

struct PeerHandler(Arc<Peers>);

impl Peers {
    pub(crate) fn handler(self: Arc<Self>) -> impl Handler {
        PeerHandler(self)
    }
}

impl Handler for PeerHandler {
    async fn answer(
        &self,
        connection: Arc<Connection>,
        mut request: Request<Incoming>,
    ) -> Response<Body> {
        if let Err(error) = connection.admit(Need::Node, authorization(request.headers())) {
            self.0.refuse(format!("{}: {}", connection.remote.ip().to_canonical(), error.message));
            return Status::from(error).into_http();
        }
        request.extensions_mut().insert(connection);
        let service = PeerServiceServer::from_arc(self.0.clone());
        let Ok(response) =
            service.max_decoding_message_size(MAX_REQUEST_BYTES).oneshot(request).await;
        response
    }
}
