//! Limits, overload, and clients that behave badly.

use std::convert::Infallible;

use bytes::Bytes;
use futures::stream::{self, FuturesUnordered};
use futures::{Stream, StreamExt};
use http_body::Frame;
use http_body_util::StreamBody;
use lockstep_proto::pb;
use lockstep_proto::pb::cluster_service_client::ClusterServiceClient;
use lockstep_proto::pb::ledger_service_client::LedgerServiceClient;
use tonic::body::Body;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Status};
use tower::ServiceExt;

use crate::harness::{Cluster, Node, channel, eventually, open, reason};

fn ledger(node: &Node) -> LedgerServiceClient<Channel> {
    LedgerServiceClient::new(channel(&node.endpoint, None))
}

fn batch(prefix: &str, count: usize, memo_bytes: usize) -> pb::SubmitBatchRequest {
    let update = |n| pb::Update { memo: "m".repeat(memo_bytes), ..open(&format!("{prefix}{n}")) };
    pb::SubmitBatchRequest { updates: (0..count).map(update).collect(), omit_postings: false }
}

/// Calls `SubmitBatch` with these bytes for its body, and gives the error.
async fn send_raw(channel: Channel, bytes: impl Stream<Item = Vec<u8>> + Send + 'static) -> Status {
    let frames = bytes.map(|bytes| Ok::<_, Infallible>(Frame::data(Bytes::from(bytes))));
    let request = http::Request::post("/lockstep.v1.LedgerService/SubmitBatch")
        .header("content-type", "application/grpc")
        .body(Body::new(StreamBody::new(frames)));
    Status::from_header_map(channel.oneshot(request.unwrap()).await.unwrap().headers()).unwrap()
}

fn exhausted(why: &str) -> (Code, String) {
    (Code::ResourceExhausted, why.into())
}

#[tokio::test]
async fn a_request_past_a_limit_is_refused_and_one_at_it_is_taken() {
    let cluster = Cluster::start(&["sf"]);
    let mut ledger = ledger(&cluster["sf"]);
    let with_id = |id: String| pb::SubmitBatchRequest {
        updates: vec![pb::Update { id, ..open("i") }],
        omit_postings: false,
    };
    for (at, past, why) in [
        (batch("a", 10_000, 0), batch("b", 10_001, 0), "TOO_LARGE"),
        (batch("c", 7_000, 512), batch("d", 8_000, 512), "TOO_LARGE"),
        (batch("e", 1, 512), batch("f", 1, 513), "INVALID_FIELD"),
        (with_id("i".repeat(128)), with_id("i".repeat(129)), "INVALID_FIELD"),
    ] {
        let refusal = ledger.submit_batch(past).await.unwrap_err();
        assert_eq!(reason(&refusal), (Code::InvalidArgument, why.into()));
        ledger.submit_batch(at).await.unwrap();
    }
    assert_eq!(cluster["sf"].status()["applied"], 17_002);

    let request = pb::ListEntriesRequest { page_size: u32::MAX, ..Default::default() };
    assert_eq!(ledger.list_entries(request).await.unwrap().get_ref().entries.len(), 1000);
}

#[tokio::test]
async fn a_request_that_is_cut_short_or_garbled_changes_nothing() {
    let cluster = Cluster::start(&["sf"]);
    let message = prost::Message::encode_to_vec(&batch("a", 2, 0));
    let framed = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
    // This half of the message has the whole of the first of its two updates.
    let half = framed[..5 + message.len() / 2].to_vec();
    for bytes in [half.clone(), vec![0, 0, 0, 0, 1, 0xff]] {
        let refusal = send_raw(channel(&cluster["sf"].endpoint, None), stream::iter([bytes])).await;
        assert_eq!(reason(&refusal), (Code::InvalidArgument, "MALFORMED".into()));
    }

    let shared = channel(&cluster["sf"].endpoint, None);
    let stalled =
        tokio::spawn(send_raw(shared.clone(), stream::iter([half]).chain(stream::pending())));
    let mut ledger = LedgerServiceClient::new(shared);
    ledger.submit_batch(batch("b", 1, 0)).await.unwrap();
    stalled.abort();
    ledger.submit_batch(batch("c", 1, 0)).await.unwrap();
    assert_eq!(cluster.agreed_log().len(), 2);
}

