//! Going on without a member, and taking it back.

use rustix::process::Signal;
use serde_json::json;

use crate::harness::{Cluster, Exit, Flow, Proxy, eventually, free_endpoint};

const SITES: [&str; 3] = ["sf", "ny", "ldn"];
const PAIR: [&str; 3] = ["sf", "ny", "witness"];
const NO_MEMBER: &str = "none of those that have the latest updates";

fn bank(names: &[&str], flags: &[&str]) -> Cluster {
    let cluster = Cluster::start_with(names, flags);
    cluster["sf"].run("open a --currency USD").ok();
    cluster
}

fn survive_each_death(names: &[&str]) {
    let mut cluster = bank(names, &["--failover=2s"]);
    let deposit = format!("deposit a 1 --endpoint {}", cluster.endpoints().join(","));
    for name in names {
        cluster[name].kill();
        cluster[name].run(&deposit).ok();
        cluster.start_all();
    }
    assert_eq!((cluster.agreed_log().len(), cluster["sf"].balance("a")), (4, json!("3.00")));
}

#[test]
fn three_replicas_survive_the_death_of_any_one() {
    survive_each_death(&SITES);
}

#[test]
fn two_replicas_and_a_witness_survive_the_death_of_any_one() {
    survive_each_death(&PAIR);
}

#[test]
fn a_witness_holds_no_ledger() {
    let cluster = bank(&PAIR, &[]);
    for line in ["deposit a 1", "balance a", "balance a --stale", "log --follow"] {
        cluster["witness"].run(&format!("{line} --timeout 1s")).fails(3, "it is a witness");
    }
    assert_eq!(cluster["witness"].status()["applied"], 0);
}

#[test]
fn a_replica_that_is_told_to_stop_leaves_first() {
    let mut cluster = bank(&SITES, &["--failover=1h"]);
    for (name, other) in [("sf", "ny"), ("ny", "ldn"), ("ldn", "sf")] {
        cluster[name].stop();
        cluster[other].run("deposit a 1").ok();
        cluster.start_all();
    }
    assert_eq!(cluster.agreed_log().len(), 4);
}

#[test]
fn a_minority_says_why_it_waits_and_its_stranded_update_is_settled_by_a_retry() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let mut cluster = Cluster::init_with(&SITES, &["--failover=2s"]);
    let proxies = runtime.block_on(Proxy::on_every_link(&cluster));
    let set = |flow| {
        proxies.iter().filter(|proxy| proxy.touches("ldn")).for_each(|proxy| proxy.set(flow))
    };
    cluster.start_all();
    cluster["ldn"].run("open a --currency USD").ok();

    set(Flow::Broken);
    let ldn = &cluster["ldn"];
    eventually("ldn is alone", || ldn.run("status").ok().contains("1 of the 2 votes"));
    for line in ["deposit a 10 --id retried", "deposit a 100 --id given-up", "balance a"] {
        ldn.run(&format!("{line} --timeout 1s")).fails(3, "it reaches 1 of the 2 votes");
    }
    cluster["sf"].run("deposit a 1").ok();
    assert_eq!(ldn.run("balance a --stale").ok(), "0.00 USD\n");

    set(Flow::Open);
    ldn.run("deposit a 10 --id retried").ok();
    assert_eq!((cluster.agreed_log().len(), ldn.balance("a")), (3, json!("11.00")));
}

#[test]
fn with_one_link_cut_one_end_is_left_out() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let mut cluster = Cluster::init_with(&SITES, &["--failover=2s"]);
    let proxies = runtime.block_on(Proxy::on_every_link(&cluster));
    cluster.start_all();
    let one_way = proxies.iter().find(|proxy| proxy.touches("sf") && proxy.touches("ny")).unwrap();
    one_way.set(Flow::Frozen);
    let members = || cluster["ldn"].status()["members"].as_array().unwrap().len();
    eventually("one is left out", || members() == 2);
    cluster["ldn"].run("open a --currency USD").ok();

    one_way.set(Flow::Open);
    assert_eq!(cluster.agreed_log().len(), 1);
}

#[test]
fn a_paused_replica_that_wakes_gives_no_old_balance() {
    let cluster = bank(&SITES, &["--failover=2s"]);
    cluster["ny"].signal(Signal::STOP);
    cluster["sf"].run("deposit a 5").ok();
    let mut read = cluster["ny"].command("balance a");
    let read = read.stdout(std::process::Stdio::piped()).spawn().unwrap();
    cluster["ny"].signal(Signal::CONT);
    assert_eq!(Exit::from(read.wait_with_output().unwrap()).ok(), "5.00 USD\n");
}

#[test]
fn a_replica_whose_disk_hangs_says_so_and_is_left_out() {
    let cluster = bank(&SITES, &["--failover=2s"]);
    // ny writes this file at the next change of epoch. As a FIFO with no reader, it blocks that
    // write.
    let draft = cluster["ny"].data().join("identity.new");
    rustix::fs::mkfifoat(rustix::fs::CWD, draft, rustix::fs::Mode::RWXU).unwrap();

    let mut add = cluster["sf"].command(&format!("member add --witness=w={}", free_endpoint()));
    Exit::of(add.arg(cluster.root.path())).ok();

    cluster["sf"].run("deposit a 1").ok();
    cluster["sf"].await_members(&["sf", "ldn"]);
    eventually("ny says why", || cluster["ny"].run("status").ok().contains("no: it is stuck"));
}

/// A cluster in which sf is the only member and is stopped. ny runs, and lacks the last deposit.
fn bank_without_its_member() -> Cluster {
    let mut cluster = bank(&PAIR, &["--failover=2s"]);
    cluster["ny"].kill();
    cluster["sf"].run("deposit a 5").ok();
    cluster["witness"].await_members(&["sf"]);
    cluster["sf"].stop();

    cluster["ny"].start();
    cluster["ny"].await_members(&["sf"]);
    cluster
}

#[test]
fn a_majority_without_the_latest_updates_waits() {
    let mut cluster = bank_without_its_member();
    cluster["ny"].run("deposit a 1 --timeout 3s").fails(3, NO_MEMBER);
    cluster.start_all();
    assert_eq!(cluster["ny"].balance("a"), "5.00");
}

#[test]
fn a_wiped_member_does_not_count_as_having_the_latest_updates() {
    let mut cluster = bank_without_its_member();
    cluster["sf"].wipe();
    cluster["sf"].start();
    cluster["sf"].await_members(&["sf"]);
    cluster["ny"].run("deposit a 1 --timeout 3s").fails(3, NO_MEMBER);
}

#[test]
fn writes_wait_rather_than_go_on_with_too_few_copies() {
    let mut cluster = bank(&PAIR, &["--failover=200ms", "--min-copies=2"]);
    cluster["ny"].kill();
    eventually("sf says why", || cluster["sf"].run("status").ok().contains("min_copies is 2"));
    cluster["sf"].run("deposit a 5 --timeout 2s").fails(3, "sf is waiting for ny");
    assert_eq!(cluster["sf"].status()["members"], json!(["sf", "ny"]));
}
