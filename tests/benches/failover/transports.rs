//! Unary transfers as gRPC and as JSON, from clients that are alike in all else.

use std::time::{Duration, Instant};

use futures::future::join_all;
use lockstep_client::new_id;
use lockstep_proto::pb;
use lockstep_proto::pb::ledger_service_client::LedgerServiceClient;
use tokio::runtime::Builder;
use tonic::transport::Channel;

use crate::bank::{ACCOUNTS, assert_one_digest, bank};
use crate::e2e::harness::{Web, channel};

const IN_FLIGHT: u64 = 256;
const ROUND: Duration = Duration::from_secs(3);
const WAYS: [(&str, Way); 3] =
    [("gRPC", Way::Grpc), ("JSON over HTTP/2", Way::Http2), ("JSON over HTTP/1.1", Way::Http1)];

/// With HTTP/1.1, each call in flight has a connection of its own. The others share one.
#[derive(Clone, Copy)]
enum Way {
    Grpc,
    Http2,
    Http1,
}

pub(crate) fn compare(rounds: usize) {
    let (cluster, runtime) =
        (bank(&[]), Builder::new_current_thread().enable_all().build().unwrap());
    let rate = |(_, way)| {
        let (before, began) = (cluster["sf"].status()["applied"].as_u64().unwrap(), Instant::now());
        let count: u64 = runtime.block_on(async {
            let (address, shared) =
                (&cluster["sf"].endpoint, channel(&cluster["sf"].endpoint, None));
            let clients = (0..IN_FLIGHT).map(|number| {
                tokio::spawn(pay(way, (address.clone(), shared.clone()), number, began + ROUND))
            });
            join_all(clients).await.into_iter().map(Result::unwrap).sum()
        });
        let took = began.elapsed();
        assert_eq!(cluster["sf"].status()["applied"], before + count);
        count * 1000 / took.as_millis() as u64
    };
    let rates = Vec::from_iter((0..rounds).map(|_| WAYS.map(rate)));
    let spread = |mut values: Vec<u64>| {
        values.sort_unstable();
        format!("{} ({} to {})", values[values.len() / 2], values[0], values[values.len() - 1])
    };
    for (at, (name, _)) in WAYS.iter().enumerate() {
        let own = spread(rates.iter().map(|round| round[at]).collect());
        let share = spread(rates.iter().map(|round| 100 * round[at] / round[0]).collect());
        println!(
            "{name}: {own} a second, which is {share} percent of gRPC's rate in the same round"
        );
    }
    assert_one_digest(&cluster);
}

/// Makes one transfer after another, and gives how many it has made.
async fn pay(way: Way, (address, shared): (String, Channel), number: u64, end: Instant) -> u64 {
    let mut grpc = LedgerServiceClient::new(shared.clone());
    let mut web = match way {
        Way::Grpc => None,
        Way::Http2 => Some(Web::Http2(shared)),
        Way::Http1 => Some(Web::connect(&address).await),
    };
    let mut count = 0;
    while Instant::now() < end {
        let (id, [account, to]) = (
            new_id().to_string(),
            [0, 1].map(|step| format!("a{}", (number * 39 + count + step) % ACCOUNTS)),
        );
        if let Some(web) = &mut web {
            let body = format!(
                r#"{{"id":"{id}","transfer":{{"account":"{account}","to":"{to}","amount":"1.25"}}}}"#
            );
            let answer = web.send("POST /v1/updates?omitPostings=true", &[], body).await;
            assert_eq!(answer.json().await["receipt"]["outcome"], "OUTCOME_APPLIED");
        } else {
            let transfer =
                pb::Transfer { account, to, amount: "1.25".into(), ..Default::default() };
            let update = pb::Update {
                id,
                operation: Some(pb::update::Operation::Transfer(transfer)),
                ..Default::default()
            };
            let answer =
                grpc.submit(pb::SubmitRequest { update: Some(update), omit_postings: true }).await;
            assert_eq!(
                answer.unwrap().into_inner().receipt.unwrap().outcome(),
                pb::Outcome::Applied
            );
        }
        count += 1;
    }
    count
}
