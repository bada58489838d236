//! The command line: output, JSON and exit statuses.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::harness::{Cluster, Exit, free_endpoint, lockstep};

fn bank() -> Cluster {
    let cluster = Cluster::start(&["sf"]);
    for line in ["open alice --currency USD", "open bob --currency USD --overdraft 500.00"] {
        cluster["sf"].run(line).ok();
    }
    cluster
}

#[test]
fn a_days_banking_reads_well() {
    let sf = &bank()["sf"];
    assert_eq!(
        sf.run("deposit alice 100.00 --id pay").ok(),
        "applied: deposit 100.00 to alice (index 3, id pay)\nalice has 100.00 USD\n"
    );
    for line in
        ["withdraw alice 20", "transfer alice bob 5.25", "interest alice 1%", "interest bob -4%"]
    {
        sf.run(line).ok();
    }
    assert_eq!(
        sf.run("accounts").ok(),
        "ACCOUNT        BALANCE  AVAILABLE  CURRENCY  OVERDRAFT\n\
         @cash:USD       -80.00     -80.00  USD       unlimited\n\
         @interest:USD    -0.54      -0.54  USD       unlimited\n\
         alice            75.50      75.50  USD            0.00\n\
         bob               5.04       5.04  USD          500.00\n"
    );
    assert!(sf.run("lookup pay").ok().contains("deposit 100.00 to alice"));
}

#[test]
fn json_has_the_promised_fields() {
    let sf = &bank()["sf"];
    let receipt = sf.run("--json transfer bob alice 7 --id rent --memo june").json();
    assert_eq!(
        (&receipt["id"], &receipt["index"], &receipt["outcome"]),
        (&json!("rent"), &json!(3), &json!("applied"))
    );
    assert_eq!(
        sf.run("balance bob --json").json(),
        json!({
            "account": "bob", "currency": "USD",
            "balance": "-7.00", "held": "0.00", "available": "-7.00",
            "overdraft": "500.00", "closed": false, "applied": 3,
        })
    );
    let log = sf.run("log --from 3 --json").lines();
    assert_eq!(
        log,
        [json!({
            "index": 3, "id": "rent", "kind": "transfer", "outcome": "applied", "memo": "june",
            "account": "bob", "to": "alice", "amount": "7.00", "currency": "USD",
            "postings": receipt["postings"], "time": log[0]["time"].as_str().unwrap(),
            "date": log[0]["time"].as_str().unwrap()[..10],
            "origin": "sf", "lamport": 3, "vector": { "sf": 3 }, "epoch": 1,
        })]
    );
    let status = sf.status();
    let fields =
        ["name", "applied", "epoch", "members", "waiting_for"].map(|key| status[key].clone());
    assert_eq!(json!(fields), json!(["sf", 3, 1, ["sf"], []]));
    assert_eq!(status["digest"].as_str().unwrap().len(), 64);
}

#[test]
fn a_rejection_is_remembered_like_any_other_result() {
    let sf = &bank()["sf"];
    let first = sf.run("withdraw alice 5 --id cash --json").fails(1, "insufficient funds");
    assert_eq!(serde_json::from_str::<Value>(&first.stdout).unwrap()["outcome"], "rejected");
    sf.run("deposit alice 100 --id pay").ok();

    sf.run("withdraw alice 5.00 --id cash").fails(1, "alice has 0.00 USD available");
    assert!(sf.run("deposit alice 100.00 --id pay").ok().starts_with("already applied"));
    sf.run("deposit alice 7 --id pay").fails(1, "To try afresh, give a new one");
    sf.run("deposit alice 101 --id pay").fails(1, "belongs to a different update, at index 4");
    assert_eq!((sf.run("log --json").lines().len(), sf.balance("alice")), (4, json!("100.00")));
}

#[test]
fn each_kind_of_failure_has_its_exit_status() {
    let sf = &bank()["sf"];
    for (line, message) in [
        ("deposit alice 0", "above zero"),
        ("deposit alice -5", "above zero"),
        ("deposit alice 1e3", "not a plain decimal"),
        ("deposit alice 1,000", "write 1000 or 1.000"),
        ("deposit alice 1 --id @expire:1", "the ledger's own ids"),
        ("interest alice 0.01", "ambiguous"),
        ("open carol --currency DOGE", "give its scale"),
        ("deposit alice", "required"),
        ("balance alice --stale --after 1", "cannot be used with"),
        ("status --endpoint nonsense", "not HOST:PORT"),
    ] {
        sf.run(line).fails(2, message);
    }
    assert_eq!(sf.status()["applied"], 2, "none of those was submitted");

    sf.run("deposit alice 1.001").fails(1, "too many decimal places");
    sf.run("deposit alice 1 --currency EUR").fails(1, "currencies differ");
    sf.run("balance carol").fails(1, "there is no account carol");
    sf.run("lookup nothing").fails(1, "there is no entry with id nothing");
    sf.run("balance alice --after 99 --timeout 2s").fails(3, "only up to index 4");
    let nowhere = format!("deposit alice 1 --id k --timeout 1s --endpoint {}", free_endpoint());
    sf.run(&nowhere).fails(3, "Connection refused").fails(3, "--id k");
}

#[test]
fn a_followed_log_carries_on_across_a_restart() {
    let mut cluster = bank();
    let mut follower = cluster["sf"]
        .command("log --from 2 --follow --json")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(follower.stdout.take().unwrap()).lines();
    let mut next_index =
        || serde_json::from_str::<Value>(&lines.next().unwrap().unwrap()).unwrap()["index"].clone();
    assert_eq!(next_index(), 2);

    cluster["sf"].stop();
    cluster.start_all();
    cluster["sf"].run("deposit alice 1").ok();
    assert_eq!(next_index(), 3);
    follower.kill().unwrap();
    follower.wait().unwrap();
}

#[test]
fn init_overwrites_nothing_and_serve_names_a_wrong_key() {
    let cluster = Cluster::init(&["sf"]);
    let mut again = lockstep();
    again.arg("init").arg(cluster.root.path()).args(["--replica", "sf=127.0.0.1:7100"]);
    Exit::of(&mut again).fails(2, "exists already");

    cluster["sf"].edit_config("# ack_window", "ack_windoe");
    Exit::of(&mut cluster["sf"].serve()).fails(2, "ack_windoe");
}
