//! The memory that interest runs take.

use std::time::{Duration, Instant};

use tokio::runtime::Runtime;

use crate::bank::{SITES, assert_one_digest};
use crate::e2e::harness::interest_runs::{open_funded, runs};
use crate::e2e::harness::{Cluster, Node, eventually, lockstep, released};

const ACCOUNTS: usize = 50_000;

fn peaks(cluster: &Cluster) -> Vec<u64> {
    cluster.nodes.iter().map(Node::peak_mib).collect()
}

pub(crate) fn one_by_one(count: usize) {
    let cluster = Cluster::start(&SITES);
    Runtime::new().unwrap().block_on(async {
        let client = cluster["sf"].client();
        open_funded(&client, ACCOUNTS).await;
        let began = Instant::now();
        let refusal = client.submit_batch(&runs(0..10_000)).await.unwrap_err();
        println!("10,000 runs in one request, after {:.0?}: {refusal}", began.elapsed());
        for run in runs(0..count) {
            assert_eq!(client.submit(&run).await.unwrap().rejection, None);
        }
        println!("{count} runs one by one took {:.1?}", began.elapsed());
    });
    assert_one_digest(&cluster);
    println!("peak MiB: {:?}", peaks(&cluster));
}

/// Measures a batch of `count` interest runs, which only release 0.1.0 would accept. That release
/// stores the batch while a member is away, so it never has to apply the batch itself.
pub(crate) fn from_an_old_log(count: usize) {
    let mut cluster = Cluster::init(&SITES);
    cluster.nodes.iter_mut().for_each(|node| node.binary = released);
    cluster.start_all();
    Runtime::new().unwrap().block_on(async {
        let client = cluster["sf"].client();
        open_funded(&client, ACCOUNTS).await;
        cluster["ldn"].kill();
        let client = client.with_timeout(Duration::from_secs(1));
        client.submit_batch(&runs(0..count)).await.unwrap_err();
    });
    assert_ne!(cluster["sf"].status()["queued_batches"], 0);
    cluster.nodes.iter_mut().for_each(|node| node.binary = lockstep);

    for what in ["applied from the queue", "replayed from the log"] {
        cluster.nodes.iter_mut().for_each(Node::kill);
        let began = Instant::now();
        for node in &mut cluster.nodes {
            for name in ["checkpoint", "index/ledger/checkpoint"] {
                let _ = std::fs::remove_file(node.data().join(name));
            }
            node.start();
        }
        for node in &cluster.nodes {
            node.run(&format!("balance a0 --after {} --timeout 10m", 2 * ACCOUNTS + count)).ok();
        }
        let took = began.elapsed();
        eventually("all are ready", || cluster["sf"].run("status --ready").code == 0);
        // The next write marks the batch as applied.
        cluster["sf"].run("deposit a0 1").ok();
        assert_one_digest(&cluster);
        println!("a batch of {count} runs {what} in {took:.1?}; peak MiB: {:?}", peaks(&cluster));
    }
}
