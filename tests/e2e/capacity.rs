//! The reserve of disk. `tests/external/reserve.sh` fills a real file system.

use crate::harness::{Cluster, Node, eventually};

fn restart_short_of_disk(node: &mut Node) {
    node.stop();
    node.start_with(node.serve().env("LOCKSTEP_DISK_RESERVE", "1000PiB"));
}

#[test]
fn below_the_reserve_only_new_updates_are_refused() {
    let mut cluster = Cluster::start(&["sf", "ny", "ldn"]);
    cluster["sf"].run("open a --currency USD --id first").ok();
    restart_short_of_disk(&mut cluster["ldn"]);
    cluster.start_all();
    let sf = &cluster["sf"];
    sf.await_metric("lockstep_members_short_of_disk 1");
    sf.run("deposit a 1 --timeout 1s").fails(3, "the free disk space at ldn is below the reserve");
    assert!(sf.run("status --ready").ok().contains("only for reads"));
    sf.run("open a --currency USD --id first").ok();
    assert_eq!(sf.balance("a"), "0.00");
    sf.run(&format!("backup --to {}/archive", cluster.root.path().display())).ok();

    sf.run("member remove ldn").ok();
    sf.run("deposit a 1").ok();
}

#[test]
fn with_failover_the_others_go_on_without_a_member_that_is_short_alone() {
    let mut cluster =
        Cluster::start_with(&["sf", "ny", "ldn"], &["--failover=1s", "--min-copies=2"]);
    restart_short_of_disk(&mut cluster["ldn"]);
    cluster["sf"].run("open a --currency USD").ok();
    eventually("ldn says why it is out", || {
        cluster["ldn"].run("status").stdout.contains("stays out until there is room")
    });
    cluster["ldn"].stop();
    cluster.start_all();
    assert_eq!(cluster["ldn"].balance("a"), "0.00");
}
