//! Requests that are short, and ask for much work.

use futures::{TryStreamExt, stream};
use lockstep_client::{Client, Currency, Fence, Operation, Update};

use crate::harness::Cluster;
use crate::harness::interest_runs::{open_funded, runs, update};

/// With the ledger's own two accounts, an interest run looks at 2,000 accounts.
const ACCOUNTS: usize = 1998;

fn reversals(of: &str, count: usize) -> Vec<Update> {
    (0..count).map(|n| update(format!("undo-{of}-{n}"), Operation::reverse(of).unwrap())).collect()
}

async fn assert_refused(client: &Client, updates: &[Update], fitting: usize) {
    let error = client.submit_batch(updates).await.unwrap_err();
    assert_eq!(error.reason(), Some("TOO_LARGE"));
    assert!(error.to_string().contains(&format!("the first {fitting} updates")), "{error}");
}

#[tokio::test]
async fn a_request_for_too_many_postings_is_refused_and_nothing_of_it_is_applied() {
    let cluster = Cluster::start(&["sf", "ny"]);
    let client = cluster["sf"].client().without_postings();
    open_funded(&client, ACCOUNTS).await;
    client.submit_batch(&runs(0..1)).await.unwrap();
    let applied = cluster["sf"].status()["applied"].clone();

    assert_refused(&client, &runs(1..10_000), 501).await;
    // The interest run has a posting for each account, and one for the source of the interest.
    assert_refused(&client, &reversals("run-0", 10_000), 501).await;
    assert_refused(&client, &[runs(1..2), reversals("run-1", 9_999)].concat(), 501).await;
    assert_refused(&client, &reversals("still-on-its-way", 10_000), 502).await;
    // An interest run counts as a repeat only if an earlier update is certain to take its id. These
    // decoys are not certain to.
    let undo = |run: &Update| reversals(run.id.as_str(), 1).remove(0);
    let fenced_out = |run: &Update| {
        update(run.id.to_string(), Operation::close("a0").unwrap()).with_fence(Fence::new(7))
    };
    for decoy in [&undo as &dyn Fn(&Update) -> Update, &fenced_out] {
        let decoys = Vec::from_iter(runs(1..1001).iter().map(decoy));
        assert_refused(&client, &[decoys, runs(1..1001)].concat(), 1501).await;
    }
    assert_eq!(cluster["ny"].balance("a0"), "1001.00");
    assert_eq!(cluster["ny"].status()["applied"], applied);

    // Updates that post nothing are not counted: repeats, paid periods and second reversals.
    let paid = |n| update(format!("again-{n}"), runs(0..1).remove(0).operation);
    client.submit_batch(&Vec::from_iter((0..1000).map(paid))).await.unwrap();
    client.submit_batch(&vec![runs(0..1).remove(0); 1000]).await.unwrap();
    client.submit_batch(&reversals("run-0", 1)).await.unwrap();
    client.submit_batch(&reversals("run-0", 1000)).await.unwrap();
    assert_eq!(cluster["ny"].balance("a0"), "1000.00");
}

#[tokio::test]
async fn accounts_that_are_still_being_opened_count() {
    let mut cluster = Cluster::start(&["sf", "ny"]);
    cluster["ny"].kill();
    let client = cluster["sf"].client();
    let opens = Vec::from_iter((0..2000).map(|n| {
        let usd = Currency::new("USD", None).unwrap();
        update(format!("open-{n}"), Operation::open(&format!("a{n}"), usd, "").unwrap())
    }));
    let refused = async {
        while cluster["sf"].status()["queued_batches"] == 0 {
            tokio::task::yield_now().await;
        }
        assert_refused(&client, &runs(0..10_000), 501).await;
    };
    tokio::select! {
        answered = client.submit_batch(&opens) => panic!("{answered:?}"),
        () = refused => {}
    }
}

#[tokio::test]
async fn a_stream_of_more_runs_than_one_request_may_have_is_applied() {
    let cluster = Cluster::start(&["sf"]);
    let client = cluster["sf"].client().without_postings();
    open_funded(&client, ACCOUNTS).await;
    let receipts: Vec<_> =
        client.submit_stream(stream::iter(runs(0..510))).try_collect().await.unwrap();
    assert_eq!(receipts.iter().filter(|receipt| receipt.rejection.is_none()).count(), 510);
    assert_eq!(cluster["sf"].run("statement a7 --json").lines().len(), 511);
}