#[tokio::test]
async fn feeds_that_are_never_read_hold_nobody_up() {
    let cluster = Cluster::start(&["sf"]);
    ledger(&cluster["sf"]).submit_batch(batch("a", 3_000, 100)).await.unwrap();
    let narrow = Endpoint::from_shared(format!("http://{}", cluster["sf"].endpoint)).unwrap();
    let (narrow, mut feeds) = (narrow.initial_stream_window_size(1), Vec::new());
    // Together, these unread feeds have more data waiting than the memory limit for all feeds.
    for mut deaf in [(); 3].map(|()| LedgerServiceClient::new(narrow.connect_lazy())) {
        for _ in 0..60 {
            feeds.push(deaf.watch_entries(pb::WatchEntriesRequest::default()).await.unwrap());
        }
    }
    let mut healthy =
        ledger(&cluster["sf"]).watch_entries(pb::WatchEntriesRequest::default()).await.unwrap();
    while healthy.get_mut().message().await.unwrap().unwrap().entries.last().unwrap().index < 3_000
    {
    }
    ledger(&cluster["sf"]).submit_batch(batch("b", 1_000, 100)).await.unwrap();
    assert_eq!(cluster["sf"].run("log --json").lines().len(), 4_000);
}

#[tokio::test]
async fn one_connection_cannot_take_all_the_streams() {
    let cluster = Cluster::start(&["sf"]);
    let (mut greedy, mut streams) = (ledger(&cluster["sf"]), Vec::new());
    for _ in 0..128 {
        streams.push(greedy.submit_stream(stream::pending()).await.unwrap());
    }
    let refusal = greedy.submit_stream(stream::pending()).await.unwrap_err();
    assert_eq!(reason(&refusal), exhausted("TOO_BUSY"));
    greedy.submit_batch(batch("a", 1, 0)).await.unwrap();
    ledger(&cluster["sf"]).submit_stream(stream::pending()).await.unwrap();
}

#[tokio::test]
async fn a_connection_too_many_is_told_so() {
    let mut cluster = Cluster::init(&["sf"]);
    let mut serve = cluster["sf"].serve();
    cluster["sf"].start_with(serve.env("LOCKSTEP_MAX_CONNECTIONS", "1"));
    let first = cluster["sf"].client();
    first.status().await.unwrap();

    let mut second = ClusterServiceClient::new(channel(&cluster["sf"].endpoint, None));
    let refusal = second.get_status(pb::GetStatusRequest {}).await.unwrap_err();
    assert_eq!(reason(&refusal), exhausted("TOO_BUSY"));
    drop(first);
    cluster["sf"].client().status().await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn while_a_member_is_away_the_queue_fills_and_then_refuses() {
    let mut cluster = Cluster::start(&["sf", "ny"]);
    cluster["ny"].stop();
    // With its memo, each update counts as three. So two batches fit in the queue, but not three.
    let mut calls: FuturesUnordered<_> = ["a", "b", "c"]
        .map(|prefix| (ledger(&cluster["sf"]), batch(prefix, 7_400, 505)))
        .map(|(mut ledger, batch)| tokio::spawn(async move { ledger.submit_batch(batch).await }))
        .into_iter()
        .collect();
    assert_eq!(reason(&calls.next().await.unwrap().unwrap().unwrap_err()), exhausted("QUEUE_FULL"));
    eventually("sf says why", || cluster["sf"].status()["waiting_for"][0] == "ny");
    cluster["sf"].run("accounts --stale").ok();

    cluster.start_all();
    while let Some(answer) = calls.next().await {
        answer.unwrap().unwrap();
    }
    assert_eq!(cluster["sf"].status()["applied"], 14_800);
}
