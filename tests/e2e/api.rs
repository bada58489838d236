//! The gRPC API as a generated client sees it.

use std::io::{Read, Write};
use std::net::TcpStream;

use futures::{StreamExt, TryStreamExt, stream};
use lockstep_client::{Operation, Update};
use lockstep_proto::pb;
use lockstep_proto::pb::entry_key::Key;
use lockstep_proto::pb::ledger_service_client::LedgerServiceClient;
use tonic::Code;
use tonic::transport::Channel;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use tonic_types::StatusExt;

use crate::harness::{Cluster, Node, PATIENCE, eventually, open, reason};

fn channel(node: &Node) -> Channel {
    crate::harness::channel(&node.endpoint, None)
}

#[tokio::test]
async fn a_batch_with_an_invalid_update_is_refused_whole() {
    let cluster = Cluster::start(&["sf"]);
    let mut ledger = LedgerServiceClient::new(channel(&cluster["sf"]));
    let status = ledger
        .submit_batch(pb::SubmitBatchRequest {
            updates: vec![open("a"), open("@b")],
            omit_postings: false,
        })
        .await
        .unwrap_err();
    assert_eq!(reason(&status), (Code::InvalidArgument, "INVALID_FIELD".into()));
    let metadata = status.get_details_error_info().unwrap().metadata;
    assert_eq!((&*metadata["field"], &*metadata["position"]), ("account", "1"));

    let reserved = Update::new("@own".parse().unwrap(), Operation::close("a").unwrap());
    let error = cluster["sf"].client().submit_batch(&[reserved]).await.unwrap_err();
    assert_eq!([error.metadata("field"), error.metadata("position")], [Some("id"), Some("0")]);

    let mut odd = open("a");
    let Some(pb::update::Operation::Open(terms)) = &mut odd.operation else { unreachable!() };
    terms.scale = Some(3);
    let status = ledger.submit(pb::SubmitRequest { update: Some(odd), omit_postings: false }).await;
    assert!(status.unwrap_err().message().contains("has 2 decimal places in ISO 4217"));

    let too_many =
        pb::SubmitBatchRequest { updates: vec![open("a"); 10_001], omit_postings: false };
    assert_eq!(ledger.submit_batch(too_many).await.unwrap_err().code(), Code::InvalidArgument);
    assert_eq!(
        ledger.submit(pb::SubmitRequest::default()).await.unwrap_err().code(),
        Code::InvalidArgument
    );
    assert_eq!(cluster["sf"].status()["applied"], 0);
}

#[tokio::test]
async fn a_stream_ends_at_its_first_invalid_request() {
    let cluster = Cluster::start(&["sf"]);
    let mut ledger = LedgerServiceClient::new(channel(&cluster["sf"]));
    let requests = [vec!["a", "b"], vec![], vec!["a"], vec![""], vec!["c"]].map(|names| {
        pb::SubmitStreamRequest {
            packed: None,
            updates: names.into_iter().map(open).collect(),
            omit_postings: false,
        }
    });
    let mut responses = ledger.submit_stream(stream::iter(requests)).await.unwrap().into_inner();
    for indexes in [&[1, 2][..], &[], &[1]] {
        let receipts = responses.message().await.unwrap().unwrap().receipts;
        assert_eq!(receipts.iter().map(|receipt| receipt.index).collect::<Vec<_>>(), indexes);
    }
    assert_eq!(responses.message().await.unwrap_err().code(), Code::InvalidArgument);
    assert_eq!(cluster.agreed_log().len(), 2);
}

#[tokio::test]
async fn each_request_of_a_stream_gets_the_postings_that_it_asks_for() {
    let cluster = Cluster::start(&["sf"]);
    cluster["sf"].run("open a --currency USD").ok();
    let request = |(number, omit_postings): (u64, bool)| {
        let deposit = pb::Deposit { account: "a".into(), amount: "1".into(), currency: "".into() };
        let operation = Some(pb::update::Operation::Deposit(deposit));
        let update =
            pb::Update { id: format!("d{}", number % 600), operation, ..Default::default() };
        pb::SubmitStreamRequest { updates: vec![update], omit_postings, packed: None }
    };
    // Far more requests wait than the server merges at a time, and the last hundred are repeats.
    let sent: Vec<_> = (0..700).map(|number| (number, number % 350 < 300)).collect();
    let mut ledger = LedgerServiceClient::new(channel(&cluster["sf"]));
    let responses = ledger.submit_stream(stream::iter(sent.clone()).map(request)).await.unwrap();
    let responses: Vec<_> = responses.into_inner().try_collect().await.unwrap();

    assert_eq!(responses.len(), sent.len());
    for ((number, omits), response) in sent.into_iter().zip(responses) {
        let [receipt] = &response.receipts[..] else { panic!("{response:?}") };
        assert_eq!((receipt.index, receipt.repeated), (2 + number % 600, number >= 600));
        let counts = (receipt.postings.len(), receipt.omitted_postings);
        assert_eq!(counts, if omits { (0, 2) } else { (2, 0) });
    }
}

