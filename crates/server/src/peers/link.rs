//! The state of the link to one peer.

use std::error::Error as _;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use lockstep_proto::pb::peer::peer_service_client::PeerServiceClient;
use lockstep_replica::NodeInfo;
use tokio::sync::{Notify, watch};
use tokio::time::Instant;
use tonic::Status;
use tonic::transport::Channel;

use super::resolver::Resolver;
use crate::Address;
use crate::service::Release;

pub(super) type Client = PeerServiceClient<Channel>;

/// Peers report ten times a second or more, so this much silence means trouble.
const SILENCE: Duration = Duration::from_secs(1);

pub(super) struct Link {
    pub(super) peer: NodeInfo,
    pub(super) address: Address,
    /// Cuts the dialler's backoff short.
    pub(super) redial: Notify,
    /// Locked from a dial-back until the engine has the result, so that the engine learns of the
    /// peer's runs in the order in which they began.
    pub(super) admitting: tokio::sync::Mutex<()>,
    pub(super) resolver: Resolver,
    state: Mutex<State>,
    is_retired: watch::Sender<bool>,
}

struct State {
    heard: Instant,
    /// What the peer ran when it last linked to this node.
    release: Option<Release>,
    /// The connection over which messages get through to the peer, or why there is none.
    connection: Result<Client, String>,
}

impl Link {
    pub(super) fn new(peer: NodeInfo, address: Address) -> Self {
        let connection = Err("not dialled yet".into());
        let state = Mutex::new(State { heard: Instant::now(), release: None, connection });
        Self {
            peer,
            resolver: Resolver::new(address.clone()),
            address,
            is_retired: watch::Sender::new(false),
            redial: Notify::new(),
            admitting: tokio::sync::Mutex::default(),
            state,
        }
    }

    pub(super) fn note_heard(&self) {
        self.state().heard = Instant::now();
    }

    pub(super) fn note_release(&self, release: Release) {
        self.state().release = Some(release);
    }

    pub(super) fn release(&self) -> Option<Release> {
        self.state().release.clone()
    }

    /// Notes the connection to the peer, or why there is none. Tells whether the failure, or the
    /// lack of one, differs from what was noted before.
    pub(super) fn note_connection(&self, connection: Result<Client, String>) -> bool {
        let mut state = self.state();
        std::mem::replace(&mut state.connection, connection).err().as_ref()
            != state.connection.as_ref().err()
    }

    /// The connection of the link, if the peer has accepted one.
    pub(super) fn client(&self) -> Option<Client> {
        self.state().connection.clone().ok()
    }

    /// If the peer cannot be reached, how long ago it was last heard from.
    pub(super) fn dead_for(&self) -> Option<Duration> {
        let state = self.state();
        state.connection.is_err().then(|| state.heard.elapsed())
    }

    pub(super) fn retire(&self) {
        self.is_retired.send_replace(true);
    }

    pub(super) async fn retired(&self) {
        let _ = self.is_retired.subscribe().wait_for(|&is_retired| is_retired).await;
    }

    /// What is wrong with the link, if anything.
    pub(super) fn problem(&self) -> Option<String> {
        let state = self.state();
        let silence = state.heard.elapsed();
        let span = humantime::format_duration(Duration::from_secs(silence.as_secs()));
        match &state.connection {
            Err(failure) => Some(format!("unreachable for {span}: {failure}")),
            Ok(_) => (silence >= SILENCE).then(|| format!("silent for {span}")),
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
