//! The door of the peer port.

use std::sync::Arc;

use http::{Request, Response};
use hyper::body::Incoming;
use lockstep_proto::pb::peer::peer_service_server::PeerServiceServer;
use tonic::body::Body;
use tower::ServiceExt;

use super::Peers;
use crate::port::{Connection, Desk};
use crate::security::Need;

/// Above the largest batch, together with the messages that may be merged with it.
const MAX_REQUEST_BYTES: usize = 16 << 20;

struct PeerDesk(Arc<Peers>);

impl Peers {
    pub(crate) fn desk(self: Arc<Self>) -> impl Desk {
        PeerDesk(self)
    }
}

impl Desk for PeerDesk {
    async fn answer(
        &self,
        connection: Arc<Connection>,
        mut request: Request<Incoming>,
    ) -> Response<Body> {
        if let Err(status) = connection.admit(Need::Node, request.headers()) {
            self.0.refuse(format!(
                "{}: {}",
                connection.remote.ip().to_canonical(),
                status.message()
            ));
            return status.into_http();
        }
        request.extensions_mut().insert(connection);
        let service = PeerServiceServer::from_arc(self.0.clone());
        let Ok(response) =
            service.max_decoding_message_size(MAX_REQUEST_BYTES).oneshot(request).await;
        response
    }
}
