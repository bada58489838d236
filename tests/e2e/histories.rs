//! A client refuses answers from another cluster, or from another history of its own cluster.

use std::fs;
use std::pin::pin;

use futures::TryStreamExt;
use lockstep_client::{Client, ErrorKind, Operation, Update, new_id};

use crate::harness::{Background, Cluster, Exit, PATIENCE, copy_folder, lockstep};

fn bank() -> Cluster {
    let cluster = Cluster::start(&["sf"]);
    cluster["sf"].run("open a --currency USD").ok();
    cluster
}

fn deposit() -> Update {
    Update::new(new_id(), Operation::deposit("a", "1".parse().unwrap()).unwrap())
}

#[tokio::test]
async fn a_client_does_not_fail_over_into_another_cluster() {
    let (mut own, other) = (bank(), bank());
    let endpoints = [own["sf"].endpoint.clone(), other["sf"].endpoint.clone()];
    let client = Client::new(&endpoints).unwrap().with_timeout(PATIENCE);
    assert!(client.submit(&deposit()).await.unwrap().rejection.is_none());
    assert_eq!(own["sf"].status()["history"], client.cluster().unwrap());

    let id = own["sf"].status()["cluster"].as_str().unwrap().to_owned();
    let line = format!("deposit a 1 --cluster {id}");
    other["sf"].run(&line).fails(1, &format!("this client holds to {id}"));
    own["sf"].run(&format!("{line} --endpoint {},{}", endpoints[1], endpoints[0])).ok();

    own["sf"].kill();
    let hasty = client.clone().with_timeout(std::time::Duration::from_millis(500));
    assert_eq!(hasty.submit(&deposit()).await.unwrap_err().kind(), ErrorKind::Unavailable);
    own.start_all();
    assert!(client.submit(&deposit()).await.unwrap().rejection.is_none());
    assert_eq!([own["sf"].balance("a"), other["sf"].balance("a")], ["3.00", "0.00"]);
}

#[test]
fn neither_a_feed_nor_a_token_outlives_a_restore() {
    let mut cluster = bank();
    let root = cluster.root.path().to_owned();
    Exit::of(cluster["sf"].command("backup").arg(root.join("backup"))).ok();
    let granted = ["sh", "-c", "echo --fence=$LOCKSTEP_FENCE $LOCKSTEP_FENCE_CLUSTER"];
    let mut lock = cluster["sf"].command("lock job --timeout 60s --");
    let granted = Exit::of(lock.env("PATH", "/bin:/usr/bin").args(granted)).ok();
    let (fence, history) = granted.trim().split_once(' ').unwrap();
    let mut feed = Background::start(&mut cluster["sf"].command("log --follow --json"));
    feed.lines(3);

    cluster["sf"].kill();
    fs::remove_dir_all(root.join("sf")).unwrap();
    Exit::of(lockstep().arg("restore").args([root.join("backup"), root]).arg(cluster["sf"].flag()))
        .ok();
    cluster.start_all();
    feed.exit().fails(3, "this client holds to");
    let mut fenced = cluster["sf"].command(&format!("deposit a 1 {fence}"));
    Exit::of(fenced.env("LOCKSTEP_FENCE_CLUSTER", history)).fails(1, "this client holds to");
}

#[tokio::test]
async fn a_reset_begins_another_history() {
    let mut cluster = bank();
    let client = cluster["sf"].client();
    client.status().await.unwrap();
    cluster["sf"].stop();
    cluster["sf"].reset(&["--force"]).ok();
    cluster.start_all();
    let error = client.submit(&deposit()).await.unwrap_err();
    assert_eq!(error.reason(), Some("WRONG_CLUSTER"), "{error}");
    assert_eq!(cluster["sf"].balance("a"), "0.00");
}

#[tokio::test]
async fn a_feed_notices_that_a_snapshot_was_put_back() {
    let mut cluster = bank();
    let (data, snapshot) = (cluster["sf"].data(), cluster.root.path().join("snapshot"));
    cluster["sf"].while_paused(|| copy_folder(&data, &snapshot));
    cluster["sf"].run("deposit a 1").ok();
    let mut feed = pin!(cluster["sf"].client().watch_entries(2));
    assert_eq!(feed.try_next().await.unwrap().unwrap().index, 2);

    cluster["sf"].wipe();
    copy_folder(&snapshot, &data);
    cluster.start_all();
    (0..2).for_each(|_| _ = cluster["sf"].run("deposit a 5").ok());
    assert!(feed.try_next().await.unwrap_err().to_string().contains("entry 2 is not what it was"));
}
