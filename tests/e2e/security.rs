//! TLS, credentials and roles.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use futures::{StreamExt, stream};
use lockstep_client::{Client, Credentials, ErrorKind, Operation, Profile, Update, new_id};
use lockstep_proto::pb::peer::peer_service_client::PeerServiceClient;
use lockstep_proto::pb::peer::{IdentifyRequest, LinkRequest};
use tonic::Code;

use crate::harness::{
    Cluster, Exit, PATIENCE, channel, copy_folder, eventually, free_endpoint, get, lockstep, reason,
};

fn secured(names: &[&str]) -> Cluster {
    Cluster::start_with(names, &["--tls"])
}

fn file(cluster: &Cluster, name: &str) -> PathBuf {
    cluster.root.path().join(name)
}

/// Runs a command at the first node, with no credential but what `line` gives.
fn bare(cluster: &Cluster, line: &str) -> Exit {
    cluster.run(&format!("--endpoint {} {line}", cluster.nodes[0].endpoint))
}

fn as_client(cluster: &Cluster, name: &str, line: &str) -> Exit {
    bare(cluster, &format!("--profile DIR/clients/{name}/profile.toml {line}"))
}

fn grant(cluster: &Cluster, name: &str, flags: &str) {
    cluster.run(&format!("access grant DIR {name} {flags}")).ok();
    eventually("the node knows the client", || {
        !as_client(cluster, name, "status").stderr.contains("not in the access list")
    });
}

#[test]
fn a_secured_cluster_runs_and_grows_from_its_files_alone() {
    let mut cluster = secured(&["sf", "ny"]);
    cluster.run("--profile DIR/clients/admin/profile.toml open alice --currency USD").ok();
    cluster.add("ldn");
    cluster.start_all();
    cluster["ldn"].run("deposit alice 5").ok();
    assert_eq!(cluster.agreed_log().len(), 2);

    for secret in ["authority", "authority/ca.key", "ldn/node.key", "clients/admin/client.key"] {
        let mode = fs::metadata(file(&cluster, secret)).unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0, "{secret}");
    }
    assert!(!file(&cluster, "sf/ca.key").exists());
}

#[test]
fn a_client_without_a_good_credential_is_refused() {
    let (cluster, foreign) = (secured(&["sf"]), Cluster::init_with(&["sf"], &["--tls"]));
    let theirs = |name| file(&foreign, name).display().to_string();
    let (cert, key) = (theirs("clients/admin/client.pem"), theirs("clients/admin/client.key"));
    fs::write(file(&cluster, "guess"), "hunter2").unwrap();
    for (flags, cause) in [
        ("--json".into(), "this port needs TLS"),
        ("--ca DIR/sf/ca.pem".into(), "needs a certificate or a token"),
        ("--ca DIR/sf/ca.pem --token-file DIR/guess".into(), "token is not in the access list"),
        (format!("--ca DIR/sf/ca.pem --cert {cert} --key {key}"), "not from a trusted CA"),
        (
            "--ca DIR/sf/ca.pem --cert DIR/sf/node.pem --key DIR/sf/node.key".into(),
            "is for clients",
        ),
    ] {
        for line in ["status", "open alice --currency USD"] {
            bare(&cluster, &format!("{flags} {line}")).fails(1, cause);
        }
    }
    bare(&cluster, &format!("--ca {} --timeout 1s status", theirs("sf/ca.pem")))
        .fails(3, "TLS failed: the certificate is not from a trusted CA");
    bare(&cluster, "--token-file DIR/guess status").fails(2, "only over TLS");
    assert_eq!(cluster["sf"].status()["applied"], 0);
}

#[test]
fn a_certificate_is_worthless_without_its_key() {
    let cluster = Cluster::init_with(&["sf"], &["--tls"]);
    let stolen = "--ca DIR/sf/ca.pem --cert DIR/clients/admin/client.pem --key DIR/sf/node.key";
    bare(&cluster, &format!("{stolen} status")).fails(2, "is no key for");
}

#[test]
fn an_expired_certificate_is_refused_at_a_client_and_at_a_node() {
    let mut cluster = secured(&["sf"]);
    cluster.run("access grant DIR brief --role admin --valid-for 1ms").ok();
    eventually("it has expired", || {
        as_client(&cluster, "brief", "status").stderr.contains("the certificate has expired")
    });
    as_client(&cluster, "brief", "open alice --currency USD").fails(1, "has expired");

    cluster["sf"].stop();
    let valid = fs::read(file(&cluster, "sf/node.pem")).unwrap();
    fs::copy(file(&cluster, "clients/brief/client.pem"), file(&cluster, "sf/node.pem")).unwrap();
    fs::copy(file(&cluster, "clients/brief/client.key"), file(&cluster, "sf/node.key")).unwrap();
    Exit::of(&mut cluster["sf"].serve()).fails(2, "node.pem: the certificate has expired");
    fs::write(file(&cluster, "sf/node.pem"), valid).unwrap();
    Exit::of(&mut cluster["sf"].serve()).fails(2, "node.key is no key for");
}

