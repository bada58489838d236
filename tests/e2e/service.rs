//! The daemon as a service: stopping, notifying, logging and metrics.

use std::os::unix::net::UnixDatagram;
use std::pin::pin;

use futures::StreamExt;
use rustix::process::Signal;
use serde_json::Value;

use crate::harness::{Cluster, Exit, Node, PATIENCE, channel, eventually, get, lockstep};

/// The value of one series.
fn metric(node: &Node, series: &str) -> Option<f64> {
    let scrape = async { get(&channel(&node.address(2), None), "/metrics", None).await.1 };
    let text = tokio::runtime::Runtime::new().unwrap().block_on(scrape);
    let prefix = format!("lockstep_{series} ");
    text.lines().find_map(|line| line.strip_prefix(&prefix)?.parse().ok())
}

#[test]
fn systemd_hears_of_the_start_before_the_peers_are_there_and_of_the_stop() {
    let mut cluster = Cluster::init(&["sf", "ny"]);
    let path = cluster.root.path().join("notify");
    let socket = UnixDatagram::bind(&path).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let next = || {
        let mut buffer = [0; 256];
        let length = socket.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).trim().to_owned()
    };
    let mut serve = cluster["sf"].serve();
    cluster["sf"].start_with(serve.env("NOTIFY_SOCKET", &path));
    assert_eq!([next(), next()], ["STATUS=not ready", "READY=1"]);
    std::net::TcpStream::connect(&cluster["sf"].endpoint).unwrap();

    cluster["ny"].start();
    assert_eq!(next(), "STATUS=ready");
    cluster["sf"].stop();
    while next() != "STOPPING=1" {}
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stop_waits_neither_for_feeds_nor_for_peers_that_are_down() {
    let mut cluster = Cluster::start(&["sf", "ny", "ldn"]);
    cluster["sf"].run("open alice --currency USD").ok();
    let mut feed = pin!(cluster["sf"].client().watch_entries(1));
    feed.next().await.unwrap().unwrap();
    let _silent = std::net::TcpStream::connect(&cluster["sf"].endpoint).unwrap();
    cluster["ny"].kill();
    cluster["ldn"].signal(Signal::STOP);
    cluster["sf"].run("deposit alice 1 --timeout 1s").fails(3, "may still be applied");

    cluster["sf"].stop();
    assert_eq!(cluster["sf"].verify().json()["applied"], 1);
}

#[test]
fn the_log_can_be_json_and_is_quiet_while_all_is_well() {
    let mut cluster = Cluster::init(&["sf"]);
    let mut serve = cluster["sf"].serve();
    cluster["sf"].start_with(serve.args(["--log-format", "json"]));
    cluster["sf"].run("open alice --currency USD").ok();
    let at_start = cluster["sf"].logged();
    cluster["sf"].run("withdraw alice 1").fails(1, "insufficient funds");
    cluster["sf"].run("deposit alice 1").ok();
    // The only new lines allowed are warnings about a slow sync.
    assert!(cluster["sf"].logged()[at_start.len()..].lines().all(|line| line.contains("a sync")));

    let events: Vec<Value> =
        at_start.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(
        events.iter().all(|event| event["level"].is_string() && event["timestamp"].is_string())
    );
    assert!(events[0]["message"].as_str().unwrap().starts_with("sf has applied 0 updates"));
}

#[test]
fn the_register_logs_only_if_the_filter_names_it() {
    for (filter, is_heard) in [("info", false), ("info,openraft=info", true)] {
        let mut cluster = Cluster::init(&["sf", "ny"]);
        let mut serve = cluster["sf"].serve();
        cluster["sf"].start_with(serve.env("LOCKSTEP_LOG", filter));
        cluster.start_all();
        cluster["sf"].stop();
        assert_eq!(cluster["sf"].logged().to_lowercase().contains("raft"), is_heard, "{filter}");
    }
}

#[test]
fn users_text_cannot_steer_a_terminal_or_forge_a_line() {
    let mut cluster = Cluster::init(&["sf"]);
    let (name, memo) = ("al\u{202e}ice", "\x1b[2J\u{9b}31m\x7f\r\nFORGED");
    let mut serve = cluster["sf"].serve();
    cluster["sf"].start_with(serve.env(format!("LOCKSTEP_{memo}"), "1"));
    let sf = &cluster["sf"];
    let outcomes = [
        Exit::of(sf.command("open --currency USD").args(["--memo", memo, name])),
        Exit::of(sf.command("withdraw").args([name, "1"])),
        Exit::of(sf.command("balance").arg(memo)),
        Exit::of(sf.command("member remove").arg(memo)),
        Exit::of(sf.command("import").arg("\x1b[2J.csv")),
        Exit::of(lockstep().arg("--\u{9b}2J").env("CLICOLOR_FORCE", "1")),
        sf.run("accounts"),
        sf.run("log"),
        sf.run("log --json"),
    ];
    let texts = outcomes.into_iter().map(|outcome| outcome.stdout + &outcome.stderr);
    for text in texts.chain([sf.logged()]) {
        let is_wild = |c: char| (c.is_control() && c != '\n') || c == '\u{202e}';
        assert!(
            text.contains('\\') && !text.contains(is_wild) && !text.contains("\nFORGED"),
            "{text:?}"
        );
    }
    let entry = &sf.run("log --json").lines()[0];
    assert_eq!((&entry["account"], &entry["memo"]), (&name.into(), &memo.into()));
}

#[test]
fn the_metrics_count_updates_and_name_the_peer_that_is_awaited() {
    let mut cluster = Cluster::start(&["sf", "ny", "ldn"]);
    for line in
        ["open alice --currency USD --id a", "open alice --currency USD --id a", "withdraw alice 1"]
    {
        cluster["sf"].run(line);
    }
    for (series, value) in [
        (r#"updates_total{outcome="applied"}"#, 1.0),
        (r#"updates_total{outcome="repeated"}"#, 1.0),
        (r#"rejections_total{reason="INSUFFICIENT_FUNDS"}"#, 1.0),
        (r#"requests_total{method="Submit",code="OK"}"#, 3.0),
        ("commit_seconds_count", 3.0),
        ("applied_index", 2.0),
        ("epoch", 1.0),
        ("ready", 1.0),
    ] {
        eventually(series, || metric(&cluster["sf"], series) == Some(value));
    }
    assert!(metric(&cluster["sf"], "sync_seconds_count") >= Some(2.0));

    cluster["ny"].kill();
    cluster["sf"].run("deposit alice 1 --timeout 1s").fails(3, "no answer");
    let value = |series| metric(&cluster["sf"], series);
    eventually("ny alone is blamed", || {
        value(r#"peer_ack_lag_seconds{peer="ny"}"#) > Some(0.0)
            && value(r#"peer_ack_lag_seconds{peer="ldn"}"#) == Some(0.0)
            && value(r#"peer_up{peer="ny"}"#) == Some(0.0)
            && value("queued_batches") == Some(1.0)
    });
}
