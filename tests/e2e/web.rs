//! Who may see the web page and the metrics, and what a browser can do.
//! `tests/external/page.sh` looks at the page in a browser.

use std::io::{Read, Write};
use std::net::TcpStream;

use lockstep_proto::pb;
use prost::Message;

use crate::harness::{Cluster, channel, get, open};

#[tokio::test]
async fn the_page_shows_a_replica_or_a_witness() {
    let cluster = Cluster::start(&["sf", "ny", "witness"]);
    cluster["sf"].run("open <b>a</b> --currency USD").ok();
    let (status, page) = get(&channel(&cluster["sf"].address(2), None), "/", None).await;
    assert!(
        status == 200 && page.contains("open &lt;b&gt;a&lt;/b&gt; in USD") && !page.contains("<b>"),
        "{page}"
    );
    let (status, page) = get(&channel(&cluster["witness"].address(2), None), "/", None).await;
    assert!(status == 200 && page.contains("Nodes") && !page.contains("Balances"), "{page}");
}

/// The answer to an HTTP/1.1 request with these headers.
fn ask(address: &str, line: &str, headers: &str, body: &[u8]) -> String {
    let (mut socket, mut answer) = (TcpStream::connect(address).unwrap(), Vec::new());
    let (headers, length) = (headers.replace('\n', "\r\n"), body.len());
    let head = format!(
        "{line} HTTP/1.1\r\n{headers}\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n"
    );
    socket.write_all(&[head.as_bytes(), body].concat()).unwrap();
    socket.read_to_end(&mut answer).unwrap();
    String::from_utf8_lossy(&answer).into()
}

fn behind_a_proxy() -> Cluster {
    let mut cluster = Cluster::init(&["sf"]);
    cluster["sf"].edit_config("join =", "allowed_hosts = [\"ledger.example\"]\njoin =");
    cluster.start_all();
    cluster
}

#[test]
fn without_tls_nothing_is_shown_under_a_name_that_a_web_site_could_have() {
    let sf = &behind_a_proxy()["sf"];
    for (headers, status) in [
        ("Host: localhost:1", 200),
        ("Host: [::1]", 200),
        ("Host: sf:7102", 200),
        ("Host: sf.bank_default", 200),
        ("Host: sf_1.bank.example", 403),
        ("Host: sf.ledger.svc.cluster.local", 200),
        ("Host: Ledger.Example.:80", 200),
        ("Host: localhost:1\nOrigin: http://localhost:1", 200),
        ("Host: localhost:1\nOrigin: http://localhost:2", 403),
        ("Host: bank.example", 403),
        ("Host: localhost.bank.example\nX-Forwarded-Host: localhost", 403),
    ] {
        for line in ["GET /", "GET /metrics"] {
            let answer = ask(&sf.address(2), line, headers, &[]);
            assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{headers}: {answer}");
        }
        assert!(ask(&sf.address(2), "GET /healthz", headers, &[]).starts_with("HTTP/1.1 200"));
    }
}

#[test]
fn no_page_can_make_a_call() {
    let sf = &behind_a_proxy()["sf"];
    let message =
        pb::SubmitRequest { update: Some(open("a")), ..Default::default() }.encode_to_vec();
    let body = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
    let submit = |port, headers: &str| {
        ask(&sf.address(port), "POST /lockstep.v1.LedgerService/Submit", headers, &body)
    };
    let grpc = "Content-Type: application/grpc";
    for (headers, status) in [
        ("Host: localhost\nContent-Type: text/plain\nOrigin: http://bank.example".to_owned(), 403),
        ("Host: localhost\nContent-Type: text/plain; application/grpc".into(), 415),
        ("Host: localhost".into(), 415),
        (format!("Host: localhost\n{grpc}\nOrigin: null"), 403),
        (format!("Host: bank.example\n{grpc}\nOrigin: http://bank.example"), 403),
        (format!("Host: bank.example\n{grpc}"), 403),
    ] {
        for answer in [0, 1].map(|port| submit(port, &headers)) {
            assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{headers}: {answer}");
        }
    }
    assert_eq!(sf.status()["applied"], 0);
    submit(0, &format!("Host: sf\n{grpc}\nOrigin: https://ledger.example"));
    assert_eq!(sf.status()["applied"], 1);
}

#[test]
fn metrics_come_in_the_format_that_is_asked_for() {
    let sf = &Cluster::start(&["sf"])["sf"];
    for (accept, is_open_metrics) in [
        ("*/*", false),
        ("application/openmetrics-text;version=1.0.0;q=0.5, text/plain;q=0.2", true),
        ("application/openmetrics-text; q=0.0, text/plain", false),
    ] {
        let answer =
            ask(&sf.address(2), "GET /metrics", &format!("Host: sf\nAccept: {accept}"), &[]);
        assert_eq!(answer.contains("# EOF"), is_open_metrics, "{answer}");
        assert_eq!(answer.contains("# TYPE lockstep_updates_total counter"), !is_open_metrics);
    }
}

#[tokio::test]
async fn with_tls_the_page_needs_the_read_role() {
    let cluster = Cluster::start_with(&["sf"], &["--tls"]);
    let admin = cluster.root.path().join("clients/admin");
    for (certificate, status) in [(None, 401), (Some(admin.join("client")), 200)] {
        let channel = channel(
            &cluster["sf"].address(2),
            Some((&admin.join("ca.pem"), certificate.as_deref())),
        );
        assert_eq!(get(&channel, "/", None).await.0, status);
    }
}
