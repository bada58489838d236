//! Who may join a cluster, and who may use a data directory.

use serde_json::json;

use crate::harness::{Cluster, Exit, Node, copy_folder, eventually, free_endpoint};

#[test]
fn replicas_start_in_any_order_and_find_each_other_by_name() {
    let mut cluster = Cluster::init(&["sf", "ny"]);
    // A host name resolves to 127.0.0.1, which all tests share. So the system has to pick the port.
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let (old, new) = (cluster["ny"].address(1), format!("localhost:{port}"));
    cluster["sf"].edit_config(&old, &new);
    cluster["ny"].edit_config(&old, &new);

    cluster["ny"].start();
    cluster["ny"].run("open alice --currency USD --timeout 2s").fails(3, "ny is waiting for sf");
    cluster.start_all();
    assert_eq!(cluster["sf"].run("balance alice --after 1").ok(), "0.00 USD\n");
}

#[test]
fn a_node_of_another_cluster_is_refused() {
    let mut cluster = Cluster::init(&["sf", "ny"]);
    cluster["ny"].edit_config("cluster = \"", "cluster = \"other-");
    cluster.nodes.iter_mut().for_each(Node::start);
    let ours = cluster["sf"].status()["cluster"].as_str().unwrap().to_owned();
    for node in &cluster.nodes {
        node.await_log(&format!("ny is of cluster other-{ours}, but sf is of cluster {ours}"));
    }
    assert_eq!(cluster["sf"].status()["waiting_for"], json!(["ny"]));
}

#[test]
fn a_different_founding_list_is_refused() {
    let mut cluster = Cluster::init(&["sf", "ny", "ldn"]);
    cluster["ny"].edit_config("name = \"ldn\"", "name = \"paris\"");
    cluster["sf"].start();
    cluster["ny"].start();
    for text in ["the founding members differ: ny has", "(1=sf, 2=ny, 3=paris), but sf has"] {
        cluster["sf"].await_log(text);
        cluster["ny"].await_log(text);
    }
}

#[test]
fn a_second_node_under_one_id_is_refused_even_with_a_copy_of_the_data() {
    let mut cluster = Cluster::start(&["sf", "ny"]);
    cluster["ny"].stop();
    let mut twin = Node::new("twin", cluster.root.path(), free_endpoint());
    let (from, to) = (cluster["ny"].config.parent().unwrap(), twin.config.parent().unwrap());
    copy_folder(from, to);
    for step in 0..3 {
        twin.edit_config(&cluster["ny"].address(step), &twin.address(step));
    }
    cluster.start_all();
    twin.start();

    cluster["sf"].await_log("duplicate id 2: ny with data directory");
    twin.await_log("duplicate id 2");
    twin.run("open mallory --currency USD --timeout 1s").fails(3, "no answer");
    cluster["ny"].run("open alice --currency USD").ok();
    assert_eq!((cluster.agreed_log().len(), &twin.status()["applied"]), (1, &json!(0)));
}

#[test]
fn a_wiped_replica_is_not_taken_for_the_old_one() {
    let mut cluster = Cluster::start(&["sf", "ny"]);
    cluster["sf"].run("open alice --currency USD").ok();
    cluster["sf"].wipe();
    cluster["sf"].start();
    eventually("sf has the history", || cluster["sf"].status()["applied"] == 1);

    // The old directory's vote is gone, and one of two is no majority.
    cluster["sf"].run("deposit alice 1 --timeout 1s").fails(3, "sf cannot serve this");
    cluster["ny"]
        .run("deposit alice 1 --timeout 1s")
        .fails(3, "waiting for sf")
        .fails(3, "1 of the 2 votes");
    let mut backup = cluster["sf"].command("backup --timeout 1s");
    Exit::of(backup.arg(cluster.root.path().join("empty")))
        .fails(3, "may lack some of the history");
}

#[test]
fn a_data_directory_serves_one_daemon_of_one_replica() {
    let mut cluster = Cluster::start(&["sf", "ny"]);
    Exit::of(&mut cluster["sf"].serve()).fails(2, "is in use by another lockstep process");

    cluster.nodes.iter_mut().for_each(Node::stop);
    let mut mixed_up = cluster["ny"].serve();
    mixed_up.env("LOCKSTEP_DATA_DIR", cluster["sf"].data());
    Exit::of(&mut mixed_up).fails(2, "belongs to sf of cluster").fails(2, "is for ny of cluster");

    let mut foreign = cluster["sf"].serve();
    Exit::of(foreign.env("LOCKSTEP_CLUSTER", "other")).fails(2, "is for sf of cluster other");
}
