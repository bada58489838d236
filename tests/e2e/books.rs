//! Transactions, holds, reversals, interest runs and statements, across sites.

use std::process::Stdio;

use futures::{TryStreamExt, stream};
use lockstep_client::{
    Consistency, Currency, ErrorKind, Kind, Operation, Side, StatementFilter, Update, new_id,
};
use serde_json::{Value, json};

use crate::harness::{Cluster, Exit, Node, eventually};

pub(crate) fn bank(sites: &[&str], lines: &[&str]) -> Cluster {
    let cluster = Cluster::start(sites);
    lines.iter().for_each(|line| _ = cluster.nodes[0].run(line).ok());
    cluster
}

/// Runs `line` this many times at once, at the sites in turn, and gives the reasons of the refusals.
fn race(cluster: &Cluster, times: usize, line: &str) -> Vec<Value> {
    let start = |node: &Node| {
        node.command(line)
            .arg("--json")
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap()
    };
    let racers: Vec<_> = cluster.nodes.iter().cycle().take(times).map(start).collect();
    let ends = racers.into_iter().map(|racer| Exit::from(racer.wait_with_output().unwrap()));
    let receipts = ends.map(|end| serde_json::from_str::<Value>(&end.stdout).unwrap());
    receipts.filter_map(|receipt| receipt.get("reason").cloned()).collect()
}

pub(crate) fn column(node: &Node, line: &str, key: &str) -> Value {
    node.run(&format!("{line} --json")).lines().iter().map(|line| line[key].clone()).collect()
}

#[test]
fn whichever_sites_are_asked_money_is_held_reversed_and_paid_once() {
    let cluster = bank(
        &["sf", "ny", "ldn"],
        &[
            "open a --currency USD",
            "deposit a 5,000.00",
            "open b --currency USD",
            "deposit b 100 --id pay",
            "deposit b 900",
        ],
    );
    assert_eq!(race(&cluster, 6, "hold a 1000"), ["INSUFFICIENT_FUNDS"]);
    assert_eq!(
        cluster["ny"].run("balance a").ok(),
        "5000.00 USD posted, 5000.00 held, 0.00 available\n"
    );
    assert_eq!(race(&cluster, 3, "reverse pay"), ["ALREADY_REVERSED"; 2]);
    assert_eq!(
        race(&cluster, 3, "interest-run 1% --period 2026-11 --currency USD"),
        ["PERIOD_PAID"; 2]
    );
    assert_eq!([cluster["ldn"].balance("a"), cluster["ldn"].balance("b")], ["5050.00", "909.00"]);
    cluster.agreed_log();
}

#[test]
fn a_hold_expires_by_one_entry_even_if_every_replica_was_down_meanwhile() {
    let mut cluster = bank(
        &["sf", "ny"],
        &[
            "open a --currency USD",
            "open b --currency USD",
            "deposit a 10",
            "hold a 4 --to b --id long",
            "hold a 6 --expires-in 500ms --id short",
        ],
    );
    cluster.nodes.iter_mut().for_each(Node::kill);
    cluster.start_all();
    eventually("it has expired", || column(&cluster["ny"], "holds a", "id") == json!(["long"]));
    cluster["sf"].run("capture short").fails(1, "short is no open hold");
    cluster["ny"].run("capture long 1,50").ok();
    assert_eq!(cluster["sf"].run("balance a").ok(), "8.50 USD\n");

    let log = cluster.agreed_log();
    assert_eq!(
        (log.len(), &log[5]["kind"], &log[5]["hold"]),
        (8, &json!("expire"), &json!("short"))
    );
    assert!(log[5]["time"].as_str() >= log[4]["expires"].as_str());
}

#[tokio::test]
async fn no_client_can_expire_a_hold() {
    let cluster = bank(&["sf"], &["open a --currency USD --overdraft 5", "hold a 5 --id h"]);
    let expiry = Update::new(new_id(), Operation::expire("h").unwrap());
    assert_eq!(
        cluster["sf"].client().submit(&expiry).await.unwrap_err().kind(),
        ErrorKind::Invalid
    );
}

#[test]
fn an_account_is_exchanged_from_limited_and_closed_and_its_statement_stays() {
    let cluster = bank(
        &["sf"],
        &[
            "open Zoe\u{308} --currency USD",
            "open euros --currency EUR",
            "open fx:usd --currency USD",
            "open fx:eur --currency EUR --overdraft unlimited",
            "overdraft Zoë 110",
            "transact Zoë=-100 fx:usd=108.50 fx:eur=-92EUR euros=92 Zoë=-8.50 --id swap",
        ],
    );
    let sf = &cluster["sf"];
    sf.run("overdraft Zoë 0").fails(1, "already uses more");
    sf.run("close Zoë").fails(1, "has a balance");
    sf.run("reverse swap --id undo --memo sorry").ok();
    sf.run("close Zoe\u{308}").ok();
    sf.run("deposit Zoë 1").fails(1, "is closed");

    let lines = sf.run("statement Zoë --json").lines();
    let brief =
        lines.iter().map(|line| json!([line["id"], line["amount"], line["balance"], line["memo"]]));
    assert!(brief.eq([
        json!(["swap", "-108.50", "-108.50", ""]),
        json!(["undo", "108.50", "0.00", "sorry"])
    ]));
    for (moment, balance) in
        [("index 5", "0.00"), ("index 8", "-108.50"), ("time 2001-01-01", "0.00")]
    {
        assert_eq!(sf.run(&format!("balance Zoë --at-{moment}")).ok(), format!("{balance} USD\n"));
    }
    let swapped = lines[0]["time"].as_str().unwrap();
    assert_eq!(sf.run(&format!("balance euros --at-time {swapped}")).ok(), "92.00 EUR\n");
    assert_eq!(column(sf, &format!("statement euros --until {swapped}"), "id"), json!(["swap"]));
    sf.run("statement Zoë --newest-first --limit 1").fails(0, "Go on with --to 6");
}

