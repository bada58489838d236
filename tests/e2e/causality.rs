//! `why`, races, the pending feed and the diagram.

use std::fs;

use serde_json::{Value, json};
use tokio::runtime::Runtime;

use crate::harness::{Background, Cluster, Flow, Proxy, eventually};

fn news(line: &Value) -> (&str, &str, Option<u64>) {
    (line["id"].as_str().unwrap(), line["outcome"].as_str().unwrap(), line["index"].as_u64())
}

#[test]
fn two_withdrawals_across_a_cut_link_are_told_from_those_that_follow_each_other() {
    let (mut cluster, runtime) = (Cluster::init(&["sf", "ny"]), Runtime::new().unwrap());
    let links = runtime.block_on(Proxy::on_every_link(&cluster));
    cluster.start_all();
    let (sf, ny) = (&cluster["sf"], &cluster["ny"]);
    let file = cluster.root.path().join("start.csv");
    fs::write(&file, "id,kind,account,currency,amount\n9,open,alice,USD,\n8,deposit,alice,,100\n")
        .unwrap();
    sf.run(&format!("import {}", file.display())).ok();
    ny.run("open bob --currency USD").ok();
    sf.run("balance bob").ok();

    links.iter().for_each(|link| link.set(Flow::Frozen));
    let mut racers = [(sf, "west"), (ny, "east")].map(|(site, id)| {
        let racer = Background::start(&mut site.command(&format!("withdraw alice 60 --id {id}")));
        eventually("it is stamped", || site.status()["queued_batches"] == 1);
        racer
    });
    assert_eq!(ny.run("why 3 1 --json").json()["relation"], "after");
    links.iter().for_each(|link| link.set(Flow::Open));
    assert_eq!(racers.each_mut().map(|racer| racer.exit().code), [0, 1]);
    ny.run("deposit alice 1 --id later").ok();

    for (pair, relation) in [
        ("west east", "concurrent"),
        ("5 west", "concurrent"),
        ("west later", "before"),
        ("1 2", "before"),
        ("8 9 --ids", "after"),
    ] {
        assert_eq!(sf.run(&format!("why {pair} --json")).json()["relation"], relation, "{pair}");
    }
    let told = ny.run("why west east").ok();
    assert!(told.starts_with("4 and 5 are concurrent") && told.contains("ny:2 sf:"), "{told}");
    sf.run("why 4 west").fails(2, "is the same entry");
    sf.run("why 4 7").fails(1, "there is no entry 7");

    let raced = sf.run("log --races alice --json").lines();
    let raced: Vec<_> = raced.iter().map(|line| (news(line), &line["raced_with"])).collect();
    assert_eq!(
        raced,
        [(("west", "applied", Some(4)), &json!([5])), (("east", "rejected", Some(5)), &json!([4]))]
    );
    assert_eq!(sf.run("log --races bob --json").ok(), "");

    let picture = sf.run("diagram --from 4").ok();
    assert_eq!((picture.matches("<circle").count(), picture.matches("marker-end").count()), (3, 1));
    assert_eq!(picture.matches("raced with").count(), 2);
    sf.run("diagram --from 7").fails(2, "the log has 6 entries");
}

#[test]
fn the_pending_feed_goes_on_while_a_member_is_away_and_tells_each_outcome() {
    let mut cluster = Cluster::start(&["sf", "ny", "ldn"]);
    cluster["ldn"].kill();
    let mut writers =
        vec![Background::start(&mut cluster["sf"].command("open a --currency USD --id open"))];
    eventually("ny has it", || cluster["ny"].run("log --pending --json").lines().len() == 1);
    let mut feed = Background::start(&mut cluster["ny"].command("log --pending --follow --json"));
    for (shown, line) in [(1, "withdraw a 5 --id take"), (2, "open a --currency USD --id open")] {
        feed.lines(shown);
        writers.push(Background::start(&mut cluster["ny"].command(line)));
    }
    feed.lines(3);
    cluster.start_all();
    assert_eq!(
        feed.lines(6).iter().map(news).collect::<Vec<_>>(),
        [
            ("open", "pending", None),
            ("take", "pending", None),
            ("open", "pending", None),
            ("open", "applied", Some(1)),
            ("take", "rejected", Some(2)),
            ("open", "repeated", Some(1)),
        ]
    );
    cluster["ny"].stop();
    feed.exit().fails(3, "lockstep lookup ID");
}

#[test]
fn the_pending_feed_tells_of_an_update_that_missed_the_cut() {
    let mut cluster = Cluster::init_with(&["sf", "ny", "ldn"], &["--failover=1s"]);
    let runtime = Runtime::new().unwrap();
    let links = runtime.block_on(Proxy::on_every_link(&cluster));
    cluster.start_all();
    links.iter().for_each(|link| link.set(Flow::Broken));
    cluster["ldn"]
        .run("open a --currency USD --id stranded --timeout 1s")
        .fails(3, "ldn is waiting");
    let feed = Background::start(&mut cluster["ldn"].command("log --pending --follow --json"));
    feed.lines(1);

    cluster["ldn"].signal(rustix::process::Signal::STOP);
    links.iter().for_each(|link| link.set(Flow::Open));
    cluster["sf"].await_members(&["sf", "ny"]);
    cluster["ldn"].signal(rustix::process::Signal::CONT);
    assert_eq!(news(&feed.lines(2)[1]), ("stranded", "dropped", None));
}
