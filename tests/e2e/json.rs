//! The ledger service as HTTP and JSON. `tests/external/openapi.sh` checks it against its description.

use std::convert::Infallible;
use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use bytes::Bytes;
use futures::stream;
use http_body::Frame;
use http_body_util::StreamBody;
use rustix::process::Signal;
use serde_json::{Value, json};
use tokio::sync::mpsc;

use crate::harness::{Cluster, Exit, Reply, Web, channel, eventually};

const LINES: (&str, &str) = ("content-type", "application/x-ndjson");

fn deposit(id: &str, amount: &str) -> Value {
    json!({ "id": id, "deposit": { "account": "alice", "amount": amount } })
}

async fn bank(names: &[&str]) -> (Cluster, Web) {
    let cluster = Cluster::start(names);
    cluster["sf"].run("open alice --currency USD").ok();
    let web = Web::connect(&cluster["sf"].endpoint).await;
    (cluster, web)
}

/// The id and the data of the next event that has any.
async fn event(feed: &mut Reply) -> (String, Value) {
    loop {
        let text = feed.until("\n\n").await;
        assert!(!text.is_empty(), "the feed has ended");
        if let Some((start, data)) = text.split_once("data: ") {
            return (start.trim().into(), serde_json::from_str(data).unwrap());
        }
    }
}

