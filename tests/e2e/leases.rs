//! Linearizable reads under read leases. The chaos test has them under faults.

use std::fs;

use serde_json::Value;

use crate::harness::{Background, Cluster, eventually};

#[test]
fn a_read_needs_no_other_member_unless_a_waiting_update_names_its_account() {
    let cluster = Cluster::start_with(&["sf", "ny"], &["--read-lease=60s"]);
    for line in ["open quiet --currency USD", "open busy --currency USD", "deposit quiet 5"] {
        cluster["sf"].run(line).ok();
    }
    cluster.await_leases();
    cluster["sf"].await_metric("lockstep_read_lease_held 1");
    let mut waiting = None;
    cluster["ny"].while_paused(|| {
        cluster["sf"].run("accounts").ok();
        waiting = Some(Background::start(&mut cluster["sf"].command("deposit busy 1")));
        eventually("the deposit waits", || cluster["sf"].status()["queued_batches"] == 1);
        assert_eq!(cluster["sf"].balance("quiet"), "5.00");
        for line in ["balance busy", "balance @cash:USD", "accounts"] {
            cluster["sf"].run(&format!("{line} --timeout 300ms")).fails(3, "waiting for ny");
        }
    });
    waiting.unwrap().exit().ok();
    assert_eq!(cluster["ny"].balance("busy"), "1.00");
}

#[test]
fn a_change_that_waits_for_the_leases_says_so() {
    let mut cluster = Cluster::start_with(&["sf", "ny"], &["--read-lease=60s"]);
    cluster.await_leases();
    cluster["ny"].stop();
    cluster["ny"].start();
    eventually("sf names the leases", || {
        cluster["sf"].status().to_string().contains("until the read leases have run out")
    });
}

#[test]
fn the_cluster_has_the_shortest_lease_that_a_member_asks_for_and_a_new_node_gets_the_settings() {
    let mut cluster =
        Cluster::start_with(&["sf", "ny"], &["--read-lease=500ms", "--ack-window=64"]);
    cluster.add("ldn");
    let file = fs::read_to_string(&cluster["ldn"].config).unwrap();
    assert!(
        file.contains("\nack_window = 64\n") && file.contains("\nread_lease = \"500ms\"\n"),
        "{file}"
    );
    cluster["ldn"].edit_config("500ms", "400ms");
    cluster.start_all();
    eventually("the lease is shorter", || cluster["sf"].status()["read_lease_ms"] == 400);
    cluster.await_leases();

    cluster["ny"].stop();
    cluster["ny"].edit_config("read_lease =", "# read_lease =");
    cluster.start_all();
    eventually("there is none", || cluster["sf"].status()["read_lease_ms"] == Value::Null);
    assert_eq!(cluster["sf"].status()["has_read_lease"], false);
    eventually("sf says why", || cluster["sf"].logged().contains("read_lease at every member"));
    cluster
        .run("init DIR/other --replica a=127.0.0.1:1 --read-lease 1ms")
        .fails(2, "from 300ms to 60s");
    cluster.run("init DIR/other --replica a=127.0.0.1:1 --ack-window 0").fails(2, "from 1 to 1024");
}
