//! From release 0.1.0 to this one: a rolling upgrade under load, and the first start on old data.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::bank::{ACCOUNTS, SITES, assert_one_digest, open_accounts};
use crate::e2e::harness::{Cluster, Exit, eventually, lockstep, released};
use crate::load::Load;

fn start_released(names: &[&str], flags: &[&str]) -> Cluster {
    let mut cluster = Cluster::set_up(names, released().arg("init").args(flags));
    cluster.nodes.iter_mut().for_each(|node| node.binary = released);
    cluster.start_all();
    open_accounts(&cluster);
    cluster
}

pub(crate) fn roll_each_kind_of_cluster() {
    roll(&SITES, &["--failover=300ms"]);
    roll(&["sf", "ny", "witness"], &["--failover=300ms"]);
    roll(&SITES, &[]);
}

/// Gives each node the new release, takes one back and forth, and then raises the version. Replicas
/// compare their digests in every report, and a node that stopped over them would fail its `stop`.
fn roll(names: &[&str], flags: &[&str]) {
    let mut cluster = start_released(names, flags);
    cluster["sf"].run("open old --currency USD").ok();
    let (endpoints, is_over) = (cluster.endpoints().join(","), AtomicBool::new(false));
    let load = Load::start(&cluster, 24, false);
    load.await_more(2000);

    let ((deposits, slowest), pauses) = thread::scope(|scope| {
        let old_client = scope.spawn(|| deposit_until(&is_over, &endpoints));
        let _end = SetOnDrop(&is_over);
        let one_by_one = names.iter().map(|&name| (name, lockstep as fn() -> Command));
        let mut pauses = Vec::new();
        for (name, binary) in one_by_one.chain([("ny", released as _), ("ny", lockstep as _)]) {
            let (pause, _) = load.during(|| {
                cluster[name].stop();
                cluster[name].binary = binary;
                cluster.start_all();
            });
            pauses.push(pause);
        }
        pauses.push(load.during(|| _ = cluster["sf"].run("upgrade").ok()).0);
        is_over.store(true, Ordering::Relaxed);
        (old_client.join().unwrap(), pauses)
    });
    let transfers = load.count();
    load.finish();

    assert_one_digest(&cluster);
    let status = cluster["ny"].status();
    assert_eq!(status["cluster_version"], 2);
    assert_eq!(cluster["ny"].balance("old"), format!("{deposits}.00"));
    assert!(status["applied"].as_u64().unwrap() > ACCOUNTS + transfers + deposits);
    println!(
        "{names:?} {flags:?}: {transfers} transfers and {deposits} deposits of the old client, none \
         failed; pauses of {pauses:.0?}, the last for `upgrade`; slowest deposit {slowest:.0?}"
    );
}

/// Ends the old client if the benchmark fails.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Deposits with the released client, one command after another. Gives their number and the longest.
fn deposit_until(is_over: &AtomicBool, endpoints: &str) -> (u64, Duration) {
    let (mut count, mut slowest) = (0, Duration::ZERO);
    while !is_over.load(Ordering::Relaxed) {
        let began = Instant::now();
        Exit::of(released().args(["deposit", "old", "1", "--endpoint", endpoints])).ok();
        (count, slowest) = (count + 1, slowest.max(began.elapsed()));
    }
    (count, slowest)
}

/// Has the release store this many updates, and compares what both releases read from that.
pub(crate) fn open_old_data(updates: u64) {
    let mut cluster = start_released(&["sf"], &[]);
    let load = Load::start(&cluster, 3, true);
    while load.count() < updates {
        load.await_more(1);
    }
    load.finish();
    for line in ["hold a1 5", "hold a2 7 --to a3", "interest a4 1%"] {
        cluster["sf"].run(line).ok();
    }
    let (before, backup) = (books(&cluster), cluster.root.path().join("backup"));
    let endpoint = ["--endpoint", &cluster["sf"].endpoint];
    Exit::of(released().arg("backup").args(endpoint).arg(&backup)).ok();
    cluster["sf"].stop();

    cluster["sf"].binary = lockstep;
    let began = Instant::now();
    cluster["sf"].start();
    eventually("it serves", || cluster["sf"].run("balance a1").code == 0);
    let first_start = began.elapsed();
    assert!(books(&cluster) == before, "the directory reads differently");

    let began = Instant::now();
    let mut restored = Cluster::set_up(&["sf"], lockstep().arg("restore").arg(&backup));
    let restore = began.elapsed();
    restored.start_all();
    assert!(books(&restored) == before, "the backup reads differently");
    println!(
        "{} entries read the same; first start {first_start:.2?}, restore {restore:.1?}",
        before.0
    );
}

/// The number of entries, the digest, and what the released client prints of the books.
fn books(cluster: &Cluster) -> (Value, Value, Vec<String>) {
    let lines = ["log", "accounts", "holds", "statement a1", "statement a4", "statement a9999"];
    let read = |line: &&str| {
        let flags = ["--json", "--timeout=60s", "--endpoint", &cluster["sf"].endpoint];
        Exit::of(released().args(line.split(' ')).args(flags)).ok()
    };
    let status = cluster["sf"].status();
    (status["applied"].clone(), status["digest"].clone(), lines.iter().map(read).collect())
}
