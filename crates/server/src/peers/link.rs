//! What is known of the way to and from one peer.

use std::error::Error as _;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use lockstep_proto::peer::peer_service_client::PeerServiceClient;
use tokio::sync::Notify;
use tokio::time::Instant;
use tonic::Status;
use tonic::transport::{Channel, Endpoint};

use crate::Address;

/// Peers report ten times a second, so this much silence means trouble.
const SILENCE: Duration = Duration::from_secs(1);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(2);
const KEEPALIVE_TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) struct Link {
    pub(crate) name: String,
    pub(crate) address: Address,
    /// Cuts the dialler's backoff short.
    pub(super) redial: Notify,
    /// Held from a dial-back until the engine has its result, so that runs reach it in order.
    pub(super) admitting: tokio::sync::Mutex<()>,
    state: Mutex<State>,
}

struct State {
    heard: Instant,
    /// Why messages to the peer do not get through.
    failure: Option<String>,
}

impl Link {
    pub(super) fn new(name: String, address: Address) -> Self {
        let state =
            Mutex::new(State { heard: Instant::now(), failure: Some("not dialled yet".into()) });
        Self {
            name,
            address,
            redial: Notify::new(),
            admitting: tokio::sync::Mutex::default(),
            state,
        }
    }

    /// Opens a new connection, resolving the peer's name afresh.
    pub(super) async fn connect(&self) -> Result<PeerServiceClient<Channel>, Status> {
        let connect = async {
            Endpoint::from_shared(format!("http://{}", self.address))?
                .connect_timeout(CONNECT_TIMEOUT)
                .http2_keep_alive_interval(KEEPALIVE_INTERVAL)
                .keep_alive_timeout(KEEPALIVE_TIMEOUT)
                .connect()
                .await
        };
        connect.await.map(PeerServiceClient::new).map_err(|error| Status::from_error(error.into()))
    }

    pub(super) fn note_heard(&self) {
        self.state().heard = Instant::now();
    }

    /// Notes whether the way to the peer is open, and tells whether that is news.
    pub(super) fn note_failure(&self, failure: Option<String>) -> bool {
        let mut state = self.state();
        std::mem::replace(&mut state.failure, failure) != state.failure
    }

    /// What is wrong with the link, if anything.
    pub(crate) fn problem(&self) -> Option<String> {
        let state = self.state();
        let silence = state.heard.elapsed();
        let span = humantime::format_duration(Duration::from_secs(silence.as_secs()));
        match &state.failure {
            Some(failure) => Some(format!("unreachable for {span}: {failure}")),
            None => (silence >= SILENCE).then(|| format!("silent for {span}")),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The innermost cause of a failed call; the layers above it only say "transport error".
pub(super) fn cause(status: &Status) -> String {
    let innermost = std::iter::successors(status.source(), |&error| error.source()).last();
    innermost.map_or_else(|| status.message().to_owned(), ToString::to_string)
}
