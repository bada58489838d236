//! Data directories that are put back from volume snapshots.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::harness::{Cluster, Flow, Node, Proxy, copy_folder, eventually};

const SITES: [&str; 3] = ["sf", "ny", "ldn"];
const PAIR: [&str; 3] = ["sf", "ny", "witness"];

/// Kills a node, and copies its directory.
fn snapshot(node: &mut Node, label: &str) -> PathBuf {
    node.kill();
    let copy = node.config.with_file_name(label);
    copy_folder(&node.data(), &copy);
    copy
}

fn put_back(node: &mut Node, copy: &Path) {
    node.wipe();
    copy_folder(copy, &node.data());
}

fn outcomes(log: &[Value]) -> Value {
    log.iter().map(|line| json!([line["id"], line["outcome"]])).collect()
}

/// sf stamps a withdrawal that it never sends. sf is put back to a snapshot from before that, and ny
/// spends the same money. Then sf is put back to the newer snapshot, which has the withdrawal.
fn revive_an_unsent_withdrawal(names: &[&str], flags: &[&str], restarts_all: bool) {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let mut cluster = Cluster::init_with(names, flags);
    let proxies = runtime.block_on(Proxy::on_every_link(&cluster));
    cluster.start_all();
    cluster["sf"].run("open a --currency USD --id open").ok();
    cluster["sf"].run("deposit a 100 --id pay").ok();
    let older = snapshot(&mut cluster["sf"], "older");
    cluster.start_all();

    proxies.iter().for_each(|proxy| proxy.set(Flow::Broken));
    eventually("sf has stamped the withdrawal", || {
        cluster["sf"].run("withdraw a 100 --id unsent --timeout 300ms").fails(3, "no answer");
        cluster["sf"].status()["queued_batches"] != 0
    });
    let newer = snapshot(&mut cluster["sf"], "newer");
    put_back(&mut cluster["sf"], &older);
    proxies.iter().for_each(|proxy| proxy.set(Flow::Open));
    cluster.start_all();
    cluster["ny"].run("withdraw a 100 --id confirmed").ok();

    if restarts_all {
        cluster.nodes.iter_mut().for_each(Node::kill);
    }
    put_back(&mut cluster["sf"], &newer);
    cluster.start_all();
    assert_eq!(
        outcomes(&cluster.agreed_log()),
        json!([["open", "applied"], ["pay", "applied"], ["confirmed", "applied"]])
    );
    cluster["sf"].run("withdraw a 100 --id unsent").fails(1, "insufficient funds");
}

#[test]
fn a_newer_copy_with_an_unsent_batch_changes_no_answer_after_a_restart_of_all() {
    revive_an_unsent_withdrawal(&SITES, &[], true);
}

#[test]
fn a_newer_copy_with_an_unsent_batch_does_not_stop_the_healthy_replica() {
    revive_an_unsent_withdrawal(&PAIR, &["--failover=1h"], false);
}

/// A stopped cluster whose nodes have been put back to after one, two and three deposits.
fn put_back_to_three_ages(grace: &str) -> Cluster {
    let mut cluster = Cluster::init_with(&SITES, &["--failover=200ms"]);
    for node in &cluster.nodes {
        node.edit_config("failover =", &format!("start_grace = \"{grace}\"\nfailover ="));
    }
    cluster.start_all();
    cluster["sf"].run("open a --currency USD").ok();
    let copies = SITES.map(|name| {
        cluster[name].run("deposit a 1").ok();
        let copy = snapshot(&mut cluster[name], "copy");
        // The others go on without this node, and take it back. So the snapshots differ in their
        // votes too.
        let other = cluster.nodes.iter().find(|node| node.name != name).unwrap();
        other.run("balance a").ok();
        cluster.start_all();
        copy
    });
    cluster.nodes.iter_mut().zip(&copies).for_each(|(node, copy)| put_back(node, copy));
    cluster
}

#[test]
fn the_newest_of_three_snapshots_wins_even_if_it_starts_last() {
    let mut cluster = put_back_to_three_ages("1h");
    cluster["sf"].start();
    cluster["ny"].start();
    cluster["sf"].run("deposit a 10 --id early --timeout 3s").fails(3, "no answer");
    cluster["ny"].run("balance a --timeout 1s").fails(3, "no answer");

    cluster.start_all();
    cluster["sf"].run("deposit a 10 --id early").ok();
    assert_eq!((cluster.agreed_log().len(), cluster["ldn"].balance("a")), (5, json!("13.00")));
}

#[test]
fn past_the_grace_two_histories_arise_and_both_stop_when_they_meet() {
    let mut cluster = put_back_to_three_ages("0s");
    cluster["sf"].start();
    cluster["ny"].start();
    for _ in 0..2 {
        cluster["sf"].run("deposit a 10").ok();
    }
    cluster["ldn"].start();
    for node in &mut cluster.nodes {
        let said = node.exit();
        let said = said.stderr.rsplit_once("error: ").filter(|_| said.code == 1).unwrap().1;
        assert!(said.contains("two histories") || said.contains("diverged"), "{said}");
    }
    let kept = |name: &str| {
        let found = cluster[name].verify().json();
        found["applied"].as_u64().unwrap() + found["queued_batches"].as_u64().unwrap()
    };
    assert_eq!(SITES.map(kept), [5, 5, 4]);

    // The operator chooses a side, and resets one of its replicas.
    cluster["ldn"].reset(&["--force"]).ok();
    cluster["ldn"].start();
    assert_eq!(cluster["ldn"].balance("a"), "3.00");
}

#[test]
fn a_restart_does_not_wait_for_a_node_that_is_no_member() {
    let mut cluster = Cluster::init(&PAIR);
    for node in &cluster.nodes {
        node.edit_config("[listen]", "start_grace = \"1h\"\n[listen]");
    }
    cluster.start_all();
    cluster["witness"].kill();
    cluster["sf"].kill();
    cluster["sf"].start();
    cluster["sf"].run("open a --currency USD").ok();

    // If no node has stayed up, both replicas might be old snapshots. Only the witness could tell.
    for name in ["sf", "ny"] {
        cluster[name].kill();
    }
    for name in ["sf", "ny"] {
        cluster[name].start();
    }
    eventually("sf says why it waits", || {
        cluster["sf"].run("status").stdout.contains("waits up to 3600s to hear from witness")
    });
    cluster.start_all();
    cluster["sf"].run("deposit a 1").ok();
}
