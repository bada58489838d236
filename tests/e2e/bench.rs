//! The benchmark command. These tests check what it counts, and never how long it takes.

use serde_json::Value;

use crate::harness::Cluster;

const ACCOUNTS: u64 = 10_000;

#[test]
fn each_way_of_sending_counts_what_the_ledger_applied() {
    let cluster = Cluster::start(&["sf", "ny"]);
    let ways = [
        "--batch 7 --ids random --postings",
        "--batch 30 --packed",
        "--batch 20 --packed --stream --in-flight 1",
        "--batch 1 --stream --hot-account --rate 5000",
    ];
    for (way, runs) in ways.into_iter().zip(1..) {
        let report = cluster["ny"].run(&format!("bench --transfers 100 {way} --json")).json();
        assert_eq!([&report["applied"], &report["rejected"]], [100, 0]);
        assert!(["per_second", "p50_ms", "p99_ms"].iter().all(|key| report[key].is_number()));
        assert_eq!(cluster["ny"].status()["applied"], runs * (ACCOUNTS + 100));
    }

    let last = cluster["ny"].run(&format!("log --from {} --json", 4 * ACCOUNTS + 301)).lines();
    let is_hot = |line: &Value| line["to"].as_str().unwrap().ends_with(":0000");
    assert_eq!(last.iter().filter(|line| is_hot(line)).count(), 100);
}

#[test]
fn a_named_benchmark_goes_on_with_its_accounts() {
    let cluster = Cluster::start(&["sf"]);
    let bench = |flags: &str| cluster["sf"].run(&format!("bench --name x --transfers 500 {flags}"));
    bench("--accounts 30 --holds 4").ok();
    bench("--accounts 40").ok();
    assert_eq!(cluster["sf"].status()["applied"], 40 + 4 + 1000);
    let accounts = cluster["sf"].run("accounts --json").lines();
    assert_eq!(accounts.iter().filter(|it| it["balance"] != "0.00").count(), 40);
    bench("--accounts 20").fails(1, "give another --name");
}
