//! Data directories that are damaged, rolled back, copied or old.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::harness::{
    Cluster, Exit, Node, copy_folder, eventually, free_endpoint, lockstep, unpack_fixture,
};

/// A stopped cluster with some history from each site, and its log.
fn stopped(names: &[&str]) -> (Cluster, Vec<Value>) {
    let mut cluster = Cluster::start(names);
    cluster.nodes[0].run("open a --currency USD --id open").ok();
    for node in cluster.nodes.iter().cycle().take(8) {
        node.run("deposit a 100").ok();
    }
    let log = cluster.agreed_log();
    cluster.nodes.iter_mut().for_each(Node::stop);
    (cluster, log)
}

fn segment(node: &Node) -> PathBuf {
    node.data().join("log/00000000000000000000.log")
}

/// The offset at which the first segment's records end.
fn end(node: &Node) -> usize {
    32 + node.verify().json()["log_bytes"].as_u64().unwrap() as usize
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

fn flip(node: &Node, offset: usize) {
    edit(&segment(node), |bytes| bytes[offset] ^= 1);
}

/// Starts the cluster, waits for `repairs` at each site, and checks that nothing is lost.
fn assert_recovers(cluster: &mut Cluster, log: &[Value], repairs: &[(&str, usize)]) {
    cluster.start_all();
    for &(site, count) in repairs {
        eventually("it is repaired", || {
            cluster[site].logged().matches("the log is repaired").count() >= count
        });
    }
    assert_eq!(cluster.agreed_log(), log);
    for node in &mut cluster.nodes {
        node.stop();
        assert_eq!(node.verify().json()["applied"], log.len());
    }
}

fn position_to_accept(refusal: &Exit) -> &str {
    refusal.stderr.rsplit_once("--accept-loss-at ").unwrap().1.trim()
}

#[test]
fn damage_to_a_log_is_found_by_verify_and_repaired_from_a_peer() {
    let (mut cluster, log) = stopped(&["sf", "ny"]);
    let harms: [fn(&Node); 6] = [
        |node| flip(node, end(node) / 2),
        |node| flip(node, end(node) - 1),
        |node| flip(node, 10),
        |node| edit(&segment(node), |bytes| bytes.truncate(300)),
        |node| fs::remove_file(segment(node)).unwrap(),
        |node| fs::remove_dir_all(node.data().join("log")).unwrap(),
    ];
    for (harm, count) in harms.into_iter().zip(1..) {
        harm(&cluster["ny"]);
        cluster["ny"].verify().fails(1, ".log is damaged at offset");
        assert_recovers(&mut cluster, &log, &[("ny", count)]);
        // With no log at all, the next start refills the log as one segment.
        fs::remove_dir_all(cluster["ny"].data().join("log")).unwrap();
        fs::remove_file(cluster["ny"].data().join("index/ledger/checkpoint")).unwrap();
        assert_recovers(&mut cluster, &log, &[]);
    }
}

#[test]
fn replicas_damaged_in_different_places_repair_each_other() {
    let (mut cluster, log) = stopped(&["sf", "ny"]);
    flip(&cluster["sf"], end(&cluster["sf"]) / 5);
    flip(&cluster["ny"], end(&cluster["ny"]) * 4 / 5);
    assert_recovers(&mut cluster, &log, &[("sf", 1), ("ny", 1)]);
}

#[test]
fn damage_that_no_peer_can_make_good_stops_the_replica() {
    let (mut cluster, _) = stopped(&["sf", "ny"]);
    for node in &mut cluster.nodes {
        edit(&segment(node), |bytes| bytes[40..400].fill(0));
        fs::remove_file(node.data().join("index/ledger/checkpoint")).unwrap();
        node.start();
    }
    let mut first = None;
    eventually("one gives up", || {
        first = cluster.nodes.iter().position(|node| node.logged().contains("no peer can supply"));
        first.is_some()
    });
    cluster.nodes[first.unwrap()]
        .exit()
        .fails(1, ".log is damaged at offset 32")
        .fails(1, "Restore from a backup");
}

#[test]
fn a_lone_replica_goes_past_a_bad_tail_only_when_told_to() {
    let (mut cluster, log) = stopped(&["sf"]);
    let end = end(&cluster["sf"]);
    edit(&segment(&cluster["sf"]), |bytes| bytes[end..end + 9].fill(7));
    let refusal = Exit::of(&mut cluster["sf"].serve()).fails(1, &format!("at offset {end}"));
    Exit::of(cluster["sf"].serve().args(["--accept-loss-at", "1"])).fails(1, "no peer can supply");

    let mut serve = cluster["sf"].serve();
    cluster["sf"].start_with(serve.args(["--accept-loss-at", position_to_accept(&refusal)]));
    assert_recovers(&mut cluster, &log, &[("sf", 1)]);
    assert!(cluster["sf"].data().join("damaged/1/00000000000000000000.log").exists());
}

#[test]
fn a_loss_that_reaches_into_an_earlier_epoch_takes_a_reset() {
    let (mut cluster, log) = stopped(&["sf"]);
    let sf = &mut cluster["sf"];
    sf.reset(&["--force"]).ok();
    flip(sf, end(sf) / 2);
    let refusal = Exit::of(&mut sf.serve()).fails(1, "no peer can supply");
    let flag = format!("--accept-loss-at={}", position_to_accept(&refusal));

    let mut serve = sf.serve();
    sf.start_with(serve.arg(&flag));
    eventually("it says what to do", || {
        sf.status()["problem"].to_string().contains("run `lockstep member reset --force")
    });
    sf.stop();
    let kept = sf.reset(&["--force", &flag, "--json"]).json()["applied"].as_u64().unwrap() as usize;
    assert!((1..log.len()).contains(&kept));
    cluster.start_all();
    cluster["sf"].run("open z --currency USD").ok();
    assert_eq!(cluster.agreed_log()[..kept], log[..kept]);
}

#[test]
fn an_older_copy_catches_up_before_it_stamps() {
    let (mut cluster, _) = stopped(&["sf", "ny"]);
    let copy = cluster.root.path().join("copy");
    copy_folder(&cluster["ny"].data(), &copy);
    cluster.start_all();
    cluster["ny"].run("withdraw a 800 --id spent").ok();
    // A replica that lacks only one of its own batches may merely have crashed before it synced that.
    cluster["ny"].run("open later --currency USD").ok();
    cluster.nodes.iter_mut().for_each(Node::kill);
    fs::remove_dir_all(cluster["ny"].data()).unwrap();
    fs::rename(copy, cluster["ny"].data()).unwrap();

    cluster["ny"].start();
    cluster["ny"].run("withdraw a 800 --id again --timeout 1s").fails(3, "no answer");
    cluster.start_all();
    cluster["ny"].run("withdraw a 800 --id again").fails(1, "insufficient funds");
    cluster["ny"].await_log("as in an older copy of its data");
    assert_eq!(cluster.agreed_log()[9]["id"], "spent");
}

#[test]
fn a_lost_or_damaged_checkpoint_or_index_is_rebuilt() {
    fn spoil_every_file(path: &Path) {
        if path.is_dir() {
            fs::read_dir(path).unwrap().for_each(|entry| spoil_every_file(&entry.unwrap().path()));
        } else if path.to_string_lossy().contains("/tables/") {
            edit(path, |bytes| bytes[40] ^= 1);
        }
    }
    let (mut cluster, log) = stopped(&["sf"]);
    let harms: [fn(&Path); 12] = [
        |data| fs::remove_file(data.join("index/ledger/checkpoint")).unwrap(),
        |data| edit(&data.join("index/ledger/checkpoint"), |bytes| bytes[100] ^= 1),
        |data| fs::remove_dir_all(data.join("index")).unwrap(),
        |data| fs::remove_dir_all(data.join("index/history/keyspaces/1")).unwrap(),
        |data| fs::remove_dir_all(data.join("index/ids")).unwrap(),
        |data| fs::remove_dir_all(data.join("index/lines")).unwrap(),
        |data| edit(&data.join("index/lines/1"), |bytes| bytes[5] ^= 1),
        |data| fs::remove_file(data.join("index/ledger/1")).unwrap(),
        |data| edit(&data.join("index/ledger/1"), |bytes| bytes.truncate(9)),
        |data| edit(&data.join("index/ids/manifest"), |bytes| bytes[14] ^= 1),
        |data| edit(&data.join("index/ids/1"), |bytes| bytes[20] ^= 1),
        |data| spoil_every_file(&data.join("index")),
    ];
    for harm in harms {
        harm(&cluster["sf"].data());
        cluster.start_all();
        assert_eq!(
            cluster["sf"].run("open a --currency USD --id open --json").json()["repeated"],
            true
        );
        assert_recovers(&mut cluster, &log, &[]);
    }
}

#[test]
fn a_directory_that_cannot_say_whose_it_is_is_refused() {
    let (cluster, _) = stopped(&["sf"]);
    let identity = cluster["sf"].data().join("identity");
    edit(&identity, |bytes| bytes[20] ^= 1);
    Exit::of(&mut cluster["sf"].serve()).fails(1, "identity is damaged");
    fs::remove_file(identity).unwrap();
    Exit::of(&mut cluster["sf"].serve()).fails(1, "identity is missing");
}

#[test]
fn a_backup_founds_a_new_cluster_with_the_whole_history() {
    let (mut old, log) = stopped(&["sf", "ny"]);
    old.start_all();
    old["sf"].verify().fails(2, "in use");
    old["ny"].kill();
    old["sf"].run("deposit a 1 --id waiting --timeout 2s").fails(3, "waiting for ny");
    let file = old.root.path().join("ledger.backup");
    let back_up = || Exit::of(old["sf"].command("backup").arg(&file));
    back_up().ok();
    back_up().fails(2, "exists already");

    let mut new = Cluster::set_up(&["oslo", "sf", "witness"], lockstep().arg("restore").arg(&file));
    new.start_all();
    for site in ["oslo", "sf"] {
        new[site].run("deposit a 1 --id waiting").ok();
        new[site].run("deposit a 10").ok();
    }
    assert_eq!(new["oslo"].balance("a"), "821.00");
    let essence =
        |line: &Value| ["id", "origin", "lamport", "postings"].map(|key| line[key].clone());
    assert!(new.agreed_log()[..log.len()].iter().map(essence).eq(log.iter().map(essence)));

    edit(&file, |bytes| bytes.truncate(bytes.len() - 1));
    let target = old.root.path().join("new");
    let replica = format!("--replica=sf={}", free_endpoint());
    Exit::of(lockstep().arg("restore").args([&file, &target]).arg(replica)).fails(2, "cut short");
    assert!(!target.join("sf/data").exists() && !target.join("sf/lockstep.toml").exists());
}

#[test]
fn data_stored_in_format_1_opens_whole() {
    check_fixture(1, &["backup"], |_| {});
}

#[test]
fn data_stored_in_format_2_opens_whole() {
    check_fixture(2, &["backup", "archive"], |node| {
        node.run("refund order 16").fails(1, "only 15.00 USD");
        node.run("deposit frozen 1").fails(1, "frozen");
        node.run("deposit alice 1 --date 2023-12-31").fails(1, "closed");
        assert_eq!(node.run("accrue saver --through 2024-01-31 --json").json()["changed"], 0);
        assert_eq!(node.run("transfer s1 s2 0.01 --id packed-70 --json").json()["repeated"], true);
        assert_eq!(node.run("statement s1 --kind transfer --json").lines().len(), 3000);
        assert_eq!(node.run("log --tag order=1 --json").json()["client"], "admin");
        assert_eq!(node.run("accounts --tag tier=gold --json").json()["account"], "alice");
    });
}

/// Opens the directories of a fixture, and restores each of its `backups`. Each cluster must also pass `check`.
fn check_fixture(version: u32, backups: &[&str], check: fn(&Node)) {
    let mut cluster = Cluster::init(&["sf", "ny"]);
    let root = cluster.root.path().to_owned();
    unpack_fixture(version, &root);
    let stored = |name: &str| fs::read_to_string(root.join(name)).unwrap();

    // A later release may add fields to a line, but must keep these.
    let assert_whole = |cluster: &Cluster| {
        let log = cluster.agreed_log();
        assert_eq!(log.len(), stored("log.jsonl").lines().count());
        for (line, expected) in log.iter().zip(stored("log.jsonl").lines()) {
            for (key, value) in
                serde_json::from_str::<Value>(expected).unwrap().as_object().unwrap()
            {
                assert!(line[key] == *value || key == "message", "{key} of {line}");
            }
        }
        assert_eq!(cluster["ny"].status()["digest"], stored("digest").trim());
        assert_eq!(
            cluster["ny"].run("transfer alice bob 5.25 --currency USD --id rent --json").json()["repeated"],
            true
        );
        check(&cluster["ny"]);
        cluster["ny"].run("reverse split").fails(1, "reversed already");
        cluster["ny"].run("capture lasting").ok();
        assert_eq!(cluster["ny"].run("deposit bob 1 --id late --json").json()["repeated"], false);
        cluster["sf"].run("reverse run").ok();
        assert_eq!(cluster["sf"].run("statement s99 --json").lines().len(), 3);
        cluster["sf"].run("member remove ny").ok();
    };
    for node in &mut cluster.nodes {
        let mut serve = node.serve();
        node.start_with(serve.env("LOCKSTEP_CLUSTER", "fixture"));
    }
    cluster.start_all();
    assert_whole(&cluster);
    for node in &cluster.nodes {
        assert!(!node.logged().contains("rebuilding") && !node.data().join("checkpoint").exists());
    }

    for backup in backups.iter().map(|name| root.join(name)) {
        let source =
            format!("{}{}", if backup.is_dir() { "file://" } else { "" }, backup.display());
        let mut restored = Cluster::set_up(&["sf", "ny"], lockstep().args(["restore", &source]));
        restored.start_all();
        assert_whole(&restored);
    }
}
