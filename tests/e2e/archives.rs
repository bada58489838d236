//! Archives in a folder. `tests/external/s3.sh` has those in a bucket.

use std::fs;
use std::path::{Path, PathBuf};

use age::secrecy::ExposeSecret;
use rustix::process::Signal;
use serde_json::Value;

use crate::harness::{
    Background, Cluster, Exit, copy_folder, eventually, free_endpoint, lockstep, unpack_fixture,
};

fn bank(names: &[&str]) -> Cluster {
    let cluster = Cluster::start(names);
    cluster["sf"].run("open a --currency USD").ok();
    cluster
}

fn url(cluster: &Cluster) -> String {
    format!("file://{}/archive", cluster.root.path().display())
}

fn part(cluster: &Cluster, number: u32) -> PathBuf {
    cluster.root.path().join(format!("archive/parts/000/000/000/{number:03}"))
}

fn add(cluster: &Cluster, flags: &str) -> Exit {
    cluster["sf"].run(format!("backup --json --to {} {flags}", url(cluster)).trim())
}

fn verify(cluster: &Cluster) -> Exit {
    cluster.run("verify --json --backup file://DIR/archive")
}

fn try_restore(cluster: &Cluster, flags: &str) -> Exit {
    cluster.run(&format!(
        "restore file://DIR/archive DIR/new --replica=sf={} {flags}",
        free_endpoint()
    ))
}

fn restored(source: &str, flags: &[&str]) -> Cluster {
    let mut new = Cluster::set_up(
        &["oslo", "sf", "witness"],
        lockstep().args(["restore", source]).args(flags),
    );
    new.start_all();
    new
}

/// Deposits 1, 2, 3 and so on up to `count`, in one batch.
fn import(cluster: &Cluster, count: u32) {
    let rows: String = (1..=count).map(|row| format!("row-{row},deposit,a,{row}\n")).collect();
    let file = cluster.root.path().join("rows.csv");
    fs::write(&file, format!("id,kind,account,amount\n{rows}")).unwrap();
    Exit::of(cluster["sf"].command("import").arg(file)).ok();
}

#[test]
fn each_backup_adds_what_is_new_at_whichever_replica() {
    let mut old = bank(&["sf", "ny"]);
    assert_eq!([add(&old, ""), add(&old, "")].map(|it| it.json()["parts"].clone()), [1, 0]);
    old["ny"].stop();
    old.start_all();
    old["sf"].run("deposit a 5").ok();
    let added = old["ny"].run(&format!("backup --json --to {}", url(&old))).json();
    assert_eq!([&added["parts"], &added["applied"]], [1, 2]);

    let found = verify(&old).json();
    assert_eq!((&found["digest"], &found["parts"]), (&old["sf"].status()["digest"], &2.into()));
    let new = restored(&url(&old), &[]);
    assert_eq!(new.agreed_log(), old.agreed_log());
    new["oslo"].run("deposit a 1").ok();
    assert_eq!(new["sf"].balance("a"), "6.00");
}

#[test]
fn a_restore_stops_within_a_batch_or_at_a_time_and_says_where() {
    let old = bank(&["sf"]);
    import(&old, 10);
    let time = old.agreed_log()[10]["time"].as_str().unwrap().to_owned();
    old["sf"].run("withdraw a 55 --id mistake").ok();
    assert_ne!(old.agreed_log()[11]["time"], time);
    add(&old, "").ok();
    let file = old.root.path().join("file");
    Exit::of(old["sf"].command("backup").arg(&file)).ok();

    for (source, flag, entries, balance) in [
        (url(&old), "--to-index=5".to_owned(), 5, "10.00"),
        (file.display().to_string(), format!("--to-time={time}"), 11, "55.00"),
    ] {
        let new = restored(&source, &[&flag]);
        assert_eq!(new.agreed_log(), old.agreed_log()[..entries]);
        assert_eq!(new["sf"].balance("a"), balance);
        new["sf"].run("deposit a 1 --id mistake").ok();
    }
    try_restore(&old, "--to-index=13").fails(2, "ends at entry 12");
    try_restore(&old, "--to-time=2001-01-01").fails(2, "no entry of 2001-01-01");
    try_restore(&old, "--to-time=1960-01-01").fails(2, "no entry of 1960-01-01");
    let done = try_restore(&old, "--to-index=5 --json").fails(0, "with the id row-4: deposit 4");
    assert_eq!(done.json()["restored"]["id"], "row-4");
}

