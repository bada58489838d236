//! Cluster versions, and what version 2 brings. `released.rs` has the tests that need release 0.1.0.

use std::fs;

use lockstep_client::Date;
use lockstep_store::sealed;
use serde_json::json;

use crate::harness::{
    Background, Cluster, Exit, Flow, Proxy, eventually, free_endpoint, lockstep, unpack_fixture,
};

/// A running cluster of version 1, restored from a backup that release 0.1.0 has taken.
fn of_version_1(names: &[&str], flags: &[&str]) -> Cluster {
    let fixture = tempfile::tempdir().unwrap();
    unpack_fixture(1, fixture.path());
    let backup = fixture.path().join("backup");
    let mut cluster = Cluster::set_up(names, lockstep().arg("restore").args(flags).arg(backup));
    cluster.start_all();
    cluster
}

#[track_caller]
fn await_version(cluster: &Cluster, version: u32) {
    for node in &cluster.nodes {
        eventually(&format!("{} has version {version}", node.name), || {
            node.status()["cluster_version"] == version && node.format_of("identity") == version
        });
    }
}

#[test]
fn a_new_cluster_begins_at_the_newest_version() {
    let cluster = Cluster::start(&["sf", "ny", "witness"]);
    await_version(&cluster, 2);
    for line in cluster["sf"].run("member list --json").lines() {
        assert_eq!(line["version"], env!("CARGO_PKG_VERSION"));
    }
    assert_eq!(cluster["ny"].run("upgrade").ok(), "The cluster has version 2 already.\n");
    assert_eq!(cluster["sf"].status()["upgrade_to"], json!(null));
}

#[test]
fn an_upgrade_needs_every_node_and_keeps_both_versions_history() {
    let mut cluster = of_version_1(&["sf", "ny", "witness"], &["--failover=1s"]);
    await_version(&cluster, 1);
    assert_eq!(cluster["sf"].status()["upgrade_to"], 2);
    assert!(cluster["sf"].run("status").ok().contains("`lockstep upgrade` raises it"));
    cluster["sf"].await_metric("lockstep_upgrade_waiting 1");

    cluster["witness"].kill();
    eventually("sf has missed the witness", || {
        cluster["sf"].run("upgrade --dry-run").stderr.contains("witness is out of reach")
    });
    cluster["sf"].run("upgrade").fails(1, "witness is out of reach");
    cluster.start_all();
    let checked = cluster["sf"].run("upgrade --dry-run --json").json();
    assert_eq!((&checked["cluster_version"], &checked["to"]), (&json!(1), &json!(2)));
    await_version(&cluster, 1);

    assert_eq!(cluster["sf"].run("upgrade").ok(), "The cluster was raised from version 1 to 2.\n");
    await_version(&cluster, 2);
    cluster["sf"].await_metric("lockstep_upgrade_waiting 0");
    cluster["witness"].await_metric("lockstep_cluster_version 2");

    cluster["ny"].run("deposit bob 1").ok();
    cluster["ny"].wipe();
    cluster["ny"].edit_config("join = false", "join = true");
    cluster.add("oslo");
    cluster.start_all();
    await_version(&cluster, 2);
    assert_eq!(cluster.agreed_log().last().unwrap()["kind"], "deposit");
}

#[test]
fn dates_and_plans_need_the_upgrade_and_then_cover_the_entries_of_version_1() {
    let cluster = of_version_1(&["sf"], &[]);
    let sf = &cluster["sf"];
    for line in [
        "deposit bob 1 --date 2024-01-01",
        "plan p --from 2024-01-01 --rate 1%",
        "accrue p --through 2024-01-01",
    ] {
        sf.run(line).fails(1, "`lockstep upgrade`");
    }
    let first = sf.run("statement bob --json").lines().remove(0);
    let day: Date = first["time"].as_str().unwrap()[..10].parse().unwrap();
    assert_eq!(first["date"], day.to_string());
    let on =
        |day: Date| sf.run(&format!("balance bob --on {day} --json")).json()["balance"].clone();
    assert_eq!([on(day.previous()), on(day)], [json!("0.00"), sf.balance("bob")]);

    let again = "interest-run 1% --period again --currency USD";
    sf.run(&format!("{again} --id first")).ok();
    sf.run("reverse first --id back").ok();
    sf.run(again).fails(1, "paid already");
    sf.run("upgrade").ok();
    sf.run(again).ok();
    let index = &sf.run("lookup first --json").json()["index"];
    for name in ["back".into(), format!("@reversal:{index}")] {
        sf.run(&format!("reverse {name}")).fails(1, "paid already");
    }
}

#[test]
fn payments_need_the_upgrade_and_then_cover_the_entries_of_version_1() {
    let cluster = of_version_1(&["sf"], &[]);
    let sf = &cluster["sf"];
    for line in [
        "open x --currency USD",
        "open y --currency USD",
        "deposit x 9 --id paid",
        "hold x 2 --id ended",
        "release ended --id end",
        "hold x 3 --id open",
    ] {
        sf.run(line).ok();
    }
    let lines = [
        "refund paid 1",
        "adjust open 4",
        "capture open 1 --keep",
        "deposit x 1 --tag k=v",
        "withdraw x 1 --force",
        "transact x=-1 y=1 y=0",
        "freeze x",
    ];
    lines.iter().for_each(|line| _ = sf.run(line).fails(1, "`lockstep upgrade`"));
    assert_eq!(sf.run("totals --prefix x --json").json()["balance"], "9.00");
    sf.run("upgrade").ok();
    lines.iter().for_each(|line| _ = sf.run(line).ok());
    assert_eq!(sf.run("lookup open --json").json()["holds"][0]["held"], "3.00");
    assert_eq!(sf.run("log --about ended --json").json()["amount"], "2.00");
}

