//! A ledger with many more accounts and holds than its cache has room for.

use std::fs;

use futures::{StreamExt, stream};
use lockstep_client::{Consistency, Operation};
use serde_json::Value;

use crate::harness::interest_runs::{open_funded, update};
use crate::harness::{Cluster, Node, eventually};

/// The least cache holds about 2,000 accounts, and 600 holds.
const ACCOUNTS: usize = 11_000;
const HOLDS: usize = 1500;

/// Two replicas, of which `ny` has the least cache. Each account has 1,000.00.
fn funded() -> Cluster {
    let mut cluster = Cluster::init(&["sf", "ny"]);
    cluster["ny"].edit_config("data_dir", "cache = \"1MiB\"\ndata_dir");
    cluster.start_all();
    block_on(async { open_funded(&cluster["ny"].client(), ACCOUNTS).await });
    cluster
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Runtime::new().unwrap().block_on(work)
}

/// Holds 1.00 of every seventh account, under the ids `h0`, `h1` and so on.
fn hold(node: &Node, expires_in: Option<std::time::Duration>) {
    let hold = |number: usize| {
        let hold =
            Operation::hold(&format!("a{}", 7 * number), None, "1".parse().unwrap(), expires_in);
        update(format!("h{number}"), hold.unwrap())
    };
    let granted = block_on(async {
        let client = node.client();
        let receipts = client.submit_stream(stream::iter(0..HOLDS).map(hold));
        receipts
            .filter(|it| std::future::ready(it.as_ref().unwrap().rejection.is_none()))
            .count()
            .await
    });
    assert_eq!(granted, HOLDS);
}

#[test]
fn a_replica_with_a_small_cache_shows_the_same_books_as_one_that_has_room_for_all() {
    let mut cluster = funded();
    hold(&cluster["ny"], None);
    for line in [
        "interest-run 1% --period may --currency USD --id may",
        "capture h3",
        "release h1400",
        "reverse may --id back",
        "interest-run 2% --period june --prefix a10",
    ] {
        cluster["ny"].run(line).ok();
    }
    cluster["ny"].kill();
    cluster.start_all();
    cluster["ny"].run("interest-run 1% --period june --prefix a1").fails(1, "paid already");
    cluster["ny"].run("interest-run 0% --period may --prefix a5").ok();
    cluster["ny"].run("reverse back").fails(1, "paid already");

    let reads = ["accounts", "holds --json", "holds a14", "statement a21", "export --format jsonl"];
    let [accounts, holds, of_one, _, export] = reads.map(|line| {
        let [small, large] = ["ny", "sf"].map(|name| cluster[name].run(line).ok());
        assert!(small == large, "{line}");
        small
    });
    assert_eq!(accounts.lines().count(), 1 + 2 + ACCOUNTS);
    assert_eq!([holds.lines().count(), of_one.lines().count()], [HOLDS - 2, 2]);
    assert_eq!(["a21", "a100"].map(|name| cluster["ny"].balance(name)), ["999.00", "1020.00"]);
    let run = export.lines().find(|line| line.contains(r#""id":"may""#)).unwrap();
    let run: Value = serde_json::from_str(run).unwrap();
    assert_eq!(run["postings"].as_array().unwrap().len(), 1 + ACCOUNTS);
    assert!(run["omitted_postings"].is_null() && run["epoch"].is_number());

    cluster["ny"].stop();
    assert_eq!(cluster["ny"].verify().json()["accounts"], 2 + ACCOUNTS);
}

#[test]
fn holds_that_are_only_on_disk_expire() {
    let cluster = funded();
    hold(&cluster["ny"], Some(std::time::Duration::from_secs(1)));
    eventually("every hold has expired", || cluster["ny"].run("holds --json").ok().is_empty());
    let accounts =
        block_on(async { cluster["ny"].client().accounts(None, Consistency::Stale).await });
    assert!(accounts.unwrap().accounts.iter().all(|account| account.held.units() == 0));
}

#[test]
fn a_damaged_table_of_accounts_is_rebuilt_and_never_shows() {
    let mut cluster = funded();
    let sound = cluster["ny"].run("accounts").ok();
    cluster["ny"].stop();
    for table in fs::read_dir(cluster["ny"].data().join("index/ledger")).unwrap() {
        let path = table.unwrap().path();
        let mut bytes = fs::read(&path).unwrap();
        if !path.ends_with("checkpoint") {
            bytes.iter_mut().step_by(1000).for_each(|byte| *byte ^= 1);
            fs::write(path, bytes).unwrap();
        }
    }
    cluster["ny"].verify().fails(1, "the stored accounts are damaged");
    cluster["ny"].start();
    assert!(cluster["ny"].run("accounts").ok() == sound);
    cluster["ny"].await_log("rebuilding it from the log");
}
