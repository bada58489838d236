//! Commands under a lock.

use std::fs;
use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use serde_json::Value;

use crate::harness::{Background, Cluster, Node, eventually};

/// Runs `script` under the lock `job`, in the cluster's folder, with `$L` for the binary.
fn locked(node: &Node, flags: &str, script: &str) -> Background {
    let mut command = node.command(format!("lock job {flags}").trim_end());
    command.args(["--", "/bin/sh", "-c", script]).current_dir(node.config.with_file_name(".."));
    Background::start(command.env("L", env!("CARGO_BIN_EXE_lockstep")).env("PATH", "/usr/bin:/bin"))
}

#[track_caller]
fn await_queue(node: &Node, length: usize) -> Vec<Value> {
    let mut queue = Vec::new();
    eventually(&format!("{length} ask for the lock"), || {
        queue = node.run("locks job --json").lines();
        queue.len() == length
    });
    queue
}

/// A script that prints its process id, and then waits for the file `go`, or for the test's end.
const LINGER: &str = "echo $$; while [ ! -e go ] && [ -e sf ]; do sleep 0.05; done";

#[track_caller]
fn await_death(process: &Value) {
    let is_alive = || {
        fs::read_to_string(Path::new("/proc").join(process.to_string()).join("stat"))
            .is_ok_and(|stat| !stat.contains(") Z "))
    };
    eventually("the command is dead", || !is_alive());
}

#[test]
fn twenty_contenders_at_three_replicas_lose_no_increment() {
    let cluster = Cluster::start(&["sf", "ny", "ldn"]);
    let [count, tokens] = ["count", "tokens"].map(|name| cluster.root.path().join(name));
    fs::write(&count, "0").unwrap();
    let script =
        "n=$(cat count); sleep 0.02; echo $((n + 1)) >count; echo $LOCKSTEP_FENCE >>tokens";
    let sites = cluster.nodes.iter().cycle().take(20);
    let contenders: Vec<_> = sites.map(|node| locked(node, "--lease 2m", script)).collect();
    contenders.into_iter().for_each(|mut contender| _ = contender.exit().ok());

    assert_eq!(fs::read_to_string(count).unwrap(), "20\n");
    let tokens = fs::read_to_string(tokens).unwrap();
    assert!(tokens.lines().map(|line| line.parse::<u64>().unwrap()).eq(1..=20), "{tokens}");
    let log = cluster.agreed_log();
    let all = |kind, field| {
        log.iter().filter(move |line| line["kind"] == kind).map(move |line| &line[field])
    };
    assert!(all("lock", "id").eq(all("unlock", "request")), "it was not granted in stamp order");
}

#[test]
fn a_holder_that_is_paused_past_its_lease_can_neither_write_nor_use_up_an_id() {
    let cluster = Cluster::start(&["sf", "ny"]);
    let (sf, ny) = (&cluster["sf"], &cluster["ny"]);
    sf.run("open alice --currency USD").ok();
    let pay = "$L --timeout 60s deposit alice 5 --id month-end --json";
    let mut paused = locked(sf, "--lease 8s", &format!("{LINGER}; {pay}; exec sleep 600"));
    let script = paused.lines(1).remove(0);
    paused.signal(Signal::STOP);
    await_queue(ny, 0);
    fs::write(cluster.root.path().join("go"), "").unwrap();
    assert_eq!(paused.lines(2)[1]["reason"], "FENCED_OUT");

    for repeated in [false, true] {
        assert_eq!(locked(ny, "--lease 2m", pay).exit().json()["repeated"], repeated);
    }
    ny.run("deposit alice 5 --id month-end --fence 1").fails(1, "fence 1 holds no lock");
    assert_eq!(sf.balance("alice"), "5.00");

    paused.signal(Signal::CONT);
    paused.exit().fails(3, "the lease on lock job was lost, and the command was stopped");
    await_death(&script);
    let log = cluster.agreed_log();
    assert_eq!(log.iter().filter(|line| line["id"] == "month-end").count(), 2);
}

