//! This code beside the binary of release 0.1.0. `.ci/release` builds it, and runs these tests.

use std::process::Command;

use lockstep_client::{Consistency, Date, StatementFilter};
use tokio::runtime::Runtime;

use crate::harness::{Background, Cluster, Exit, Node, lockstep, released};

const SITES: [&str; 3] = ["sf", "ny", "ldn"];
const ROWS: usize = 20_000;

/// All three sites import at once, while each node in turn is killed and started again.
fn import_at_all_sites(old: &[&str], flags: &[&str]) {
    let mut cluster = Cluster::init_with(&SITES, flags);
    old.iter().for_each(|name| cluster[name].binary = released);
    cluster.start_all();
    cluster["sf"].run("open a --currency USD").ok();
    for victim in SITES {
        let mut imports = SITES.map(|site| {
            let file = cluster.root.path().join(format!("{site}-{victim}.csv"));
            let rows = (0..ROWS).map(|row| format!("{site}-{victim}-{row},deposit,a,1\n"));
            std::fs::write(
                &file,
                rows.fold("id,kind,account,amount\n".to_owned(), |all, row| all + &row),
            )
            .unwrap();
            Background::start(cluster[site].command("import").arg(file))
        });
        cluster[victim].run("deposit a 0.01").ok();
        cluster[victim].kill();
        cluster.start_all();
        imports.iter_mut().for_each(|import| _ = import.exit().ok());
    }
    for site in SITES {
        assert_eq!(cluster[site].balance("a"), format!("{}.03", 9 * ROWS));
        assert_eq!(cluster[site].status()["digest"], cluster["sf"].status()["digest"]);
    }
}

#[test]
#[ignore = "needs RELEASED_BINARY"]
fn a_mixed_cluster_agrees_while_each_node_is_killed() {
    for flags in [&[][..], &["--failover=500ms"]] {
        import_at_all_sites(&["ldn"], flags);
        import_at_all_sites(&["sf", "ny"], flags);
    }
}

#[test]
#[ignore = "needs RELEASED_BINARY"]
fn a_directory_goes_back_and_forth_between_the_releases() {
    let mut cluster = Cluster::init(&["sf", "ny"]);
    for (round, binary) in [released, lockstep, released, lockstep].into_iter().enumerate() {
        cluster.nodes.iter_mut().for_each(|node| node.binary = binary);
        cluster.start_all();
        cluster["ny"].run(&format!("open a{round} --currency USD")).ok();
        assert_eq!(cluster.agreed_log().len(), round + 1);
        cluster.nodes.iter_mut().for_each(if round == 1 { Node::kill } else { Node::stop });
    }
}

#[test]
#[ignore = "needs RELEASED_BINARY"]
fn what_the_release_has_opened_or_imported_goes_on_working() {
    let mut cluster = Cluster::init(&["sf"]);
    cluster["sf"].binary = released;
    cluster.start_all();
    let (file, endpoint) = (cluster.root.path().join("rows.csv"), cluster["sf"].endpoint.clone());
    let rows =
        "day,kind,account,amount,currency\nMon,open,d\u{200b}ee,,USD\nMon,deposit,d\u{200b}ee,5,\n";
    std::fs::write(&file, rows).unwrap();
    let import = |mut binary: Command, flags: &[&str]| {
        Exit::of(binary.args(["import", "--json", "--endpoint", &endpoint]).arg(&file).args(flags))
    };
    import(released(), &[]).ok();

    cluster["sf"].stop();
    cluster["sf"].binary = lockstep;
    cluster.start_all();
    import(lockstep(), &[]).fails(2, "--earlier same");
    assert_eq!(import(lockstep(), &["--earlier=same"]).json()["repeated"], 2);
    assert_eq!(import(released(), &[]).json()["repeated"], 2);
    cluster["sf"].run("deposit d\u{200b}ee 1").ok();
    assert_eq!(cluster["sf"].balance("d\u{200b}ee"), "6.00");
}

