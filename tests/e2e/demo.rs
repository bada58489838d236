//! The demo.

use crate::harness::{Cluster, Exit, lockstep};

/// The balance in each row of the last table.
fn balances(story: &str) -> Vec<&str> {
    let rows = story.lines().skip_while(|line| !line.contains("IN LOCKSTEP")).skip(1);
    rows.map_while(|row| row.split_whitespace().nth(3)).collect()
}

#[test]
fn the_demo_ends_with_one_balance() {
    let story = Exit::of(lockstep().arg("demo")).ok();
    let balances = balances(&story);
    assert!(balances == ["1111.00"; 3] || balances == ["1110.00"; 3], "{story}");
    for step in
        ["stamps deposit", "stamps interest", "has ldn's ack of deposit", "APPLIES interest"]
    {
        assert!(story.contains(step), "{story}");
    }
}

#[test]
fn the_story_is_read_from_the_replicas() {
    let cluster = Cluster::start(&["oslo", "lima"]);
    let tell = || Exit::of(lockstep().args(["demo", "--on", &cluster.endpoints().join(",")])).ok();
    for account in ["alice", "alice-2"] {
        let story = tell();
        let balance = cluster["lima"].balance(account);
        assert_eq!(balances(&story), [balance.as_str().unwrap(); 2]);
        assert!(
            story.contains(&cluster["lima"].status()["digest"].as_str().unwrap()[..16]),
            "{story}"
        );
    }
}
