//! Who may see the web page. `tests/page.sh` looks at it in a browser.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::harness::{Cluster, channel, get};

#[tokio::test]
async fn without_tls_the_page_is_only_for_those_who_name_loopback() {
    let cluster = Cluster::start(&["sf", "ny", "witness"]);
    cluster["sf"].run("open <b>a</b> --currency USD").ok();
    let (status, page) = get(&channel(&cluster["sf"].address(2), None), "/", None).await;
    assert!(
        status == 200 && page.contains("open &lt;b&gt;a&lt;/b&gt; in USD") && !page.contains("<b>"),
        "{page}"
    );
    let (status, page) = get(&channel(&cluster["witness"].address(2), None), "/", None).await;
    assert!(status == 200 && page.contains("Nodes") && !page.contains("Balances"), "{page}");

    for (host, status) in [("localhost:1", 200), ("[::1]", 200), ("bank.example", 403)] {
        let (mut socket, mut answer) =
            (TcpStream::connect(cluster["sf"].address(2)).unwrap(), String::new());
        write!(socket, "GET / HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n\r\n").unwrap();
        socket.read_to_string(&mut answer).unwrap();
        assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{host}: {answer}");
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