#[test]
fn a_missing_or_damaged_part_is_named_and_those_before_it_can_be_restored() {
    let (old, other) = (bank(&["sf"]), bank(&["sf"]));
    for cluster in [&old, &other].repeat(3) {
        add(cluster, "").ok();
        cluster["sf"].run("deposit a 1").ok();
    }
    let sound = fs::read(part(&old, 2)).unwrap();
    let flipped = |at: usize| [&sound[..at], &[!sound[at]], &sound[at + 1..]].concat();
    for (bytes, said) in [
        (flipped(20), "002 is damaged"),
        (flipped(sound.len() - 1), "002 is damaged"),
        (Vec::new(), "002 is damaged"),
        (fs::read(part(&old, 3)).unwrap(), "002 is damaged: it is a copy of part 3"),
        (fs::read(part(&other, 2)).unwrap(), "002 does not follow"),
    ] {
        fs::write(part(&old, 2), bytes).unwrap();
        verify(&old).fails(1, said);
    }
    fs::remove_file(part(&old, 2)).unwrap();
    fs::write(part(&old, 3), "junk").unwrap();
    verify(&old).fails(1, "002 is missing").fails(1, "--to-index 1");
    try_restore(&old, "--json").fails(1, "002 is missing");
    try_restore(&old, "--to-index=1").fails(0, "Restored 1 entries");
    add(&old, "").fails(1, "003 is damaged");
    fs::write(part(&old, 3), "").unwrap();
    add(&old, "").fails(1, "003 is damaged");
    fs::remove_file(part(&other, 1)).unwrap();
    add(&other, "").fails(1, "001 is missing");
}

#[test]
fn an_archive_of_another_history_is_refused() {
    let mut old = bank(&["sf"]);
    let (data, snapshot) = (old["sf"].data(), old.root.path().join("snapshot"));
    old["sf"].stop();
    copy_folder(&data, &snapshot);
    old.start_all();
    old["sf"].run("deposit a 1").ok();
    add(&old, "").ok();
    let to = format!("backup --to {}", url(&old));
    restored(&url(&old), &[])["sf"].run(&to).fails(1, "another history: it is of cluster");

    old["sf"].wipe();
    fs::rename(snapshot, data).unwrap();
    old.start_all();
    add(&old, "").fails(1, "further than this cluster");
    old["sf"].run("deposit a 2").ok();
    add(&old, "--follow").fails(1, "are not those of this cluster");
    assert_eq!(verify(&old).json()["parts"], 1);
}

#[test]
fn two_that_follow_and_are_killed_leave_one_whole_archive() {
    let mut old = Cluster::start_with(&["sf", "ny", "ldn"], &["--failover=1s"]);
    old["sf"].run("open a --currency USD").ok();
    let line = format!(
        "backup --follow --timeout 3s --to {} --endpoint {}",
        url(&old),
        old.endpoints().join(",")
    );
    let follow = || Background::start(lockstep().args(line.split(' ')));
    let mut first = follow();
    for round in 1..=3 {
        let _killed_when_dropped = follow();
        eventually("the archive grows", || {
            old["ny"].run("deposit a 1").ok();
            part(&old, round).exists()
        });
    }
    old["sf"].kill();
    let last = old["ny"].run("deposit a 1 --json").json()["index"].clone();
    eventually("the archive has it", || verify(&old).json()["applied"] == last);
    old["ny"].run("deposit a 1").ok();
    first.signal(Signal::TERM);
    first.exit().fails(0, "stopped, with the entries up to");
    assert_eq!(verify(&old).json()["digest"], old["ny"].status()["digest"]);
}

#[test]
fn writers_that_race_for_each_part_store_each_entry_once() {
    let old = bank(&["sf"]);
    for _ in 0..5 {
        old["sf"].run("deposit a 1").ok();
        let line = format!("backup --json --to {}", url(&old));
        let racers = [(); 4].map(|()| Background::start(&mut old["sf"].command(&line)));
        let parts = racers.map(|mut it| it.exit().json()["parts"].as_u64().unwrap());
        assert_eq!(parts.iter().sum::<u64>(), 1);
    }
    assert_eq!(verify(&old).json()["applied"], 6);
}

#[test]
fn the_end_is_found_past_what_a_killed_writer_has_left() {
    let old = bank(&["sf"]);
    add(&old, "").ok();
    fs::write(part(&old, 2).with_file_name("002#1"), "half").unwrap();
    fs::create_dir_all(old.root.path().join("archive/parts/000/000/001")).unwrap();
    old["sf"].run("deposit a 1").ok();
    add(&old, "").ok();
    assert_eq!(verify(&old).json()["parts"], 2);
    old["sf"].run(&format!("backup --to {}/parts", url(&old))).fails(2, "has other files");
}