#[tokio::test]
async fn lists_come_in_pages_and_entries_can_be_looked_up() {
    let mut cluster = Cluster::start(&["sf"]);
    let names: Vec<_> = (0..250).map(|number| format!("a{number:03}")).collect();
    let updates = names.iter().map(|name| open(name)).collect();
    LedgerServiceClient::new(channel(&cluster["sf"]))
        .submit_batch(pb::SubmitBatchRequest { updates, omit_postings: false })
        .await
        .unwrap();
    // From here on, history comes from the index on disk.
    cluster["sf"].stop();
    cluster.start_all();
    let mut ledger = LedgerServiceClient::new(channel(&cluster["sf"]));

    let (mut listed, mut page_token) = (Vec::new(), String::new());
    for _ in 0..3 {
        let request = pb::ListAccountsRequest { page_size: 84, page_token, ..Default::default() };
        let page = ledger.list_accounts(request).await.unwrap().into_inner();
        listed.extend(page.accounts.into_iter().map(|account| account.account));
        page_token = page.next_page_token;
    }
    assert_eq!((&listed[2..], &*page_token), (&names[..], ""));

    let request = pb::ListEntriesRequest { from_index: 60, page_size: 100, ..Default::default() };
    let page = ledger.list_entries(request).await.unwrap().into_inner();
    assert!(page.entries.iter().map(|entry| entry.index).eq(60..160) && page.applied == 250);

    let mut look_up = async |key| {
        let key = Some(pb::EntryKey { key: Some(key) });
        ledger.get_entry(pb::GetEntryRequest { key, consistency: None }).await
    };
    for key in [Key::Index(130), Key::Id("open-a129".into())] {
        assert_eq!(look_up(key).await.unwrap().into_inner().entry.unwrap(), page.entries[70]);
    }
    for key in [Key::Index(0), Key::Index(251), Key::Id("open-b".into())] {
        assert_eq!(
            reason(&look_up(key).await.unwrap_err()),
            (Code::NotFound, "NO_SUCH_ENTRY".into())
        );
    }
}

#[tokio::test]
async fn health_tells_alive_from_ready() {
    let get = |node: &Node, path: &str| {
        let (mut socket, mut answer) =
            (TcpStream::connect(node.address(2)).unwrap(), String::new());
        write!(socket, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
        socket.read_to_string(&mut answer).unwrap();
        answer.split(' ').nth(1).unwrap().to_owned()
    };
    let mut cluster = Cluster::init(&["sf", "ny"]);
    cluster["sf"].start();
    cluster["sf"].status();
    let mut health = HealthClient::new(channel(&cluster["sf"]));
    let mut changes = health.watch(HealthCheckRequest::default()).await.unwrap().into_inner();
    assert_eq!(changes.try_next().await.unwrap().unwrap().status(), ServingStatus::NotServing);
    assert_eq!([get(&cluster["sf"], "/healthz"), get(&cluster["sf"], "/readyz")], ["200", "503"]);

    cluster.start_all();
    let change = tokio::time::timeout(PATIENCE, changes.try_next()).await.unwrap();
    assert_eq!(change.unwrap().unwrap().status(), ServingStatus::Serving);
    eventually("sf is ready", || get(&cluster["sf"], "/readyz") == "200");
    for service in ["lockstep.v1.LedgerService", "lockstep.v1.ClusterService"] {
        let mut changes =
            health.watch(HealthCheckRequest { service: service.into() }).await.unwrap();
        while changes.get_mut().try_next().await.unwrap().unwrap().status()
            != ServingStatus::Serving
        {}
    }
}

macro_rules! reflection_test {
    ($name:ident, $version:ident) => {
        #[tokio::test]
        async fn $name() {
            use tonic_reflection::pb::$version::{
                self as pb, server_reflection_request::MessageRequest,
            };
            let cluster = Cluster::start(&["sf"]);
            let mut client =
                pb::server_reflection_client::ServerReflectionClient::new(channel(&cluster["sf"]));
            let message_request = Some(MessageRequest::ListServices(String::new()));
            let request = pb::ServerReflectionRequest { host: String::new(), message_request };
            let mut answers =
                client.server_reflection_info(stream::iter([request])).await.unwrap().into_inner();
            let listed = format!("{:?}", answers.message().await.unwrap());
            assert!(
                listed.contains("lockstep.v1.LedgerService") && !listed.contains("Peer"),
                "{listed}"
            );
        }
    };
}

reflection_test!(reflection_v1_lists_the_client_api, v1);
reflection_test!(reflection_v1alpha_lists_the_client_api, v1alpha);