#[test]
fn each_role_does_its_own_work_and_no_more() {
    let cluster = secured(&["sf"]);
    grant(&cluster, "auditor", "--role read --token");
    grant(&cluster, "teller", "--role write");
    fs::write(file(&cluster, "rows.csv"), "kind,account,amount\ndeposit,alice,1\n").unwrap();

    as_client(&cluster, "teller", "open alice --currency USD").ok();
    assert_eq!(as_client(&cluster, "auditor", "balance alice").ok(), "0.00 USD\n");
    for line in ["deposit alice 1", "import DIR/rows.csv"] {
        as_client(&cluster, "auditor", line)
            .fails(1, "auditor has the role read, and this needs write");
    }
    for line in [
        "backup DIR/copy",
        "backup --to DIR/archive",
        "member found",
        "member remove sf",
        "member add DIR --witness w=127.0.0.1:9",
    ] {
        as_client(&cluster, "teller", line)
            .fails(1, "teller has the role write, and this needs admin");
    }
    assert_eq!(cluster["sf"].status()["applied"], 1);
    assert_eq!(
        cluster.run("access list DIR").ok(),
        "NAME     ROLE   CREDENTIAL\n\
         admin    admin  certificate\n\
         auditor  read   token\n\
         teller   write  certificate\n"
    );
}

#[tokio::test]
async fn revoking_a_client_ends_its_feed_and_its_certificate_for_good() {
    let cluster = secured(&["sf"]);
    cluster["sf"].run("open alice --currency USD").ok();
    grant(&cluster, "auditor", "--role read");
    copy_folder(&file(&cluster, "clients/auditor"), &file(&cluster, "clients/old"));
    let client = Client::from_profile(file(&cluster, "clients/old/profile.toml")).unwrap();
    let mut feed = pin!(client.with_timeout(PATIENCE).watch_entries(1));
    assert_eq!(feed.next().await.unwrap().unwrap().index, 1);

    cluster.run("access revoke DIR auditor").ok();
    let error = tokio::time::timeout(PATIENCE, feed.next()).await.unwrap().unwrap().unwrap_err();
    assert_eq!(error.reason(), Some("BAD_CREDENTIAL"));
    grant(&cluster, "auditor", "--role read");
    as_client(&cluster, "old", "status").fails(1, "is not in the access list");
}

#[tokio::test]
async fn a_refusal_after_an_unanswered_attempt_leaves_the_outcome_unknown() {
    let cluster = secured(&["sf"]);
    let credentials = Credentials::new(file(&cluster, "sf/ca.pem"));
    let (gone, sf) = (free_endpoint(), &cluster["sf"].endpoint);
    for (endpoints, kind) in
        [([sf, &gone], ErrorKind::Denied), ([&gone, sf], ErrorKind::Unavailable)]
    {
        let client = Client::new_tls(endpoints, &credentials).unwrap().with_timeout(PATIENCE);
        let error = client.status().await.unwrap_err();
        assert_eq!((error.kind(), error.reason()), (kind, Some("NO_CREDENTIAL")));
    }
}

#[tokio::test]
async fn the_peer_port_is_for_nodes_and_each_speaks_only_for_itself() {
    let (cluster, foreign) =
        (secured(&["sf", "ny", "ldn"]), Cluster::init_with(&["ny"], &["--tls"]));
    let ca = file(&cluster, "sf/ca.pem");
    let dial = |node: &str, stem: Option<&Path>| {
        PeerServiceClient::new(channel(&cluster[node].address(1), Some((&ca, stem))))
    };
    for (stem, code, why) in [
        (None, Code::Unauthenticated, "NO_CREDENTIAL"),
        (Some(file(&foreign, "ny/node")), Code::Unauthenticated, "BAD_CREDENTIAL"),
        (Some(file(&cluster, "clients/admin/client")), Code::PermissionDenied, "WRONG_ROLE"),
    ] {
        let refusal = dial("sf", stem.as_deref()).identify(IdentifyRequest {}).await.unwrap_err();
        assert_eq!(reason(&refusal), (code, why.into()));
    }

    // With ny's certificate, fetch ldn's hello and then present it to sf.
    let ny = file(&cluster, "ny/node");
    let hello =
        dial("ldn", Some(&ny)).identify(IdentifyRequest {}).await.unwrap().into_inner().hello;
    let first = LinkRequest { hello, to: 1, ..Default::default() };
    let link = async |stem| dial("sf", Some(stem)).link(stream::iter([first.clone()])).await;
    let refusal = link(&ny).await.unwrap_err();
    assert!(
        refusal.message().contains("claims to be ldn, but the certificate is for node"),
        "{refusal}"
    );
    link(&file(&cluster, "ldn/node")).await.unwrap();
}

