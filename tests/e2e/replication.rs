//! One order and one result at every replica, whoever is asked and whoever is away.

use std::cell::RefCell;
use std::process::Stdio;
use std::time::SystemTime;

use futures::future::join_all;
use lockstep_client::{Client, Consistency};
use lockstep_sim::{Action, History, Workload};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::harness::{Cluster, Exit, PATIENCE, balances, eventually, logged};

const SITES: [&str; 3] = ["sf", "ny", "ldn"];

/// Four clients at each replica submit actions as fast as they are answered.
async fn race(cluster: &Cluster, each: usize) -> History {
    let history = RefCell::new(History::default());
    let clients = cluster.nodes.iter().flat_map(|node| vec![node.client(); 4]);
    let writers = clients.zip(0..).map(async |(client, seed)| {
        let (mut rng, mut workload) =
            (ChaCha8Rng::seed_from_u64(seed), Workload::with_dates(SystemTime::now()));
        for id in (0..each).map(|number| format!("{seed}-{number}")) {
            let action = workload.next(&mut rng, &id);
            let receipt = client.submit(&action.update(&id)).await.unwrap();
            history.borrow_mut().submitted(0, &id, action);
            history.borrow_mut().answered(0, &id, receipt.index, receipt.rejection.is_none());
        }
    });
    join_all(writers).await;
    history.into_inner()
}

async fn assert_one_order(cluster: &Cluster, each: usize) {
    let mut history = race(cluster, each).await;
    let log = cluster.agreed_log();
    let page = cluster.nodes[0].client().accounts(None, Consistency::Linearizable).await.unwrap();
    history.read((0, 0), log.len() as u64, balances(&page.accounts));
    history.check(log.iter().map(logged)).unwrap();
    assert!(log.iter().zip(1..).all(|(line, index)| line["index"] == index));
    assert!(log.is_sorted_by_key(|line| line["lamport"].as_u64()));
    assert!(history.check(log.iter().rev().map(logged)).is_err(), "any order would pass");
}

#[tokio::test]
async fn racing_sites_end_with_one_log_that_the_model_agrees_with() {
    assert_one_order(&Cluster::start(&SITES), 100).await;
}

#[tokio::test]
async fn replicas_may_differ_in_their_ack_windows() {
    let mut cluster = Cluster::init(&SITES);
    cluster["sf"].edit_config("# ack_window = 1", "ack_window = 64");
    cluster["ny"].edit_config("# ack_window = 1", "ack_window = 2");
    cluster.start_all();
    assert_one_order(&cluster, 50).await;
}

#[tokio::test]
async fn a_cluster_has_one_to_nine_replicas() {
    assert_one_order(&Cluster::start(&["solo"]), 30).await;
    assert_one_order(&Cluster::start(&["a", "b", "c", "d", "e", "f", "g", "h", "i"]), 5).await;
}

#[test]
fn while_a_member_is_away_nothing_is_applied_and_then_each_update_is_applied_once() {
    let mut cluster = Cluster::start(&SITES);
    cluster["sf"].run("open alice --currency USD --id first").ok();
    cluster.agreed_log();
    cluster["ldn"].stop();
    for site in ["sf", "ny"] {
        eventually("ldn is awaited", || cluster[site].status()["waiting_for"] == json!(["ldn"]));
    }

    for site in ["sf", "ny"] {
        let deposit = cluster[site].run(&format!("deposit alice 10 --id at-{site} --timeout 2s"));
        deposit
            .fails(3, &format!("{site} is waiting for ldn (unreachable"))
            .fails(3, &format!("--id at-{site}"));
    }
    cluster["sf"].run("balance alice --timeout 2s").fails(3, "waiting for ldn").fails(3, "--stale");
    for site in ["sf", "ny"] {
        assert_eq!(cluster[site].run("balance alice --stale").ok(), "0.00 USD\n");
        assert_eq!(cluster[site].run("balance alice --after 1").ok(), "0.00 USD\n");
        assert_eq!(cluster[site].status()["applied"], 1);
        assert_eq!(
            cluster[site].run("open alice --currency USD --id first --json").json()["index"],
            1
        );
    }
    let retry = cluster["ny"]
        .command("deposit alice 10 --id at-sf")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();

    cluster.start_all();
    Exit::from(retry.wait_with_output().unwrap()).ok();
    assert_eq!(cluster["ldn"].balance("alice"), "20.00");
    assert_eq!(cluster.agreed_log().len(), 3);
}

