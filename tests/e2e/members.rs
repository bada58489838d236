//! Adding, removing and replacing nodes. None of this needs `failover`.

use serde_json::json;

use crate::harness::{Cluster, Exit, Node, eventually, free_endpoint};

fn bank(names: &[&str]) -> Cluster {
    let cluster = Cluster::start(names);
    for line in ["open a --currency USD --id open", "deposit a 100"] {
        cluster["sf"].run(line).ok();
    }
    cluster
}

/// Checks that every replica takes a write, and that all agree on a log of the `before` earlier
/// entries and those writes.
fn assert_all_serve(cluster: &Cluster, before: usize) {
    cluster.replicas().for_each(|node| _ = node.run("deposit a 1").ok());
    assert_eq!(cluster.agreed_log().len(), before + cluster.replicas().count());
}

#[test]
fn a_cluster_of_one_grows_by_two_at_once_and_outlives_its_founder() {
    let mut cluster = bank(&["sf"]);
    ["ny", "ldn", "witness"].into_iter().for_each(|name| cluster.add(name));
    cluster["sf"].run("deposit a 1").ok();
    let listed = cluster["sf"].run("member list --json").lines();
    let listed: Vec<_> =
        listed.iter().map(|line| json!([line["name"], line["role"], line["votes"]])).collect();
    assert_eq!(
        json!(listed),
        json!([
            ["sf", "member", true],
            ["ny", "follower", false],
            ["ldn", "follower", false],
            ["witness", "witness", false]
        ])
    );

    cluster.start_all();
    cluster["sf"].await_members(&["sf", "ny", "ldn"]);
    // sf's configuration names no other node, and yet sf must not found a second cluster.
    cluster["sf"].wipe();

    cluster.start_all();
    assert_eq!(cluster["sf"].balance("a"), "101.00");
    cluster["sf"].run("member remove sf").ok();
    cluster["sf"].run("deposit a 1 --timeout 1s").fails(3, "it has been removed");
    cluster.forget("sf");
    assert_all_serve(&cluster, 3);
    assert_eq!(cluster["ldn"].run("open a --currency USD --id open --json").json()["index"], 1);
}

#[test]
fn a_dead_member_is_removed_and_its_name_comes_back_elsewhere() {
    let mut cluster = bank(&["sf", "ny", "ldn"]);
    cluster["ldn"].run("deposit a 1").ok();
    let folder = cluster["ldn"].config.parent().unwrap().to_owned();
    cluster.forget("ldn");
    std::fs::remove_dir_all(folder).unwrap();
    for _ in 0..2 {
        cluster["ny"].run("member remove ldn").ok();
    }
    assert_all_serve(&cluster, 3);

    cluster.add("ldn");
    cluster.start_all();
    assert_all_serve(&cluster, 5);
}

#[test]
fn a_pair_shrinks_to_one_that_needs_nobody() {
    let mut cluster = bank(&["sf", "ny"]);
    cluster["sf"].run("member remove ny").ok();
    cluster.forget("ny");
    cluster["sf"].kill();
    cluster.start_all();
    cluster.add("oslo");
    cluster.start_all();
    assert_all_serve(&cluster, 2);
}

#[test]
fn a_change_that_would_cripple_the_cluster_is_refused() {
    let mut cluster = bank(&["sf", "ny", "ldn"]);
    cluster["ldn"].kill();
    let sf = &cluster["sf"];
    eventually("ldn is missed", || sf.status()["waiting_for"] == json!(["ldn"]));
    sf.run("member remove ny").fails(1, "would be no majority");
    sf.run("member remove sf ny ldn").fails(1, "would leave 0 members");
    sf.run("member remove oslo").fails(1, "no node is named oslo");

    let add = |name: &str, endpoint: &str| {
        let line = format!("member add --replica={name}={endpoint} --timeout 1s");
        Exit::of(sf.command(&line).arg(cluster.root.path().join("new")))
    };
    add("ny", &free_endpoint()).fails(1, "a node is named ny already");
    let mut over_a_folder = sf.command(&format!("member add --replica=ny={}", free_endpoint()));
    Exit::of(over_a_folder.arg(cluster.root.path())).fails(2, "move that folder away");
    add("oslo", &cluster["ny"].endpoint).fails(1, "ny is at");
    add("os/lo", &free_endpoint()).fails(2, "must be 1 to 64 letters");
    add("oslo", &free_endpoint()).fails(3, "sf is waiting for ldn");
    assert_eq!(sf.status()["epoch"], 1);
}

#[test]
fn each_disk_in_turn_is_replaced_during_a_full_restart() {
    let mut cluster = bank(&["sf", "ny", "witness"]);
    for (name, entries) in [("sf", 2), ("witness", 4), ("ny", 6)] {
        cluster.nodes.iter_mut().for_each(Node::kill);
        cluster[name].wipe();
        cluster.start_all();
        assert_all_serve(&cluster, entries);
    }
    cluster["ny"].stop();
    assert_eq!(cluster["ny"].verify().json()["applied"], 8);
}

