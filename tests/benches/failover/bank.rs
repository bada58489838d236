//! The cluster that the benchmarks run on: three replicas with many accounts.

use std::pin::pin;

use futures::{StreamExt, stream};
use lockstep_client::{Currency, Operation, Update, new_id};
use tokio::runtime::Runtime;

use crate::e2e::harness::{Cluster, eventually};

pub(crate) const SITES: [&str; 3] = ["sf", "ny", "ldn"];
pub(crate) const ACCOUNTS: u64 = 10_000;

pub(crate) fn transfer(number: u64) -> Update {
    let [from, to] = [number, number + 1].map(|n| format!("a{}", n % ACCOUNTS));
    Update::new(new_id(), Operation::transfer(&from, &to, "1.25".parse().unwrap()).unwrap())
}

pub(crate) fn bank(flags: &[&str]) -> Cluster {
    let cluster = Cluster::start_with(&SITES, flags);
    open_accounts(&cluster);
    cluster
}

pub(crate) fn open_accounts(cluster: &Cluster) {
    let open = |n| {
        let usd = Currency::new("USD", None).unwrap();
        Update::new(new_id(), Operation::open(&format!("a{n}"), usd, "unlimited").unwrap())
    };
    let opened = Runtime::new().unwrap().block_on(async {
        pin!(cluster["sf"].client().submit_stream(stream::iter(0..ACCOUNTS).map(open)))
            .count()
            .await
    });
    assert_eq!(opened as u64, ACCOUNTS);
}

pub(crate) fn assert_one_digest(cluster: &Cluster) {
    eventually("all have one digest", || {
        let digest = cluster["sf"].status()["digest"].clone();
        cluster.replicas().all(|node| node.status()["digest"] == digest)
    });
}