#[test]
fn a_cluster_of_one_is_upgraded_too() {
    let mut cluster = of_version_1(&["sf"], &[]);
    cluster["sf"].run("upgrade").ok();
    cluster["sf"].run("deposit bob 1").ok();
    cluster["sf"].kill();
    cluster.start_all();
    await_version(&cluster, 2);
    cluster["sf"].run("deposit bob 1").ok();
}

#[test]
fn a_directory_or_a_backup_of_a_later_version_is_refused_by_name() {
    let mut cluster = Cluster::start(&["sf"]);
    let backup = cluster.root.path().join("backup");
    Exit::of(cluster["sf"].command("backup").arg(&backup)).ok();
    cluster["sf"].stop();

    fs::write(cluster["sf"].data().join("identity"), sealed::encode_as(3, &"new")).unwrap();
    Exit::of(&mut cluster["sf"].serve()).fails(2, "identity has format version 3");
    let mut bytes = fs::read(&backup).unwrap();
    bytes[8] = 3;
    fs::write(&backup, bytes).unwrap();
    let line = format!("restore DIR/backup DIR/new --replica=sf={}", free_endpoint());
    cluster.run(&line).fails(2, "it has format version 3");
}

#[test]
fn the_charter_does_not_grow_and_no_cut_is_forgotten() {
    let mut cluster = Cluster::start(&["sf", "ny"]);
    cluster["sf"].run("open a --currency USD").ok();
    let (client, runtime) = (cluster["sf"].client(), tokio::runtime::Runtime::new().unwrap());
    let (address, mut sizes) = (free_endpoint(), Vec::new());
    for _ in 0..24 {
        // Each of the two changes ends an epoch.
        runtime.block_on(client.add_witness("spare", &address)).unwrap();
        cluster["ny"].run("deposit a 1").ok();
        runtime.block_on(client.remove_members(&["spare"])).unwrap();
        sizes.push(fs::metadata(cluster["sf"].data().join("identity")).unwrap().len());
    }
    assert!(sizes[16..].iter().max() <= sizes[8..16].iter().max(), "{sizes:?}");

    cluster.add("oslo");
    cluster.start_all();
    assert_eq!(cluster.agreed_log().len(), 25);
    let backup = cluster.root.path().join("backup");
    Exit::of(cluster["oslo"].command("backup").arg(&backup)).ok();
    let mut restored = Cluster::set_up(&["sf", "ldn"], lockstep().arg("restore").arg(&backup));
    restored.start_all();
    await_version(&restored, 2);
    assert_eq!(restored.agreed_log(), cluster.agreed_log());

    cluster["oslo"].stop();
    cluster["oslo"].verify().ok();
    fs::remove_file(cluster["oslo"].data().join("cuts")).unwrap();
    Exit::of(&mut cluster["oslo"].serve()).fails(1, "cuts is missing");
}

#[test]
fn a_node_whose_links_are_all_made_anew_ends_the_epoch_and_answers_its_clients() {
    let (mut cluster, runtime) =
        (Cluster::init(&["sf", "ny", "ldn"]), tokio::runtime::Runtime::new().unwrap());
    let proxies = runtime.block_on(Proxy::on_every_link(&cluster));
    let set = |ends: &[&str], flow| {
        let between = proxies.iter().filter(|it| ends.iter().all(|end| it.touches(end)));
        between.for_each(|proxy| proxy.set(flow));
    };
    let await_links_of_sf = |cluster: &Cluster, up: usize| {
        eventually(&format!("sf has {up} links"), || {
            let peers = cluster["sf"].status()["peers"].as_array().unwrap().clone();
            peers.iter().filter(|peer| peer["connected"] == true).count() == up
        });
    };
    cluster.start_all();
    cluster["sf"].run("open a --currency USD").ok();
    let epoch = cluster["sf"].status()["epoch"].as_u64().unwrap();

    set(&["sf"], Flow::Broken);
    await_links_of_sf(&cluster, 0);
    let mut deposits =
        ["sf", "ny"].map(|at| Background::start(&mut cluster[at].command("deposit a 1")));
    for at in ["sf", "ny"] {
        eventually("the deposit is stamped", || cluster[at].status()["queued_batches"] == 1);
    }
    set(&["sf"], Flow::Open);
    deposits.iter_mut().for_each(|deposit| _ = deposit.exit().ok());
    cluster["sf"].await_log("going on as after a restart");
    assert!(cluster["sf"].status()["epoch"].as_u64().unwrap() > epoch);
    assert_eq!((cluster.agreed_log().len(), cluster["ldn"].balance("a")), (3, json!("2.00")));
}

#[test]
fn whichever_node_leads_the_register_goes_on_after_a_fresh_start() {
    // A lone replica leads the register. The first link of a node that is added makes it start afresh.
    let mut cluster = Cluster::start(&["sf"]);
    cluster["sf"].run("open a --currency USD").ok();
    cluster.add("ny");
    // Of two nodes, each starts afresh when the other restarts.
    for name in ["ny", "ny", "sf", "sf"] {
        cluster.start_all();
        cluster[name].run("deposit a 1").ok();
        cluster[name].kill();
    }
    cluster.start_all();
    assert_eq!(cluster.agreed_log().len(), 5);
}