#[test]
fn a_node_that_joins_founds_nothing_by_itself() {
    let mut cluster = Cluster::init(&["sf"]);
    let mut serve = cluster["sf"].serve();
    cluster["sf"].start_with(serve.arg("--join"));
    cluster["sf"].run("open a --currency USD --timeout 1s").fails(3, "has not met its cluster");
}

#[test]
fn a_wiped_node_joins_though_its_file_names_no_living_peer() {
    let mut cluster = bank(&["sf"]);
    ["ny", "ldn"].into_iter().for_each(|name| cluster.add(name));
    cluster.start_all();
    cluster.nodes.iter_mut().for_each(Node::kill);
    cluster["sf"].wipe();
    cluster["sf"].edit_config("join = false", "join = true");
    cluster["sf"].start();
    cluster["sf"].await_log("name a living node under `members`");
    cluster.start_all();
    assert_all_serve(&cluster, 2);
}

#[test]
fn adding_a_node_again_changes_nothing() {
    let mut cluster = bank(&["sf"]);
    cluster.add("ny");
    cluster["ny"].edit_config("# ack_window = 1", "ack_window = 2");
    let mut again = cluster["sf"].command("member add");
    Exit::of(again.arg(cluster.root.path()).arg(cluster["ny"].flag())).ok();
    cluster["ny"].edit_config("ack_window = 2", "ack_window = 1");
    assert_eq!(cluster["sf"].run("member list --json").lines().len(), 2);
}

#[test]
fn only_a_silent_member_is_removed_below_min_copies() {
    let mut cluster = Cluster::start_with(&["sf", "ny", "witness"], &["--min-copies=2"]);
    cluster["sf"].run("member remove ny").fails(1, "would leave 1 members, and writes need 2");
    cluster.forget("ny");
    eventually("ny is missed", || cluster["sf"].status()["peers"][0]["connected"] == false);
    cluster["sf"].run("open a --currency USD --id a --timeout 1s").fails(3, "waiting for ny");
    cluster["sf"].run("member remove ny").ok();
    cluster["sf"].run("open a --currency USD --id a --timeout 1s").fails(3, "min_copies is 2");
    cluster.add("oslo");
    cluster.start_all();
    cluster["oslo"].run("open a --currency USD --id a").ok();
}

#[test]
fn a_voter_that_has_lost_its_votes_does_not_start() {
    let mut cluster = bank(&["sf"]);
    cluster["sf"].stop();
    std::fs::remove_file(cluster["sf"].data().join("register")).unwrap();
    Exit::of(&mut cluster["sf"].serve()).fails(1, "register is missing");
}

#[test]
fn after_a_reset_one_survivor_goes_on_and_the_old_majority_is_kept_out() {
    let mut cluster = bank(&["sf", "ny", "ldn"]);
    cluster.nodes.iter_mut().for_each(Node::kill);
    cluster["sf"].reset(&[]).fails(2, "add --force");
    assert_eq!(cluster["sf"].reset(&["--force", "--json"]).json()["applied"], 2);

    cluster["sf"].start();
    cluster["ny"].start();
    cluster["ny"].await_log("separate histories");
    cluster.forget("ny");
    cluster.forget("ldn");
    cluster.add("oslo");
    cluster.start_all();
    assert_all_serve(&cluster, 2);
}

#[test]
fn nodes_that_found_on_request_never_begin_a_ledger_by_themselves() {
    let mut cluster = Cluster::init(&["sf", "ny", "ldn"]);
    cluster
        .nodes
        .iter()
        .for_each(|node| node.edit_config("join = false", "found_on_request = true"));
    let start_blank = |cluster: &mut Cluster| {
        cluster.nodes.iter_mut().for_each(|node| node.start());
        cluster["sf"].await_log("linked to ldn");
        cluster["sf"].run("open a --currency USD --timeout 2s").fails(3, "lockstep member found");
    };
    start_blank(&mut cluster);
    let found = format!(
        "member found --timeout 60s --endpoint {},{}",
        cluster["ny"].endpoint, cluster["sf"].endpoint
    );
    cluster.run(&found).ok();
    cluster.start_all();
    cluster["sf"].run("open b --currency USD").ok();

    cluster["sf"].wipe();
    cluster["sf"].start();
    cluster.run(&found).ok();
    cluster.start_all();
    assert_eq!(cluster["sf"].balance("b"), "0.00");

    cluster.nodes.iter_mut().for_each(|node| node.wipe());
    start_blank(&mut cluster);
    cluster.run(&format!("{found} --before 2001-01-01")).fails(0, "nothing was done");
}