#[test]
fn a_node_neither_starts_nor_is_dialled_under_anothers_name() {
    let mut cluster = Cluster::init_with(&["sf", "ny", "ldn"], &["--tls"]);
    let mut disguised = cluster["ny"].serve();
    disguised
        .env("LOCKSTEP_TLS__CERT", "../ldn/node.pem")
        .env("LOCKSTEP_TLS__KEY", "../ldn/node.key");
    Exit::of(&mut disguised).fails(2, "/ldn, and not for node lockstep://");

    let (ny, ldn) = (cluster["ny"].address(1), cluster["ldn"].address(1));
    cluster["sf"].edit_config(&ldn, &free_endpoint());
    cluster["sf"].edit_config(&ny, &ldn);
    cluster["ldn"].start();
    cluster["sf"].start();
    cluster["sf"]
        .await_log(&format!("no link to ny at {ldn}: TLS failed: the certificate is for node"));
}

#[tokio::test]
async fn the_http_port_shows_only_its_health_without_the_read_role() {
    let mut cluster = Cluster::init_with(&["sf"], &["--tls"]);
    cluster.run("access grant DIR prometheus --role read --token").ok();
    let mut verbose = cluster["sf"].serve();
    cluster["sf"].start_with(verbose.env("LOCKSTEP_LOG", "trace"));
    cluster.start_all();
    let token = fs::read_to_string(file(&cluster, "clients/prometheus/token")).unwrap();
    let (address, token) = (cluster["sf"].address(2), token.trim());
    let http = channel(&address, Some((&file(&cluster, "sf/ca.pem"), None)));

    assert_eq!(get(&http, "/healthz", None).await, (200, "alive\n".into()));
    for (path, token) in [("/metrics", None), ("/metrics", Some("hunter2")), ("/", None)] {
        assert_eq!(get(&http, path, token).await.0, 401);
    }
    assert!(get(&http, "/metrics", Some(token)).await.1.contains("lockstep_applied_index 0"));
    assert_eq!(get(&channel(&address, None), "/healthz", None).await.1, "this port needs TLS\n");

    let shown = as_client(&cluster, "prometheus", "status").ok() + &cluster["sf"].logged();
    let key = fs::read_to_string(file(&cluster, "sf/node.key")).unwrap();
    for secret in [token, "hunter2", key.lines().nth(2).unwrap()] {
        assert!(!shown.contains(secret));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn certificates_and_the_ca_are_replaced_under_load_and_no_update_fails() {
    let cluster = secured(&["sf", "ny", "ldn"]);
    cluster["sf"].run("open alice --currency USD").ok();
    copy_folder(&file(&cluster, "clients/admin"), &file(&cluster, "clients/old"));
    let (answered, is_over) = (Arc::new(AtomicU64::new(0)), Arc::new(AtomicBool::new(false)));
    let load = cluster.nodes.iter().map(|node| {
        let (client, answered, is_over) = (node.client(), answered.clone(), is_over.clone());
        tokio::spawn(async move {
            while !is_over.load(Ordering::Relaxed) {
                let deposit = Operation::deposit("alice", "1".parse().unwrap()).unwrap();
                let receipt = client.submit(&Update::new(new_id(), deposit)).await.unwrap();
                assert_eq!(receipt.rejection, None);
                answered.fetch_add(1, Ordering::Relaxed);
            }
        })
    });
    let load: Vec<_> = load.collect();

    for (round, step) in (1..).zip(["add-ca", "renew", "retire-ca"]) {
        if step == "renew" {
            cluster.run("tls retire-ca DIR").fails(2, "run `lockstep tls renew` first");
        }
        cluster.run(&format!("tls {step} DIR")).ok();
        for node in &cluster.nodes {
            eventually("it reloads", || {
                node.logged().matches("reloaded the keys").count() >= round
            });
        }
        let before = answered.load(Ordering::Relaxed);
        eventually("updates go on", || answered.load(Ordering::Relaxed) > before + 100);
    }
    let old =
        "--ca DIR/sf/ca.pem --cert DIR/clients/old/client.pem --key DIR/clients/old/client.key";
    eventually("the old CA is out", || bare(&cluster, &format!("{old} status")).code == 1);

    is_over.store(true, Ordering::Relaxed);
    futures::future::try_join_all(load).await.unwrap();
    assert_eq!(cluster["ny"].balance("alice"), format!("{}.00", answered.load(Ordering::Relaxed)));
    cluster.agreed_log();
}

#[test]
fn a_bad_reload_changes_nothing() {
    let cluster = secured(&["sf"]);
    for (name, warning) in [("sf/node.pem", "keys"), ("sf/access.toml", "access list")] {
        fs::write(file(&cluster, name), "").unwrap();
        cluster["sf"].await_log(&format!("keeping the old {warning}"));
    }
    cluster["sf"].run("open alice --currency USD").ok();
}

#[test]
fn sighup_reloads_the_keys_and_stops_nothing() {
    for (cluster, news) in
        [(secured(&["sf"]), "reloaded the keys"), (Cluster::start(&["sf"]), "no keys")]
    {
        cluster["sf"].signal(rustix::process::Signal::HUP);
        cluster["sf"].await_log(news);
        cluster["sf"].run("open alice --currency USD").ok();
    }
}

#[test]
fn tls_can_be_turned_on_later() {
    let mut cluster = Cluster::start(&["sf"]);
    cluster["sf"].run("open alice --currency USD").ok();
    cluster["sf"].stop();
    cluster.run("tls set-up DIR").ok();
    cluster.run("tls set-up DIR").fails(2, "exists already");
    for line in ["[tls]", "ca =", "cert =", "key =", "access ="] {
        cluster["sf"].edit_config(&format!("# {line}"), line);
    }
    cluster.start_all();
    assert_eq!(cluster["sf"].balance("alice"), "0.00");
    bare(&cluster, "status").fails(1, "this port needs TLS");
}

#[test]
fn plaintext_stays_on_loopback_unless_the_file_consents() {
    let cluster = Cluster::start(&["sf"]);
    let serve = |command: &mut Command| {
        Exit::of(command.arg("serve").arg("--config").arg(&cluster["sf"].config))
    };
    serve(lockstep().env("LOCKSTEP_LISTEN__CLIENT", "0.0.0.0:9")).fails(2, "insecure = true");
    // The address is accepted: the start fails only later, because the data directory is in use.
    serve(lockstep().env("LOCKSTEP_LISTEN__CLIENT", "0.0.0.0:9").env("LOCKSTEP_INSECURE", "true"))
        .fails(2, "is in use");
    bare(&cluster, "member add DIR --witness w=w.invalid:7100").fails(1, "is not on loopback");
}

#[test]
fn only_an_admin_may_force_and_each_entry_names_its_client() {
    let mut cluster = secured(&["sf", "ny"]);
    grant(&cluster, "teller", "--role write --token");
    as_client(&cluster, "teller", "open a --currency USD --id first").ok();
    as_client(&cluster, "admin", "open a --currency USD --id first").ok();
    let denial = "teller has the role write, and this needs admin";
    as_client(&cluster, "teller", "withdraw a 5 --force --id court").fails(1, denial);
    let profile = format!("--profile={}", file(&cluster, "clients/teller/profile.toml").display());
    Exit::of(lockstep().args([&profile, "atomic", "deposit a 1", "withdraw a 5 --force"]))
        .fails(1, denial);
    let credentials =
        Profile::load(file(&cluster, "clients/teller/profile.toml")).unwrap().credentials;
    let teller =
        Client::new_tls(cluster.endpoints(), &credentials.unwrap()).unwrap().with_timeout(PATIENCE);
    let forced = Update::new(new_id(), Operation::withdraw("a", "5".parse().unwrap()).unwrap());
    let streamed =
        async { pin!(teller.submit_stream(stream::iter(forced.with_force(true)))).next().await };
    let refusal = tokio::runtime::Runtime::new().unwrap().block_on(streamed).unwrap().unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Denied);
    as_client(&cluster, "admin", "withdraw a 5 --force --id court").ok();

    cluster["ny"].kill();
    cluster.start_all();
    let log = cluster.agreed_log();
    assert_eq!(
        Vec::from_iter(log.iter().map(|entry| entry["client"].clone())),
        ["teller", "admin"]
    );
    for (line, shown) in [
        ("statement a", "withdraw 5 from a, forced (by admin)"),
        ("why first court", "withdraw 5 from a, forced (by admin)"),
        ("export --format csv", ",admin,true,,\"{"),
        ("export --format hledger", ", client:admin, forced:true\n"),
    ] {
        assert!(cluster["ny"].run(line).ok().contains(shown), "{line}");
    }
}