#[test]
#[ignore = "needs RELEASED_BINARY"]
fn after_an_upgrade_the_release_is_refused_by_name_and_its_client_still_works() {
    let mut cluster = Cluster::init_with(&["sf", "ny", "witness"], &["--failover=1s"]);
    cluster["witness"].binary = released;
    cluster.start_all();
    cluster["sf"].run("open a --currency USD").ok();
    assert_eq!(cluster["sf"].status()["cluster_version"], 1);
    assert_eq!(cluster["sf"].run("member list --json").lines()[2]["version"], "0.1.0");
    assert!(cluster["sf"].run("status").ok().contains("mixed releases: witness runs 0.1.0"));
    cluster["sf"].await_metric("lockstep_releases 2");
    cluster["sf"].run("upgrade").fails(1, "witness runs an older release");
    cluster["witness"].run("upgrade").fails(1, "witness runs release 0.1.0");

    cluster["witness"].stop();
    cluster["witness"].binary = lockstep;
    cluster.start_all();
    cluster["sf"].run("upgrade").ok();
    for name in ["witness", "ny"] {
        cluster[name].stop();
        cluster[name].binary = released;
        Exit::of(&mut cluster[name].serve()).fails(2, "identity has format version 2");
        cluster[name].binary = lockstep;
        cluster.start_all();
    }
    cluster["ny"].wipe();
    cluster["ny"].binary = released;
    cluster["ny"].start();
    cluster["sf"].await_log("ny runs release 0.1.0, which knows only up to cluster version 1");
    cluster["ny"].await_log("sf speaks peer protocol 2");
    cluster["ny"].kill();
    cluster["ny"].binary = lockstep;
    cluster.start_all();

    let old_client = |line: &str| {
        Exit::of(released().args(line.split(' ')).args(["--endpoint", &cluster["ny"].endpoint]))
    };
    for line in [
        "deposit a 5",
        "status --ready",
        "member list",
        "statement a",
        "log",
        "export --format csv",
    ] {
        old_client(line).ok();
    }
    assert_eq!(old_client("balance a").ok(), "5.00 USD\n");
    assert_eq!(cluster.agreed_log().len(), 2);
}

#[test]
#[ignore = "needs RELEASED_BINARY"]
fn the_release_never_drops_a_date_a_tag_or_a_filter_and_its_client_reads_a_ledger_that_has_them() {
    let mut cluster = Cluster::init(&["sf"]);
    cluster["sf"].binary = released;
    cluster.start_all();
    cluster["sf"].run("open a --currency USD").ok();
    cluster["sf"].run("deposit a 1").ok();
    let lines = [
        "deposit a 365 --date 2024-01-01",
        "plan p --from 2024-01-01 --rate 100%",
        "enrol p --from 2024-01-01 a",
        "accrue p --through 2024-01-02 --dry-run",
        "accrue p --through 2024-01-02",
        "balance a --on 2024-01-01",
        "explain a",
        "plans",
        "calendar",
        "tag a k=v",
        "open b --currency USD --tag k=v",
        "withdraw b 1 --force",
        "accounts --prefix a",
        "accounts --tag k=v",
        "log --tag k=v",
        "log --about k",
        "totals",
    ];
    lines.iter().for_each(|line| _ = cluster["sf"].run(line).fails(1, "`lockstep upgrade`"));
    let entry = cluster["sf"].run("statement a --kind deposit,interest --json").json();
    assert_eq!(entry["date"], entry["time"].as_str().unwrap()[..10]);
    let mut filter = StatementFilter::default();
    filter.to_date = Some(Date::MIN);
    let filtered = Runtime::new().unwrap().block_on(async {
        cluster["sf"].client().statement("a", &filter, None, Consistency::Stale).await
    });
    assert_eq!(filtered.unwrap_err().reason(), Some("NEEDS_UPGRADE"));

    cluster["sf"].stop();
    cluster["sf"].binary = lockstep;
    cluster.start_all();
    cluster["sf"].run("upgrade").ok();
    lines.iter().for_each(|line| _ = cluster["sf"].run(line).ok());
    let old_client = |line: &str| {
        Exit::of(released().args(line.split(' ')).args(["--endpoint", &cluster["sf"].endpoint]))
    };
    assert_eq!(old_client("balance a").ok(), "368.00 USD\n");
    let amounts =
        old_client("statement a --json").lines().into_iter().map(|it| it["amount"].clone());
    assert_eq!(Vec::from_iter(amounts), ["1.00", "365.00", "2.00"]);
    assert_eq!(old_client("log --json").lines().len(), 9);
}

#[test]
#[ignore = "needs RELEASED_BINARY"]
fn an_upgrade_that_is_abandoned_leaves_the_way_back() {
    let mut cluster = Cluster::init_with(&SITES, &["--failover=1s"]);
    cluster["ldn"].binary = released;
    cluster.start_all();
    cluster["ldn"].stop();
    cluster["ldn"].binary = lockstep;
    cluster.start_all();
    cluster["sf"].run("open a --currency USD").ok();

    // sf has not missed ldn yet, so it begins the upgrade.
    cluster["ldn"]
        .while_paused(|| _ = cluster["sf"].run("upgrade").fails(1, "ldn is out of reach"));
    cluster["sf"].run("deposit a 1").ok();
    for site in SITES {
        cluster.start_all();
        cluster[site].stop();
        cluster[site].binary = released;
    }
    cluster.start_all();
    assert_eq!(cluster.agreed_log().len(), 2);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs RELEASED_BINARY"]
async fn packed_transfers_work_at_the_release_and_beside_it() {
    for old in ["sf", "ny"] {
        let mut cluster = Cluster::init(&["sf", "ny"]);
        cluster[old].binary = released;
        cluster.start_all();
        crate::packed::check_stream_and_call(&cluster).await;
        assert_eq!(cluster["ny"].balance("bb"), cluster["sf"].balance("bb"));
    }
}