#[test]
fn a_holder_that_dies_takes_its_command_along_and_frees_the_lock() {
    let cluster = Cluster::start(&["sf"]);
    let sf = &cluster["sf"];
    let holder = locked(sf, "--lease 8s", LINGER);
    let script = holder.lines(1).remove(0);
    let first_end = await_queue(sf, 1)[0]["expires"].clone();
    let mut next = locked(sf, "--lease 2m", "echo $LOCKSTEP_FENCE");
    eventually("the lease is renewed", || await_queue(sf, 2)[0]["expires"] != first_end);
    holder.signal(Signal::KILL);
    await_death(&script);
    assert_eq!(next.exit().ok(), "2\n");
}

#[test]
fn the_status_is_the_commands_own_and_no_way_out_leaves_a_request_behind() {
    let cluster = Cluster::start(&["sf"]);
    let sf = &cluster["sf"];
    let start = |flags: &str, script| locked(sf, &format!("--lease 2m {flags}"), script);
    for (script, status) in [("exit 7", 7), ("kill -9 $$", 137)] {
        assert_eq!(start("", script).exit().code, status);
    }
    sf.run("lock job --timeout 60s -- /no/such/program").fails(127, "cannot run /no/such/program");
    sf.run("lock job --timeout 60s --lease 1ms -- /bin/true").fails(2, "lease");

    // The wait ends before the request for the lock is answered.
    start("--wait 1ns", "").exit();
    assert_eq!(sf.run("locks --json").ok(), "");

    let mut holder = start("--memo=mine", LINGER);
    holder.lines(1);
    start("--wait 2s", "echo ran").exit().fails(1, "was not granted in time");
    assert_eq!(await_queue(sf, 1)[0]["memo"], "mine");
    let mut waiter = start("", "echo ran");
    assert_eq!(await_queue(sf, 2)[1]["fence"], Value::Null);
    waiter.signal(Signal::TERM);
    assert_eq!(waiter.exit().fails(3, "The command was not run").stdout, "");
    holder.signal(Signal::TERM);
    assert_eq!(holder.exit().code, 143);
    await_queue(sf, 0);

    let mut holder = start("", LINGER);
    holder.lines(1);
    sf.run(&format!("unlock {}", await_queue(sf, 1)[0]["id"].as_str().unwrap())).ok();
    fs::write(cluster.root.path().join("go"), "").unwrap();
    holder.exit().fails(3, "was lost");
}

#[test]
fn the_lock_is_kept_for_what_the_command_leaves_running_and_through_a_hangup_under_nohup() {
    let cluster = Cluster::start(&["sf"]);
    let sf = &cluster["sf"];
    let mut command = Command::new("nohup");
    command.arg(env!("CARGO_BIN_EXE_lockstep")).current_dir(cluster.root.path());
    command.args([
        "--endpoint",
        &sf.endpoint,
        "--timeout=60s",
        "lock",
        "job",
        "--lease=2m",
        "--",
        "sh",
        "-c",
    ]);
    let mut holder =
        Background::start(command.arg(format!("({LINGER}; echo first >order) & exit 7")));
    await_death(&holder.lines(1)[0]);
    holder.signal(Signal::HUP);

    let mut next = locked(sf, "--lease 2m", "cat order");
    await_queue(sf, 2);
    fs::write(cluster.root.path().join("go"), "").unwrap();
    assert_eq!((holder.exit().code, &*next.exit().ok()), (7, "first\n"));
}

#[test]
fn a_waiter_keeps_its_place_through_a_restart_that_outlasts_its_timeout() {
    let mut cluster = Cluster::start(&["sf", "ny"]);
    let mut holder = locked(&cluster["sf"], "--lease 2m", LINGER);
    holder.lines(1);
    let mut waiter = locked(&cluster["ny"], "--lease 2m --timeout 3s", "echo $LOCKSTEP_FENCE");
    await_queue(&cluster["ny"], 2);
    cluster["ny"].stop();
    cluster["ny"].run("status --timeout 4s").fails(3, "no answer");
    cluster.start_all();
    fs::write(cluster.root.path().join("go"), "").unwrap();
    assert_eq!((holder.exit().code, &*waiter.exit().ok()), (0, "2\n"));
}