#[tokio::test]
async fn a_statement_keeps_its_filters_across_pages_replicas_and_restarts() {
    let mut cluster = bank(&["sf", "ny"], &["open a --currency JPY", "open b --currency JPY"]);
    let (mut credits, mut balance) = (Vec::new(), 0);
    for round in 0..3 {
        let updates = (300 * round..300 * (round + 1)).map(|n: i128| {
            let (operation, change) = match n % 3 {
                0 => (Operation::deposit("a", "5".parse().unwrap()), 5),
                1 => (Operation::transfer("a", "b", "3".parse().unwrap()), -3),
                _ => (Operation::transfer("b", "a", "1".parse().unwrap()), 1),
            };
            balance += change;
            credits.extend((change == 1).then_some((n as u64 + 3, balance)));
            Update::new(new_id(), operation.unwrap())
        });
        let _ = cluster["sf"].client().submit_batch(&updates.collect::<Vec<_>>()).await.unwrap();
        // Stopping ny moves its history so far into the index, while sf keeps all of it in memory.
        if round < 2 {
            cluster["ny"].stop();
            cluster.start_all();
        }
    }

    let (mut filter, clients) =
        (StatementFilter::default(), [cluster["sf"].client(), cluster["ny"].client()]);
    (filter.kinds, filter.side, filter.page_size) =
        (vec![Kind::Transfer], Some(Side::Credit), Some(7));
    (filter.from_index, filter.to_index) = (Some(credits[10].0), Some(credits[290].0));
    for newest_first in [false, true] {
        let (mut found, mut next) = (Vec::new(), None::<String>);
        filter.newest_first = newest_first;
        for client in clients.iter().cycle() {
            let page = client
                .statement("a", &filter, next.as_deref(), Consistency::Linearizable)
                .await
                .unwrap();
            found.extend(page.lines.iter().map(|line| (line.index, line.balance.units())));
            let Some(token) = page.next else { break };
            let other = client.statement("b", &filter, Some(&token), Consistency::Stale).await;
            assert_eq!(other.unwrap_err().kind(), ErrorKind::Invalid);
            next = Some(token);
        }
        if newest_first {
            found.reverse();
        }
        assert_eq!(found, credits[10..=290]);
    }
}

#[tokio::test]
async fn a_run_over_more_accounts_than_an_entry_shows_is_exported_and_reversed_whole() {
    let mut cluster = Cluster::start(&["sf"]);
    let open_and_fund = |n| {
        let (name, usd) = (format!("s:{n:04}"), Currency::new("USD", None).unwrap());
        [Operation::open(&name, usd, ""), Operation::deposit(&name, "200".parse().unwrap())]
    };
    let updates = (0..5000).flat_map(open_and_fund).map(|it| Update::new(new_id(), it.unwrap()));
    let receipts = cluster["sf"].client().submit_stream(stream::iter(updates));
    receipts.try_for_each(async |_| Ok(())).await.unwrap();
    let shown = cluster["sf"].run("interest-run 0.5% --period may --prefix s: --id run").ok();
    assert!(
        shown.ends_with("@interest:USD changed by -5000.00 USD\n5000 other accounts changed\n"),
        "{shown}"
    );

    cluster["sf"].stop();
    cluster.start_all();
    let sf = &cluster["sf"];
    let run = sf.client().entry(&"run".parse().unwrap(), Consistency::Stale).await.unwrap().update;
    let repeats = sf.client().submit_batch(&vec![run.unwrap(); 200]).await.unwrap();
    let shown = [&repeats[0], &repeats[199]].map(|it| (it.postings.len(), it.omitted_postings));
    assert_eq!(shown, [(256, 4745), (2, 4999)], "a small request gets no huge answer");
    assert_eq!(sf.run("reverse run --json").json()["omitted_postings"], 5001 - 256);
    assert_eq!(column(sf, "statement s:4999", "balance"), json!(["200.00", "201.00", "200.00"]));
    let exported = sf.run("export --format jsonl").lines();
    let postings = exported[10_000]["postings"].as_array().unwrap();
    assert!(
        postings[1..]
            .iter()
            .map(|it| it["account"].clone())
            .eq((0..5000).map(|n| format!("s:{n:04}")))
    );
    cluster["sf"].stop();
    cluster["sf"].verify().ok();
}
