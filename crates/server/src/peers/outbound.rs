//! Dialling a peer and sending to it.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::Stream;
use lockstep_clock::ReplicaId;
use lockstep_proto::peer::LinkRequest;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tonic::Status;

use super::Peers;
use super::link::{Link, cause};

const FIRST_BACKOFF: Duration = Duration::from_millis(20);
const MAX_BACKOFF: Duration = Duration::from_secs(1);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const OUTBOX: usize = 4096;
/// Waiting messages are merged into requests of about this size.
const REQUEST_BYTES: usize = 256 << 10;

/// Keeps a link to `peer` open, for as long as this future is polled.
pub(super) async fn maintain(peers: &Peers, peer: ReplicaId, link: &Arc<Link>) {
    let mut backoff = FIRST_BACKOFF;
    loop {
        let began = Instant::now();
        let failure = match send(peers, peer, link).await {
            Ok(()) => "it closed the link".to_owned(),
            Err(status) => cause(&status),
        };
        if link.note_failure(Some(failure.clone())) {
            tracing::warn!("no link to {} at {}: {failure}", link.name, link.address);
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

async fn send(peers: &Peers, peer: ReplicaId, link: &Link) -> Result<(), Status> {
    let (outbox, messages) = mpsc::channel(OUTBOX);
    let first =
        LinkRequest { hello: Some((&peers.hello).into()), to: peer.get(), messages: Vec::new() };
    let mut client = link.connect().await?;
    let handshake =
        timeout(HANDSHAKE_TIMEOUT, client.link(requests(first, messages, peers.simulated_delay)));
    let mut responses =
        handshake.await.map_err(|_| Status::unavailable("it does not answer"))??.into_inner();

    link.note_failure(None);
    tracing::info!("linked to {} at {}", link.name, link.address);
    peers.engine.link_to(peer, outbox).await?;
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
