//! Backups that would mislead, and backups on pipes. `storage.rs` has the ordinary round trip.

use std::fs;
use std::io::Write;
use std::process::Stdio;

use rustix::process::Signal;

use crate::harness::{Background, Cluster, Exit, Node, eventually, lockstep};

fn bank(names: &[&str]) -> Cluster {
    let cluster = Cluster::start(names);
    cluster["sf"].run("open a --currency USD").ok();
    cluster
}

fn back_up(node: &Node, flags: &str) -> Exit {
    let folder = tempfile::tempdir().unwrap();
    Exit::of(node.command(&format!("backup {flags}")).arg(folder.path().join("backup")))
}

#[test]
fn a_replica_that_does_not_know_of_its_removal_gives_no_backup() {
    let mut cluster = bank(&["sf", "ny", "ldn"]);
    cluster["ldn"].kill();
    back_up(&cluster["sf"], "--json").ok();
    cluster["sf"].run("member remove ldn").ok();
    cluster["sf"].run("deposit a 1").ok();
    // Until the others drop their links, they would tell ldn of its removal.
    eventually("the others have dropped their links", || {
        cluster.nodes[..2].iter().all(|node| node.status()["peers"].as_array().unwrap().len() == 1)
    });
    cluster["ldn"].start();
    assert_eq!(back_up(&cluster["ldn"], "--stale --json").json()["batches"], 1);
    back_up(&cluster["ldn"], "--timeout 1s").fails(3, "may have removed it").fails(3, "--stale");
}

#[test]
fn a_stale_backup_of_a_replica_that_has_missed_updates_can_be_restored() {
    let mut old = Cluster::start_with(&["sf", "ny", "ldn"], &["--failover=1s"]);
    old["sf"].run("open a --currency USD").ok();
    old["ldn"].stop();
    old["sf"].run("deposit a 1").ok();
    old["sf"].run("member remove ldn").ok();
    old["ldn"].start();
    let file = old.root.path().join("backup");
    back_up(&old["ldn"], "--timeout 1s").fails(3, "--stale");
    Exit::of(old["ldn"].command("backup --stale").arg(&file)).ok();
    let mut new = Cluster::set_up(&["oslo", "sf"], lockstep().arg("restore").arg(&file));
    new.start_all();
    new["oslo"].run("deposit a 5").ok();
    new.agreed_log();
}

#[test]
fn a_backup_goes_down_a_pipe_into_a_restore() {
    let old = bank(&["sf"]);
    let mut backup = old["sf"].command("backup -");
    let backup = backup.current_dir(old.root.path()).output().unwrap();
    assert!(backup.status.success() && !old.root.path().join("-").exists());
    for source in ["-", "/dev/stdin"] {
        let (reader, mut writer) = std::io::pipe().unwrap();
        writer.write_all(&backup.stdout).unwrap();
        drop(writer);
        let mut restore = lockstep();
        let mut new =
            Cluster::set_up(&["sf", "ny"], restore.args(["restore", source]).stdin(reader));
        new.start_all();
        assert_eq!(new["ny"].status()["digest"], old["sf"].status()["digest"]);
    }
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut unread = old["sf"].command("backup -");
    Exit::of(unread.stdout(writer).stderr(Stdio::piped())).fails(3, "cannot write");
}

#[test]
fn a_backup_that_is_killed_leaves_nothing_behind() {
    let (cluster, folder) = (bank(&["sf"]), tempfile::tempdir().unwrap());
    cluster["sf"].while_paused(|| {
        let mut backup =
            Background::start(cluster["sf"].command("backup").arg(folder.path().join("b")));
        eventually("its file is open", || backup.open_files().any(|it| it.starts_with(&folder)));
        backup.signal(Signal::KILL);
        backup.exit();
    });
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
fn a_restored_node_does_not_start_without_its_data() {
    let old = bank(&["sf"]);
    let file = old.root.path().join("backup");
    Exit::of(old["sf"].command("backup").arg(&file)).ok();
    let empty = format!("--data-dir={}", old.root.path().join("empty").display());
    let new = Cluster::set_up(&["sf"], lockstep().args(["restore", &empty]).arg(&file));
    Exit::of(&mut new["sf"].serve()).fails(2, "this cluster was restored from a backup");
}