#[test]
fn while_a_member_is_away_what_is_applied_is_added_and_the_doubt_is_told() {
    let mut old = bank(&["sf", "ny"]);
    old["ny"].kill();
    add(&old, "--timeout 2s").fails(3, "waiting for ny").fails(3, "has the entries up to 1");
    assert_eq!(add(&old, "--stale").json()["parts"], 0);
    let mut follow = Background::start(
        &mut old["sf"].command(&format!("backup --follow --timeout 1s --to {}", url(&old))),
    );
    follow.await_note("may fall behind");
    follow.signal(Signal::TERM);
    follow.exit().fails(3, "may lack the last updates");
}

#[test]
fn an_encrypted_archive_needs_one_of_its_keys_and_stays_encrypted() {
    let old = bank(&["sf"]);
    let [ours, spare, wrong] = ["ours", "spare", "wrong"].map(|name| {
        let key = age::pq::Identity::generate();
        fs::write(old.root.path().join(name), key.to_string().expose_secret()).unwrap();
        format!("--recipient={}", key.to_public())
    });
    add(&old, &format!("{ours} {spare}")).ok();
    assert!(fs::read(part(&old, 1)).unwrap()[248..].starts_with(b"age-encryption.org/v1\n"));
    add(&old, "").fails(2, "is encrypted; add --recipient");
    let secret = fs::read_to_string(old.root.path().join("ours")).unwrap();
    assert!(
        !add(&old, &format!("--recipient={secret}"))
            .fails(2, "a whole public key")
            .stderr
            .contains(&secret)
    );

    let typed = try_restore(&old, &format!("--identity={secret}")).fails(2, "not the key itself");
    assert!(!typed.stderr.contains(&secret));
    verify(&old).fails(2, "give its key with --identity");
    try_restore(&old, "--identity=DIR/wrong").fails(2, "for other keys");
    try_restore(&old, "--identity=DIR/wrong --identity=DIR/spare").fails(0, "Restored 1 entries");
    fs::remove_dir_all(old.root.path().join("archive")).unwrap();
    add(&old, "").ok();
    add(&old, &wrong).fails(2, "is not encrypted");
}

#[test]
fn a_file_of_the_first_release_is_verified_and_its_cluster_can_be_archived() {
    let folder = tempfile::tempdir().unwrap();
    unpack_fixture(1, folder.path());
    let file = folder.path().join("backup");
    let check = |file: &Path| Exit::of(lockstep().args(["verify", "--json", "--backup"]).arg(file));
    let found: Value = check(&file).json();
    let old = restored(file.to_str().unwrap(), &[]);
    assert_eq!(old["sf"].status()["cluster_version"], 1);
    add(&old, "").ok();
    let flag = format!("--to-index={}", found["applied"]);
    let again = try_restore(&old, &format!("{flag} --json")).json();
    assert_eq!(again["restored"]["digest"], found["digest"]);

    let mut bytes = fs::read(&file).unwrap();
    bytes[200] ^= 1;
    fs::write(&file, bytes).unwrap();
    check(&file).fails(1, "it is damaged before offset");
    check(&folder.path().join("none")).fails(2, "No such file");
}

#[test]
fn each_founder_can_fill_its_own_directory() {
    let old = bank(&["sf"]);
    add(&old, "").ok();
    let fill =
        |config: &Path| Exit::of(lockstep().args(["restore", &url(&old), "--config"]).arg(config));
    fill(&Cluster::init(&["ny", "sf"])["sf"].config).fails(2, "in the backup sf has the id 1");

    let mut new = Cluster::init(&["sf", "ny"]);
    // One has an unfinished restore beside other files, and one has run without meeting its cluster.
    new["sf"].edit_config("data_dir = \"data\"", "data_dir = \".\"");
    fs::create_dir_all(new["sf"].config.with_file_name("restoring/log")).unwrap();
    new["ny"].start();
    new["ny"].await_log("serving clients");
    new["ny"].stop();
    new.nodes.iter().for_each(|node| _ = fill(&node.config).fails(0, "Restored 1 entries"));
    new.start_all();
    new["ny"].run("deposit a 1").ok();
    new["ny"].stop();
    fill(&new["ny"].config).fails(0, "has data already");
    assert_eq!(new["ny"].verify().json()["applied"], 2);

    // A founder that is filled again later is one that has fallen behind.
    let mut new = Cluster::init(&["sf", "ny", "ldn"]);
    new.nodes.iter().for_each(|node| _ = fill(&node.config).ok());
    new.start_all();
    new["ny"].run("deposit a 1").ok();
    new["sf"].wipe();
    fill(&new["sf"].config).ok();
    new.start_all();
    assert_eq!(new.agreed_log().len(), 2);
}