#[test]
fn an_interrupted_command_shows_the_id_that_it_made_up() {
    let mut cluster = Cluster::start(&["sf", "ny"]);
    cluster["ny"].kill();
    let waiting =
        cluster["sf"].command("open a --currency USD").stderr(Stdio::piped()).spawn().unwrap();
    eventually("the update is stored", || cluster["sf"].status()["queued_batches"] == 1);
    kill_process(Pid::from_child(&waiting), Signal::INT).unwrap();
    let advice =
        Exit::from(waiting.wait_with_output().unwrap()).fails(3, "may still be applied").stderr;

    cluster.start_all();
    let retry =
        cluster["ny"].run(&format!("open a --currency USD {}", advice.lines().last().unwrap()));
    assert!(retry.ok().starts_with("already applied"));
}

#[test]
fn a_paused_member_is_named_too() {
    let cluster = Cluster::start(&SITES);
    cluster["ny"].signal(Signal::STOP);
    cluster["sf"].run("open alice --currency USD --timeout 2s").fails(3, "sf is waiting for ny");
    cluster["ny"].signal(Signal::CONT);
    eventually("the update goes through", || cluster["ny"].status()["applied"] == 1);
}

#[tokio::test]
async fn what_clients_were_told_survives_the_death_of_every_replica() {
    let mut cluster = Cluster::start(&SITES);
    let history = race(&cluster, 20).await;
    cluster.nodes.iter_mut().for_each(|node| node.kill());
    cluster.start_all();
    let log = cluster.agreed_log();
    history.check(log.iter().map(logged)).unwrap();

    race(&cluster, 20).await;
    assert_eq!(cluster.agreed_log(), log, "the same ids again add nothing");
}

#[tokio::test]
async fn one_id_submitted_everywhere_at_once_takes_effect_once() {
    let cluster = Cluster::start(&SITES);
    let clients: Vec<_> = cluster.nodes.iter().map(|node| node.client()).collect();
    cluster["sf"].run("open a --currency USD").ok();
    for round in 0..30 {
        let id = format!("round-{round}");
        let updates = [100, 100, 200].map(|cents| Action::Deposit("a", cents).update(&id));
        let receipts =
            join_all(clients.iter().zip(&updates).map(|(client, update)| client.submit(update)))
                .await;
        let [one, same, other] = <[_; 3]>::try_from(receipts).unwrap().map(Result::unwrap);

        assert_eq!([one.index, same.index, other.index], [round + 2; 3]);
        assert_eq!((&one.rejection, &one.postings), (&same.rejection, &same.postings));
        assert_eq!(one.rejection.xor(other.rejection).unwrap().reason, "ID_REUSED");
        assert_eq!(
            [one.repeated, same.repeated, other.repeated].iter().filter(|&&r| !r).count(),
            1
        );
    }
    assert_eq!(cluster.agreed_log().len(), 31);
}

#[tokio::test]
async fn two_sites_cannot_spend_the_same_money() {
    let cluster = Cluster::start(&SITES);
    cluster["sf"].run("open a --currency USD --overdraft 100").ok();
    let spend = cluster.nodes.iter().map(async |node| {
        node.client().submit(&Action::Withdraw("a", 6_000).update(&node.name)).await.unwrap()
    });
    assert_eq!(
        join_all(spend).await.iter().filter(|receipt| receipt.rejection.is_none()).count(),
        1
    );
    assert_eq!(cluster["ldn"].balance("a"), "-60.00");
}

#[tokio::test]
async fn a_read_anywhere_sees_a_write_that_was_answered_before_it() {
    let mut cluster = Cluster::init(&SITES);
    // Only ny's messages are delayed, so ny applies its own updates before the others can.
    cluster["ny"].edit_config("# ack_window = 1", "simulated_delay = \"20ms\"");
    cluster.start_all();
    cluster["sf"].run("open a --currency USD").ok();
    let (writer, reader) = (cluster["ny"].client(), cluster["ldn"].client());
    for cents in 1..=10 {
        let _ = writer.submit(&Action::Deposit("a", 1).update(&cents.to_string())).await.unwrap();
        assert_eq!(
            reader.account("a", Consistency::Linearizable).await.unwrap().balance.units(),
            cents
        );
    }
}

#[tokio::test]
async fn a_client_moves_on_from_a_dead_endpoint() {
    let cluster = Cluster::start(&["sf"]);
    let client = Client::new([&crate::harness::free_endpoint(), &cluster["sf"].endpoint]).unwrap();
    let receipt =
        client.with_timeout(PATIENCE).submit(&Action::Open("a", 0).update("open")).await.unwrap();
    assert_eq!((receipt.index, receipt.rejection), (1, None));
}
