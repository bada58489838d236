//! Packed transfers, which have to be ordinary transfers in all but their cost.

use futures::{StreamExt, TryStreamExt, stream};
use lockstep_client::{Client, Operation, PackedTransfers, Receipt, TextColumn, Update};
use lockstep_proto::pb;
use lockstep_proto::pb::ledger_service_client::LedgerServiceClient;
use serde_json::{Value, json};
use tonic::Code;

use crate::harness::{Cluster, Web, channel, open, reason};

fn with_accounts(names: &[&str]) -> Cluster {
    let cluster = Cluster::start(names);
    for account in ["a --currency USD --overdraft 50", "bb --currency USD", "yen --currency JPY"] {
        cluster["sf"].run(&format!("open {account} --id open-{}", &account[..1])).ok();
    }
    cluster
}

/// Some are applied, some are rejected for each of several reasons, and some repeat or reuse an id.
fn transfers(prefix: &str) -> Vec<Update> {
    let transfer = |n: usize| {
        let (id, from, to) = match n % 50 {
            7 => (n, "a", "nobody"),
            8 => (n, "a", "yen"),
            _ if n == 140 => (3, "a", "bb"),
            _ if n == 141 => (4, "bb", "a"),
            _ => (n, "a", "bb"),
        };
        let operation = Operation::transfer(from, to, "0.25".parse().unwrap()).unwrap();
        Update::new(format!("{prefix}{id}").parse().unwrap(), operation)
    };
    (0..300).map(transfer).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn packed_transfers_leave_the_same_receipts_entries_and_statements_as_single_ones() {
    let (mut packed, single) = (with_accounts(&["sf", "ny"]), with_accounts(&["sf"]));
    let [packing, plain] = [&packed, &single].map(|it| it["sf"].client().without_postings());
    let (updates, mut expected) = (transfers("k"), Vec::new());
    for update in updates.iter().chain(&updates) {
        expected.push(plain.submit(update).await.unwrap());
    }
    let first = packing.submit_batch(&updates).await.unwrap();
    let again = packed["ny"].client().without_postings().submit_batch(&updates).await.unwrap();
    assert_eq!([first, again].concat(), expected);
    packed["sf"].await_metric(r#"lockstep_requests_total{method="SubmitPacked",code="OK"} 1"#);

    let shown = |cluster: &Cluster, line: &str| {
        let mut lines = cluster["sf"].run(line).lines();
        for key in ["time", "date", "lamport", "vector", "epoch"] {
            lines.iter_mut().for_each(|line| line[key] = Value::Null);
        }
        lines
    };
    packed.nodes.iter_mut().for_each(|node| node.kill());
    packed.start_all();
    for line in
        ["reverse k5 --id undo --json", "log --json", "statement a --json", "lookup k70 --json"]
    {
        assert_eq!(shown(&packed, line), shown(&single, line), "{line}");
    }
    packed.agreed_log();
    packed["ny"].stop();
    packed["ny"].verify().ok();
}

/// Sends each batch once the one before it is answered, so that the client knows by then what the node can read.
async fn in_turn(client: &Client, batches: [Vec<Update>; 2]) -> Vec<Vec<Receipt>> {
    let (sender, mut receiver) = tokio::sync::mpsc::channel(1);
    let mut answers =
        client.submit_batches(stream::poll_fn(move |context| receiver.poll_recv(context))).boxed();
    let mut all = Vec::new();
    for batch in batches {
        sender.send(batch).await.unwrap();
        all.extend(answers.try_next().await.unwrap());
    }
    all
}

/// Checks the receipts of a stream and of a call, whatever the node's release.
pub(crate) async fn check_stream_and_call(cluster: &Cluster) {
    for account in ["a --currency USD --overdraft unlimited", "bb --currency USD"] {
        cluster["sf"].run(&format!("open {account}")).ok();
    }
    let client = cluster["sf"].client().without_postings();
    let [first, second] = &in_turn(&client, ["j", "k"].map(transfers)).await[..] else {
        panic!("two answers")
    };
    for (a, b) in first.iter().zip(second) {
        assert_eq!(
            (a.index + 298, a.repeated, a.rejection.is_some()),
            (b.index, b.repeated, b.rejection.is_some())
        );
    }
    let (ids, accounts) = (
        TextColumn::of(&["x", "y", "z"]),
        (TextColumn::of(&["a", "a", "a"]), TextColumn::of(&["bb", "c", "bb"])),
    );
    let receipt = client
        .submit_packed(&PackedTransfers::new(ids, accounts, (&[1, 2, 4], 2), None).unwrap())
        .await
        .unwrap();
    assert_eq!(receipt.first_index, Some(599));
    assert_eq!(
        Vec::from_iter(receipt.exceptions.iter().map(|(place, it)| (*place, it.index))),
        [(1, 600)]
    );
    assert_eq!(cluster["sf"].balance("bb"), "143.05");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_and_a_call_tell_what_was_not_applied() {
    check_stream_and_call(&Cluster::start(&["sf"])).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn columns_that_are_wrong_are_refused_whole_and_the_error_names_the_field() {
    let cluster = with_accounts(&["sf"]);
    let mut ledger = LedgerServiceClient::new(channel(&cluster["sf"].endpoint, None));
    let column = |prefix: &str, width, cells: &'static [u8]| {
        Some(pb::TextColumn { prefix: prefix.into(), width, cells: cells.into(), uuids: false })
    };
    let good = pb::PackedTransfers {
        ids: column("k", 1, b"12"),
        accounts: column("a", 0, b""),
        to: column("bb", 0, b""),
        amounts: vec![100, 5],
        scale: Some(2),
        currency: "USD".into(),
    };
    let good = || good.clone();
    for (packed, expected, text) in [
        (
            pb::PackedTransfers { ids: column("k", 1, b"1"), ..good() },
            "INVALID_FIELD",
            "need 2 bytes",
        ),
        (
            pb::PackedTransfers { ids: column("", 1, b"1@"), ..good() },
            "INVALID_FIELD",
            "transfer 1: id",
        ),
        (pb::PackedTransfers { ids: column("k", u32::MAX, b""), ..good() }, "INVALID_FIELD", "128"),
        (pb::PackedTransfers { ids: None, ..good() }, "INVALID_FIELD", "id"),
        (pb::PackedTransfers { to: column("", 1, b"b\xff"), ..good() }, "INVALID_FIELD", "UTF-8"),
        (
            pb::PackedTransfers { to: column("", 1, b"ba"), ..good() },
            "INVALID_FIELD",
            "transfer 1: to",
        ),
        (pb::PackedTransfers { to: column("@cash:USD", 0, b""), ..good() }, "INVALID_FIELD", "to"),
        (
            pb::PackedTransfers { amounts: vec![1, 0], ..good() },
            "INVALID_FIELD",
            "transfer 1: amount",
        ),
        (pb::PackedTransfers { scale: Some(258), ..good() }, "INVALID_FIELD", "from 0 to 18"),
        (pb::PackedTransfers { scale: None, ..good() }, "INVALID_FIELD", "is missing"),
        (pb::PackedTransfers { amounts: vec![1; 10_001], ..good() }, "TOO_LARGE", "10001"),
    ] {
        let status = ledger
            .submit_packed(pb::SubmitPackedRequest { packed: Some(packed) })
            .await
            .unwrap_err();
        assert_eq!(reason(&status), (Code::InvalidArgument, expected.into()));
        assert!(status.message().contains(text), "{status}");
    }
    let both = pb::SubmitStreamRequest {
        updates: vec![open("c")],
        omit_postings: true,
        packed: Some(good().into()),
    };
    let mut answers = ledger.submit_stream(stream::iter([both])).await.unwrap().into_inner();
    assert_eq!(answers.message().await.unwrap_err().code(), Code::InvalidArgument);
    assert_eq!(cluster["sf"].status()["applied"], 3);

    let body = json!({ "packed": {
        "ids": { "prefix": "k", "width": 1, "cells": "MTI=" }, "accounts": { "prefix": "a" }, "to": { "prefix": "bb" },
        "amounts": ["100", "5"], "scale": 2,
    }});
    let (mut web, mut wrong) = (Web::connect(&cluster["sf"].endpoint).await, body.clone());
    for (amounts, problem) in [
        (json!([100, 5]), "string of digits"),
        (json!(["1.00", "5"]), "string of digits"),
        (json!(null), "a list"),
    ] {
        wrong["packed"]["amounts"] = amounts;
        assert!(web.post("/v1/packed", wrong.clone()).await.text().await.contains(problem));
    }
    assert!(web.post("/v1/packed", json!({})).await.text().await.contains("packed is missing"));
    let answer = web.post("/v1/packed", body).await.json().await;
    assert_eq!(answer, json!({ "packed": { "firstIndex": "4", "exceptions": [] } }));
    assert_eq!(cluster["sf"].balance("bb"), "1.05");
}

#[test]
fn an_import_packs_its_transfers() {
    let cluster = with_accounts(&["sf", "ny"]);
    let (file, rows) = (cluster.root.path().join("rows.csv"), 4000);
    let lines = (0..rows).map(|_| format!("{},transfer,a,bb,0.01\n", lockstep_client::new_id()));
    std::fs::write(
        &file,
        lines.fold("id,kind,account,to,amount\n".to_owned(), |all, row| all + &row),
    )
    .unwrap();
    cluster["sf"].run(&format!("import {}", file.display())).ok();
    assert_eq!(cluster["ny"].balance("bb"), "40.00");
    let mut cluster = cluster;
    cluster["ny"].stop();
    // The text of an id alone has 36 bytes.
    assert!(cluster["ny"].verify().json()["log_bytes"].as_u64().unwrap() < 36 * rows);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_largest_amounts_are_packed_too() {
    let cluster = with_accounts(&["sf"]);
    cluster["sf"].run("overdraft a unlimited").ok();
    let accounts = (TextColumn::of(&["a"; 3]), TextColumn::of(&["bb"; 3]));
    let packed = PackedTransfers::new(
        TextColumn::of(&["x", "y", "z"]),
        accounts,
        (&[1, u64::MAX, 1], 0),
        None,
    );
    assert_eq!(
        cluster["sf"].client().submit_packed(&packed.unwrap()).await.unwrap().exceptions,
        []
    );
    let balances = cluster["sf"]
        .run("statement bb --json")
        .lines()
        .into_iter()
        .map(|it| it["balance"].clone());
    assert_eq!(
        Vec::from_iter(balances),
        ["1.00", "18446744073709551616.00", "18446744073709551617.00"]
    );
}
