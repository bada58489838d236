//! Dialling a peer and sending to it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::Stream;
use lockstep_proto::pb::peer::LinkRequest;
use lockstep_store::sealed;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tonic::Status;
use tonic::transport::Endpoint;

use super::link::{Client, Link, cause};
use super::{LINGER, Peers};
use crate::engine::DirectExecutor;

const FIRST_BACKOFF: Duration = Duration::from_millis(20);
const MAX_BACKOFF: Duration = Duration::from_secs(1);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(2);
const KEEPALIVE_TIMEOUT: Duration = Duration::from_secs(3);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const OUTBOX: usize = 4096;
/// Waiting messages are merged into requests of about this size.
const REQUEST_BYTES: usize = 256 << 10;

impl Peers {
    /// Keeps a link open to every node of the charter, for as long as this future is polled.
    pub(crate) async fn dial(self: Arc<Self>) {
        let (mut charters, mut voters) = (self.engine.newest_charters(), self.register.changes());
        let (mut diallers, mut new, mut votes_seen) =
            (JoinSet::new(), self.links.all(), BTreeMap::new());
        loop {
            new.into_iter().for_each(|link| _ = diallers.spawn(maintain(self.clone(), link)));
            tokio::select! {
                Ok(()) = charters.changed() => {}
                Ok(()) = voters.changed() => {}
                Some(_) = diallers.join_next() => {}
                () = sleep(LINGER) => {}
            }
            new = self.revise_links(&mut votes_seen);
        }
    }

    /// Opens a new connection, resolving the peer's name afresh.
    pub(super) async fn connect(&self, link: &Link) -> Result<Client, Status> {
        self.config.check_exposure(&link.address).map_err(Status::failed_precondition)?;
        // The replica must learn of each new connection, since that may mean that it was resumed.
        let route = link.resolver.route().await.map_err(Status::unavailable)?.once();
        let connect = async {
            let endpoint = Endpoint::from_shared(format!("http://{}", link.address))?
                .executor(DirectExecutor)
                .http2_keep_alive_interval(KEEPALIVE_INTERVAL)
                .keep_alive_timeout(KEEPALIVE_TIMEOUT);
            match &self.trust {
                Some(trust) => trust.dialler(&link.peer.name).via(route).connect(&endpoint).await,
                None => route.connect(&endpoint).await,
            }
        };
        connect.await.map(Client::new).map_err(|error| Status::from_error(error.into()))
    }

    /// Completes at the next change of this node's keys or authorities after this call.
    fn rekeyed(&self) -> impl Future<Output = ()> + use<> {
        let mut keys = self.trust.as_ref().map(|trust| trust.keys.clone());
        keys.iter_mut().for_each(|keys| keys.mark_unchanged());
        async move {
            let Some(mut keys) = keys else { return std::future::pending().await };
            if keys.changed().await.is_err() {
                std::future::pending().await
            }
        }
    }
}

/// Keeps `link` open until it is retired.
async fn maintain(peers: Arc<Peers>, link: Arc<Link>) {
    tokio::select! {
        () = keep_dialling(&peers, &link) => {}
        never = link.resolver.serve() => match never {},
        () = link.retired() => {}
    }
}

async fn keep_dialling(peers: &Peers, link: &Link) {
    let mut backoff = FIRST_BACKOFF;
    loop {
        let began = Instant::now();
        let ended = tokio::select! {
            // After a change of keys, the link is dialled again. The new handshake checks the peer
            // against the new authorities, and shows the peer this node's new certificate.
            () = peers.rekeyed() => continue,
            ended = send(peers, link) => ended,
        };
        let failure = match ended {
            Ok(()) => "it closed the link".to_owned(),
            Err(status) => cause(&status),
        };
        if link.note_connection(Err(failure.clone())) {
            tracing::warn!("no link to {} at {}: {failure}", link.peer.name, link.address);
        }
        backoff = if began.elapsed() > MAX_BACKOFF {
            FIRST_BACKOFF
        } else {
            MAX_BACKOFF.min(backoff * 2)
        };
        sleep(FIRST_BACKOFF).await;
        let _ = timeout(backoff - FIRST_BACKOFF, link.redial.notified()).await;
    }
}

async fn send(peers: &Peers, link: &Link) -> Result<(), Status> {
    let (outbox, messages) = mpsc::channel(OUTBOX);
    let charter = peers.engine.charter();
    let first = LinkRequest {
        hello: Some(peers.hello().into()),
        to: link.peer.id.get(),
        charter: sealed::encode_as(charter.format_version(), &charter).into(),
        messages: Vec::new(),
    };
    let mut client = peers.connect(link).await?;
    let handshake = timeout(
        HANDSHAKE_TIMEOUT,
        client.link(requests(first, messages, peers.config.simulated_delay)),
    );
    let mut responses =
        handshake.await.map_err(|_| Status::unavailable("it does not answer"))??.into_inner();

    // The register may use the connection only once the replica knows of it.
    peers.engine.link_to(link.peer.id, outbox).await?;
    link.note_connection(Ok(client));
    tracing::info!("linked to {} at {}", link.peer.name, link.address);
    while responses.message().await?.is_some() {}
    Ok(())
}

fn requests(
    first: LinkRequest,
    mut outbox: mpsc::Receiver<(Instant, Bytes)>,
    delay: Duration,
) -> impl Stream<Item = LinkRequest> {
    async_stream::stream! {
        yield first;
        while let Some((sent, message)) = outbox.recv().await {
            let mut bytes = message.len();
            let mut messages = vec![message];
            if delay.is_zero() {
                while bytes < REQUEST_BYTES && let Ok((_, message)) = outbox.try_recv() {
                    bytes += message.len();
                    messages.push(message);
                }
            } else {
                sleep_until(sent + delay).await;
            }
            yield LinkRequest { messages, ..LinkRequest::default() };
        }
    }
}
