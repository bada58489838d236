//! Overloads two replicas with every kind of client at once, while the third member is away.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures::{StreamExt, stream};
use lockstep_proto::pb;
use lockstep_proto::pb::ledger_service_client::LedgerServiceClient;
use tokio::runtime::Runtime;
use tokio::time::{sleep, timeout};
use tonic::Status;
use tonic::transport::Channel;

use crate::bank::{assert_one_digest, bank, transfer};
use crate::e2e::harness::{Cluster, channel};

const CONNECTIONS: usize = 8;
/// A client gives a call up after this long, and makes another.
const PATIENCE: Duration = Duration::from_secs(5);
const BACKOFF: Duration = Duration::from_millis(500);

#[derive(Clone, Copy)]
enum Kind {
    Single,
    LargestBatch,
    Stream,
    Read,
    UnreadFeed,
}

/// How many clients of each kind share one connection.
const CROWD: [(Kind, usize); 5] = [
    (Kind::Single, 600),
    (Kind::LargestBatch, 2),
    (Kind::Stream, 40),
    (Kind::Read, 300),
    (Kind::UnreadFeed, 20),
];

fn updates(count: u64, memo_bytes: usize) -> Vec<pb::Update> {
    let update = |n| pb::Update { memo: "m".repeat(memo_bytes), ..(&transfer(n)).into() };
    (0..count).map(update).collect()
}

async fn call(kind: Kind, mut ledger: LedgerServiceClient<Channel>) -> Result<(), Status> {
    match kind {
        Kind::Single => ledger
            .submit(pb::SubmitRequest { update: updates(1, 0).pop(), omit_postings: false })
            .await
            .map(drop),
        Kind::LargestBatch => ledger
            .submit_batch(pb::SubmitBatchRequest {
                updates: updates(7_000, 512),
                omit_postings: false,
            })
            .await
            .map(drop),
        Kind::Stream => {
            let requests = stream::repeat_with(|| pb::SubmitStreamRequest {
                packed: None,
                updates: updates(500, 100),
                omit_postings: false,
            });
            ledger.submit_stream(requests).await?.into_inner().next().await.transpose().map(drop)
        }
        Kind::Read => ledger.list_accounts(pb::ListAccountsRequest::default()).await.map(drop),
        Kind::UnreadFeed => {
            let _unread = ledger.watch_entries(pb::WatchEntriesRequest::default()).await?;
            std::future::pending().await
        }
    }
}

pub(crate) fn run(seconds: u64) {
    let mut cluster = bank(&[]);
    cluster["ldn"].kill();
    let (runtime, ends) = (Runtime::new().unwrap(), Arc::new(Mutex::new(BTreeMap::new())));
    for site in ["sf", "ny"].into_iter().cycle().take(2 * CONNECTIONS) {
        let ledger = runtime.block_on(async { channel(&cluster[site].endpoint, None) });
        for kind in CROWD.into_iter().flat_map(|(kind, count)| vec![kind; count]) {
            let (ledger, ends) = (LedgerServiceClient::new(ledger.clone()), ends.clone());
            runtime.spawn(async move {
                loop {
                    let end = timeout(PATIENCE, call(kind, ledger.clone())).await;
                    let end = end.map_or("GivenUp".into(), |end| {
                        format!("{:?}", end.map_err(|it| it.code()))
                    });
                    *ends.lock().unwrap().entry(end).or_insert(0u64) += 1;
                    sleep(BACKOFF).await;
                }
            });
        }
    }
    let peaks = |cluster: &Cluster| ["sf", "ny"].map(|site| cluster[site].peak_mib());
    for quarter in 1..=4 {
        std::thread::sleep(Duration::from_secs(seconds) / 4);
        let began = Instant::now();
        cluster["sf"].run("balance a0 --stale").ok();
        let (elapsed, read) = (seconds * quarter / 4, began.elapsed());
        println!(
            "after {elapsed} s: peaks of {:?} MiB; a stale read took {read:.0?}",
            peaks(&cluster)
        );
    }
    println!("calls ended so: {:?}", ends.lock().unwrap());
    drop(runtime);

    let began = Instant::now();
    cluster["ldn"].start();
    cluster["sf"].run("deposit a0 1").ok();
    println!(
        "a write went through {:.1?} after ldn's start; peaks of {:?} MiB",
        began.elapsed(),
        peaks(&cluster)
    );
    assert_one_digest(&cluster);
}