#[tokio::test]
async fn an_update_counts_once_and_a_rejection_is_an_answer() {
    let (cluster, mut web) = bank(&["sf"]).await;
    let first = web.post("/v1/updates", deposit("k1", "5.00")).await.json().await;
    assert_eq!(
        [&first["receipt"]["outcome"], &first["receipt"]["postings"][1]["balance"]],
        ["OUTCOME_APPLIED", "5.00"]
    );
    for key in ["k1", "\"k1\""] {
        let again = web
            .send("POST /v1/updates", &[("idempotency-key", key)], deposit("", "5").to_string())
            .await;
        assert_eq!(again.json().await["receipt"]["repeated"], true);
    }
    let clash = web
        .send("POST /v1/updates", &[("idempotency-key", "k2")], deposit("k3", "5").to_string())
        .await;
    assert_eq!(clash.problem().await.0, "400 INVALID_FIELD no");
    let reused = web.post("/v1/updates", deposit("k1", "6")).await.json().await;
    assert_eq!(reused["receipt"]["rejection"]["reason"], "ID_REUSED");
    let batch = json!({ "updates": [deposit("a", "1"), deposit("b", "2")], "omitPostings": true });
    assert_eq!(
        web.post("/v1/batches", batch).await.json().await["receipts"][1]["omittedPostings"],
        "2"
    );
    assert_eq!(cluster["sf"].balance("alice"), "8.00");
    cluster["sf"].await_metric(r#"lockstep_requests_total{method="Submit",code="OK"} 5"#);
}

#[tokio::test]
async fn every_read_has_a_route() {
    let (cluster, mut web) = bank(&["sf"]).await;
    let name = "a/b ?é";
    Exit::of(cluster["sf"].command("open --currency USD --tag k=v").arg(name)).ok();
    for line in [
        "deposit alice 365 --date 2023-01-01 --id pay/1",
        "hold alice 1 --id h",
        "plan p --from 2023-01-01 --rate 100%",
        "enrol p --from 2023-01-01 alice",
    ] {
        cluster["sf"].run(line).ok();
    }
    web.post("/v1/updates", json!({ "id": "l", "lock": { "lock": "x", "lease": "3600s" } }))
        .await
        .json()
        .await;
    for (path, pointer, expected) in [
        ("/v1/accounts/a%2Fb%20%3F%C3%A9", "/account/account", name),
        ("/v1/accounts?tag=k%3Dv&stale=true", "/accounts/0/account", name),
        (
            "/v1/accounts/alice/statement?newestFirst=true&kinds=deposit",
            "/lines/0/amount",
            "365.00",
        ),
        ("/v1/accounts/alice/balance?date=2022-12-31", "/balance", "0.00"),
        ("/v1/accounts/alice/interest?to_date=2023-01-02", "/spans/0/total", "2.00000000"),
        ("/v1/totals?prefix=a", "/totals/0/balance", "365.00"),
        ("/v1/holds?account=alice", "/holds/0/id", "h"),
        ("/v1/entries?fromIndex=3&pageSize=1", "/nextIndex", "4"),
        ("/v1/entries/4", "/fate/holds/0/state", "open"),
        ("/v1/updates/pay%2F1", "/entry/update/extended/deposit/amount", "365"),
        ("/v1/entries/3/postings?offset=1", "/postings/0/account", "alice"),
        ("/v1/comparison?first.index=1&second.id=h", "/relation", "RELATION_BEFORE"),
        ("/v1/locks", "/requests/0/lock", "x"),
        ("/v1/lock-requests/l?wait=1s", "/request/fence", "1"),
        ("/v1/calendar", "/zone", "UTC"),
        ("/v1/plans", "/terms/0/terms/rate", "100%"),
        ("/v1/plans/p/preview?through=2023-01-03", "/lines/0/amount", "3.00"),
        ("/openapi.json", "/info/title", "Lockstep"),
        ("/service-config.json", "/methodConfig/0/timeout", "30s"),
    ] {
        let answer = web.get(path).await.json().await;
        assert_eq!(answer.pointer(pointer), Some(&expected.into()), "{path}: {answer}");
    }
    assert_eq!(web.get("/v1/pending?queueOnly=true").await.text().await, ":\n\n");
}

#[tokio::test]
async fn an_error_says_what_is_wrong_and_that_nothing_was_submitted() {
    let (cluster, mut web) = bank(&["sf"]).await;
    let (good, large) = (deposit("k", "5").to_string(), " ".repeat(5 << 20));
    let (post, none) = ("POST /v1/updates", ("x", "y"));
    for (line, header, body, expected, words) in [
        (
            post,
            none,
            &*good.replace("\"5\"", "5"),
            "400 INVALID_FIELD no",
            "deposit.amount is a JSON number",
        ),
        (post, none, &good.replace("\"5\"", "\"-5\""), "400 INVALID_FIELD no", "amount"),
        (post, none, &good.replace("\"k\"", "\"\""), "400 INVALID_FIELD no", "id"),
        (post, none, &good[1..], "400 MALFORMED no", "the body"),
        (post, none, &large, "413 TOO_LARGE no", "bytes"),
        (
            post,
            ("content-type", "text/plain"),
            &good,
            "415 WRONG_CONTENT_TYPE no",
            "application/json",
        ),
        (
            post,
            ("origin", "http://other.example"),
            &good,
            "403 FOREIGN_ORIGIN no",
            "another origin",
        ),
        (post, ("lockstep-cluster", "other"), &good, "409 WRONG_CLUSTER no", "other"),
        (post, ("lockstep-timeout", "soon"), &good, "400 INVALID_FIELD no", "Lockstep-Timeout"),
        (
            "GET /v1/accounts",
            ("host", "other.example"),
            "",
            "403 FOREIGN_ORIGIN no",
            "allowed_hosts",
        ),
        ("GET /v1/accounts/bob", none, "", "404 NO_SUCH_ACCOUNT no", "bob"),
        (
            "GET /v1/entries/9/postings",
            ("lockstep-timeout", "50ms"),
            "",
            "504 NOT_APPLIED_YET no",
            "index 1",
        ),
        ("GET /v1/updates", none, "", "405 WRONG_METHOD no", "POST"),
        ("GET /", none, "", "404 NO_SUCH_ROUTE no", "/openapi.json"),
    ] {
        let (found, detail) = web.send(line, &[header], body.to_owned()).await.problem().await;
        assert!(found == expected && detail.contains(words), "{expected}: {found}: {detail}");
        web = Web::connect(&cluster["sf"].endpoint).await;
    }
    assert_eq!(cluster["sf"].status()["applied"], 1);
}

#[tokio::test]
async fn a_call_that_runs_out_of_time_may_have_been_submitted() {
    let (cluster, mut web) = bank(&["sf", "ny"]).await;
    let mut pending = Web::connect(&cluster["sf"].endpoint).await.get("/v1/pending").await;
    cluster["ny"].signal(Signal::STOP);
    let late = web
        .send("POST /v1/updates", &[("lockstep-timeout", "300ms")], deposit("k", "5").to_string())
        .await;
    let (found, detail) = late.problem().await;
    assert!(found.starts_with("504") && found.ends_with("unknown"), "{found}: {detail}");
    assert_eq!(event(&mut pending).await.1["stage"], "STAGE_PENDING");
    cluster["ny"].signal(Signal::CONT);
    assert_eq!(event(&mut pending).await.1["stage"], "STAGE_APPLIED");
    assert_eq!(
        web.post("/v1/updates", deposit("k", "5")).await.json().await["receipt"]["repeated"],
        true
    );
}

#[tokio::test]
async fn the_feed_resumes_at_another_replica_after_its_last_event() {
    let (mut cluster, mut web) = bank(&["sf", "ny"]).await;
    let mut feed = web.get("/v1/feed").await;
    assert_eq!(feed.headers["content-type"], "text/event-stream");
    assert_eq!(event(&mut feed).await.0, "id: 1");
    let memo = "x\n\nid: 9\rdata: y";
    for _ in 0..2 {
        Exit::of(cluster["ny"].command("deposit alice 1").args(["--memo", memo])).ok();
    }
    let (id, entry) = event(&mut feed).await;
    assert_eq!((&*id, &entry["update"]["memo"]), ("id: 2", &memo.into()));
    let mut other = Web::connect(&cluster["ny"].endpoint).await;
    let mut feed =
        other.send("GET /v1/feed?fromIndex=1", &[("last-event-id", "2")], String::new()).await;
    assert_eq!(event(&mut feed).await.0, "id: 3");
    cluster["ny"].stop();
    let (name, problem) = event(&mut feed).await;
    assert_eq!((&*name, &problem["reason"]), ("event: problem", &"STOPPING".into()));
}

#[tokio::test]
async fn a_stream_answers_each_line_and_ends_at_a_bad_one() {
    let (cluster, mut web) = bank(&["sf"]).await;
    let line = |id: &str| format!("{}\n", json!({ "updates": [deposit(id, "1")] }));
    let (sender, mut lines) = mpsc::unbounded_channel::<String>();
    let frames = stream::poll_fn(move |context| {
        lines
            .poll_recv(context)
            .map(|line| line.map(|it| Ok::<_, Infallible>(Frame::data(Bytes::from(it)))))
    });
    sender.send(line("a")).unwrap();
    let mut answers = web.send("POST /v1/stream", &[LINES], StreamBody::new(frames)).await;
    assert!(answers.until("\n").await.contains(r#""id":"a""#));
    sender.send(line("b") + &line("") + &line("c")).unwrap();
    assert!(answers.until("\n").await.contains(r#""id":"b""#));
    let last: Value = serde_json::from_str(&answers.text().await).unwrap();
    assert_eq!(
        [&last["problem"]["reason"], &last["problem"]["submitted"]],
        ["INVALID_FIELD", "no"]
    );
    assert_eq!(cluster["sf"].balance("alice"), "2.00");
    let mut web = Web::connect(&cluster["sf"].endpoint).await;
    assert_eq!(
        web.send("POST /v1/stream", &[LINES], line("")).await.problem().await.0,
        "400 INVALID_FIELD no"
    );
}

#[test]
fn a_stream_whose_client_hangs_up_ends_while_a_member_is_away() {
    let cluster = Cluster::start(&["sf", "ny"]);
    cluster["ny"].signal(Signal::STOP);
    let line = json!({ "updates": [deposit("k", "1")] }).to_string() + "\n";
    let head = "POST /v1/stream HTTP/1.1\r\nHost: sf\r\nContent-Type: application/x-ndjson\r\nTransfer-Encoding: chunked";
    let mut socket = TcpStream::connect(&cluster["sf"].endpoint).unwrap();
    write!(socket, "{head}\r\n\r\n{:x}\r\n{line}\r\n", line.len()).unwrap();
    eventually("the update waits", || cluster["sf"].status()["queued_batches"] == 1);
    drop(socket);
    cluster["sf"]
        .await_metric(r#"lockstep_requests_total{method="SubmitStream",code="CANCELLED"} 1"#);
}

#[test]
fn a_client_that_sends_a_whole_stream_before_it_reads_gets_its_error() {
    let sf = &Cluster::start(&["sf"])["sf"];
    let body = format!("{{bad\n{}", "\n".repeat(8 << 20));
    let head = "POST /v1/stream HTTP/1.1\r\nHost: sf\r\nContent-Type: application/x-ndjson";
    let (mut socket, mut status) = (TcpStream::connect(&sf.endpoint).unwrap(), [0; 12]);
    write!(socket, "{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).unwrap();
    socket.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 400");
}

#[tokio::test]
async fn roles_hold_for_json_and_for_the_console() {
    let mut cluster = Cluster::init_with(&["sf"], &["--tls"]);
    let root = cluster.root.path().to_owned();
    let [read, write] = ["read", "write"].map(|role| {
        cluster.run(&format!("access grant DIR {role} --role {role} --token")).ok();
        format!(
            "Bearer {}",
            fs::read_to_string(root.join(format!("clients/{role}/token"))).unwrap().trim()
        )
    });
    cluster.start_all();
    cluster["sf"].run("open alice --currency USD").ok();
    let connect = |port| {
        Web::Http2(channel(
            &cluster["sf"].address(port),
            Some((&root.join("clients/admin/ca.pem"), None)),
        ))
    };
    let (mut api, mut console) = (connect(0), connect(2));
    let forced = json!({ "id": "f", "extended": { "force": true, "withdraw": { "account": "alice", "amount": "1" } } });
    for (token, update, expected) in [
        ("Bearer wrong", deposit("k", "1"), "401 BAD_CREDENTIAL no"),
        (&read, deposit("k", "1"), "403 WRONG_ROLE no"),
        (&write, forced, "403 WRONG_ROLE no"),
    ] {
        let answer =
            api.send("POST /v1/updates", &[("authorization", token)], update.to_string()).await;
        assert_eq!(answer.problem().await.0, expected);
    }
    api.send("POST /v1/updates", &[("authorization", &write)], deposit("k", "1").to_string())
        .await
        .json()
        .await;
    let entry = api.send("GET /v1/updates/k", &[("authorization", &read)], String::new()).await;
    assert_eq!(entry.json().await["entry"]["client"], "write");
    assert_eq!(api.get("/v1/feed").await.problem().await.0, "401 NO_CREDENTIAL no");
    assert_eq!(api.get("/openapi.json").await.status, 200);
    assert_eq!(api.send("HEAD /openapi.json", &[], String::new()).await.text().await, "");
    assert_eq!(
        Web::connect(&cluster["sf"].endpoint).await.get("/v1/accounts").await.problem().await.0,
        "401 TLS_REQUIRED no"
    );
    for path in [
        "/account?name=alice",
        "/search?q=alice",
        "/entry?index=1",
        "/totals",
        "/statement.csv?name=alice",
    ] {
        assert_eq!(console.get(path).await.status, 401);
        assert_eq!(
            console
                .send(&format!("GET {path}"), &[("authorization", &read)], String::new())
                .await
                .status,
            200
        );
    }
}
