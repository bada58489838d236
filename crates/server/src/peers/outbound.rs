//! Dialling a peer and sending to it.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::Stream;
use lockstep_proto::peer::LinkRequest;
use lockstep_store::sealed;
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

/// Keeps `link` open until it is retired.
pub(super) async fn maintain(peers: Arc<Peers>, link: Arc<Link>) {
    tokio::select! {
        () = dial_again_and_again(&peers, &link) => {}
        () = link.retired() => {}
    }
}

async fn dial_again_and_again(peers: &Peers, link: &Link) {
    let mut backoff = FIRST_BACKOFF;
    loop {
        let began = Instant::now();
        let failure = match send(peers, link).await {
            Ok(()) => "it closed the link".to_owned(),
            Err(status) => cause(&status),
        };
        if link.note_way(Err(failure.clone())) {
            tracing::warn!("no link to {} at {}: {failure}", link.member.name, link.address);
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
    let first = LinkRequest {
        hello: Some(peers.hello().into()),
        to: link.member.id.get(),
        charter: sealed::encode(&peers.engine.charter()).into(),
        messages: Vec::new(),
    };
    let mut client = link.connect().await?;
    let handshake = timeout(
        HANDSHAKE_TIMEOUT,
        client.link(requests(first, messages, peers.config.simulated_delay)),
    );
    let mut responses =
        handshake.await.map_err(|_| Status::unavailable("it does not answer"))??.into_inner();

    link.note_way(Ok(client));
    tracing::info!("linked to {} at {}", link.member.name, link.address);
    peers.engine.link_to(link.member.id, outbox).await?;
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
