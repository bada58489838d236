//! Groups, refunds, splits, limits, tags and totals, on real processes.

use std::sync::atomic::{AtomicBool, Ordering};

use futures::future::join_all;
use futures::{StreamExt, stream};
use lockstep_client::{
    Client, Consistency, Currency, Operation, Part, Receipt, Tag, Tags, Update, new_id,
};
use lockstep_proto::pb;
use lockstep_proto::pb::ledger_service_client::LedgerServiceClient;
use serde_json::{Value, json};

use crate::harness::interest_runs::open_funded;
use crate::harness::{Background, Cluster, Exit, Node, channel, eventually};

/// Runs `atomic` with these flags and steps.
fn atomic(node: &Node, flags: &str, steps: &[&str]) -> Exit {
    Exit::of(node.command(format!("atomic {flags}").trim_end()).args(steps))
}

/// `a` has 100.00, and `b` and `c` have nothing.
fn funded(names: &[&str]) -> Cluster {
    let cluster = Cluster::start(names);
    let steps = [
        "open a --currency USD",
        "open b --currency USD",
        "open c --currency USD",
        "deposit a 100",
    ];
    atomic(&cluster.nodes[0], "", &steps).ok();
    cluster
}

/// Submits each operation at every site at once, and gives the cents that were paid in all.
async fn race(sites: &[Client], operations: &[Operation]) -> i128 {
    let pairs =
        operations.iter().flat_map(|operation| sites.iter().map(move |site| (site, operation)));
    let submit = async |(site, operation): (&Client, &Operation)| {
        site.submit(&Update::new(new_id(), operation.clone())).await.unwrap()
    };
    let receipts: Vec<Receipt> = join_all(pairs.map(submit)).await;
    receipts.iter().flat_map(|it| &it.postings).map(|it| it.amount.units().max(0)).sum()
}

#[tokio::test]
async fn refunds_captures_and_sweeps_that_race_at_three_sites_move_no_more_than_is_due() {
    let cluster = funded(&["sf", "ny", "ldn"]);
    let (sf, sites) = (&cluster["sf"], Vec::from_iter(cluster.nodes.iter().map(Node::client)));
    let amount = |text: &str| text.parse().unwrap();
    sf.run("overdraft b unlimited").ok();
    for round in 0..10 {
        let [pay, hold, contested] =
            ["pay", "hold", "contested"].map(|name| format!("{name}{round}"));
        sf.run(&format!("transfer a b 10 --id {pay}")).ok();
        assert_eq!(
            race(&sites, &vec![Operation::refund(&pay, amount("2.50")).unwrap(); 3]).await,
            1000
        );

        sf.run(&format!("transfer a b 10 --id {contested}")).ok();
        let mut rivals = [
            Operation::refund(&contested, amount("5")).unwrap(),
            Operation::reverse(&contested).unwrap(),
        ];
        rivals.rotate_left(round % 2);
        assert_eq!(race(&sites, &rivals).await, 1000);

        sf.run(&format!("hold a 10 --to c --id {hold}")).ok();
        let part = Operation::capture_part(&hold, amount("3")).unwrap();
        assert_eq!(
            race(&sites, &[part.clone(), part, Operation::capture(&hold, None).unwrap()]).await,
            1000
        );
        assert_eq!(race(&sites, &vec![Operation::sweep("c", "a", "").unwrap(); 2]).await, 1000);
    }
    assert_eq!(
        ["a", "b", "c"].map(|name| cluster["ldn"].balance(name)),
        ["100.00", "0.00", "0.00"]
    );
    cluster.agreed_log();
    assert!(!sf.run("log --races c --json").lines().is_empty());
}

#[test]
fn a_group_is_one_entry_and_its_rejection_names_the_step() {
    let cluster = funded(&["sf"]);
    let sf = &cluster["sf"];
    let steps = ["open 'd e' --currency USD", "transfer a 'd e' 5", "withdraw b 1"];
    let rejected = atomic(sf, "--json", &steps).fails(1, "step 3 (withdraw): insufficient funds");
    let receipt: Value = serde_json::from_str(&rejected.stdout).unwrap();
    assert_eq!([&receipt["reason"], &receipt["step"]], [&json!("INSUFFICIENT_FUNDS"), &json!(3)]);
    assert_eq!(sf.run("accounts --json").lines().len(), 5);

    let steps = ["hold a 5", "hold a 7 --to b", "withdraw c 1,50 --force"];
    assert!(atomic(sf, "--id two --date 2024-01-15", &steps).ok().contains("It made hold @2:two."));
    assert!(atomic(sf, "--id two --date 2024-01-15", &steps).ok().starts_with("already applied"));
    atomic(sf, "--id two", &steps).fails(1, "belongs to a different update");
    sf.run("capture @2:two 3 --keep").ok();
    assert_eq!(sf.run("release @2:two --id end --json").json()["outcome"], "applied");
    assert_eq!(sf.run("lookup end --json").json()["amount"], "4.00");
    let entry = sf.run("lookup two --json").json();
    assert_eq!(
        entry["steps"][2],
        json!({"kind": "withdraw", "account": "c", "amount": "1.50", "force": true})
    );
    assert_eq!(
        entry["holds"][1],
        json!({"id": "@2:two", "state": "released", "held": "0.00", "captured": "3.00", "currency": "USD", "expires": null})
    );
    assert_eq!(sf.run("lookup @2:two --json").json(), entry);
    sf.run("lookup @3:two").fails(1, "no entry");
    assert_eq!(sf.run("log --about two --json").lines().len(), 2);
    assert_eq!(
        atomic(sf, "--id two --date 2024-01-15 --json", &steps).json()["hold_ids"],
        json!(["two", "@2:two"])
    );
    assert_eq!(sf.run("statement b --kind capture --json").json()["kind"], "capture-part");
    assert_eq!(sf.run("balance c --on 2024-01-15").ok(), "-1.50 USD\n");

    for (step, problem) in [
        ("deposit a 1 --id k", "step 2: --id belongs to the whole group"),
        ("deposit a 1 --date 2024-01-01", "--date belongs to the whole group"),
        ("deposit a", "step 2: the following required arguments"),
        ("deposit 'a 1", "a quote is not closed"),
        ("transact a=-1 b=1 #c=1 a=-1", "begins with #"),
        ("balance a", "is not a command that can be a step"),
        ("atomic 'close a'", "is not a command that can be a step"),
        ("interest-run 1% --period may --prefix a", "cannot be a step"),
        ("open x\u{200b}y --currency USD", "invisible"),
        ("time-zone Mars/Olympus", "is no time zone"),
        ("deposit", "in quotes"),
        ("adjust two +5", "and not the change"),
        ("", "it is empty"),
    ] {
        atomic(sf, "", &["deposit a 1", step]).fails(2, problem);
    }
    assert_eq!(sf.status()["applied"], 5);
}

#[test]
fn lookup_tells_what_became_of_a_hold_and_of_a_payment() {
    let cluster = funded(&["sf"]);
    let sf = &cluster["sf"];
    sf.run("hold a 20 --to b --expires-in 1h --id h").ok();
    sf.run("adjust h 30 --expires-in 1ms").ok();
    eventually("it has expired", || sf.run("lookup h").ok().contains("Hold h has expired."));
    sf.run("capture h").fails(1, "is no open hold");
    sf.run("capture h --force --id late").ok();
    sf.run("refund late 12").ok();
    sf.run("transfer a c 1 --id wrong").ok();
    let reversal = sf.run("reverse wrong --json").json()["index"].clone();

    assert_eq!(sf.run("lookup h --json").json()["holds"][0]["captured"], "30.00");
    assert_eq!(sf.run("lookup late --json").json()["refunded"], "12.00");
    assert_eq!(sf.run("lookup wrong --json").json()["reversed_by"], reversal);
    let about = sf.run("log --about h --json").lines();
    let told = about
        .iter()
        .map(|it| format!("{} {} {}", it["kind"], it["outcome"], it["amount"]).replace('"', ""));
    assert_eq!(
        Vec::from_iter(told),
        [
            "adjust applied 30",
            "expire applied 30.00",
            "capture rejected null",
            "capture applied 30.00"
        ]
    );
}

#[test]
fn tags_are_found_at_every_replica_and_after_a_restart_and_are_exported_as_text() {
    let mut cluster = funded(&["sf", "ny"]);
    let feed = Background::start(&mut cluster["ny"].command("log --follow --tag order=1 --json"));
    for line in [
        "transfer a b 1 --tag order=1 --tag note==1,2",
        "transfer a b 2 --tag order=10",
        "tag b tier=gold",
        "open d --currency USD --tag tier=gold",
    ] {
        cluster["sf"].run(line).ok();
    }
    cluster["sf"].run("withdraw c 1 --tag order=1").fails(1, "insufficient");
    assert!(feed.lines(2)[1].to_string().contains("INSUFFICIENT_FUNDS"));
    cluster["sf"].run("deposit a 1 --tag order=").fails(2, "has no value");
    cluster["ny"].stop();
    cluster.start_all();
    for node in &cluster.nodes {
        let column =
            |line, key| Vec::from_iter(node.run(line).lines().iter().map(|it| it[key].clone()));
        assert_eq!(column("log --tag order=1 --json", "index"), [2, 6]);
        assert_eq!(column("log --tag order=1 --from 3 --json", "index"), [6]);
        assert_eq!(column("accounts --tag tier=gold --json", "account"), ["b", "d"]);
        assert_eq!(
            column("accounts --tag tier=gold --prefix d --json", "tags"),
            [json!({"tier": "gold"})]
        );
        assert_eq!(column("statement b --json", "tags")[0], json!({"note": "=1,2", "order": "1"}));
    }
    let export = |format| cluster["sf"].run(&format!("export --format {format}")).ok();
    assert!(export("csv").contains(r#",,,"{""note"":""=1,2"",""order"":""1""}""#));
    assert!(export("hledger").contains(", tag-note:=1%2C2, tag-order:1\n"));
}

#[tokio::test]
async fn large_entries_fit_in_pages_and_their_refunds_count_as_work() {
    let cluster = funded(&["sf"]);
    let (client, long) = (cluster["sf"].client(), |number: usize| format!("{number:0128}"));
    let tags: Tags = Vec::from_iter((0..16).map(|key| Tag::new(&long(key), &long(0)).unwrap()))
        .try_into()
        .unwrap();
    let open =
        |number| Operation::open(&long(number), Currency::new("USD", None).unwrap(), "").unwrap();
    let parts = (0..255).map(|number| Part::new(&long(number), "0.01".parse().unwrap()).unwrap());
    let split = Operation::split("a", "2.55".parse().unwrap(), parts).unwrap();
    let opens = (0..1100)
        .map(|number| Update::new(new_id(), open(number)).with_tags(tags.clone()).unwrap());
    let splits =
        (0..39).map(|number| Update::new(format!("s{number}").parse().unwrap(), split.clone()));
    let receipts = client.submit_stream(stream::iter(opens.chain(splits)));
    receipts.for_each(async |receipt| assert_eq!(receipt.unwrap().rejection, None)).await;

    let mut plain = LedgerServiceClient::new(channel(&cluster["sf"].endpoint, None));
    let (mut entries, mut accounts, mut page_token) = (0, 0, String::new());
    while entries < 1140 {
        let request = pb::ListEntriesRequest { from_index: entries + 1, ..Default::default() };
        entries += plain.list_entries(request).await.unwrap().into_inner().entries.len() as u64;
    }
    while accounts == 0 || !page_token.is_empty() {
        let request =
            pb::ListAccountsRequest { page_size: u32::MAX, page_token, ..Default::default() };
        let page = plain.list_accounts(request).await.unwrap().into_inner();
        (accounts, page_token) = (accounts + page.accounts.len(), page.next_page_token);
    }
    assert_eq!(accounts, 1105);

    let alone = Update::new("alone".parse().unwrap(), split);
    cluster["sf"].run("deposit a 9").ok();
    assert_eq!(client.submit(&alone).await.unwrap().rejection, None);
    let refund =
        |_| Update::new(new_id(), Operation::refund("alone", "2.55".parse().unwrap()).unwrap());
    let refusal = client.submit_batch(&Vec::from_iter((0..4000).map(refund))).await.unwrap_err();
    assert_eq!(refusal.reason(), Some("TOO_LARGE"));
}

#[test]
fn totals_are_of_one_moment_while_payments_and_checkpoints_go_on() {
    const ACCOUNTS: usize = 5000;
    let mut cluster = Cluster::init(&["sf"]);
    cluster["sf"].edit_config("data_dir", "cache = \"1MiB\"\ndata_dir");
    cluster.start_all();
    let (sf, is_over) = (&cluster["sf"], AtomicBool::new(false));
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let client = sf.client();
        open_funded(&client, ACCOUNTS).await;
        let transfer = |n: usize| {
            let [from, to] =
                [n * 7 % ACCOUNTS, (n * 7 + 2501) % ACCOUNTS].map(|it| format!("a{it}"));
            Update::new(new_id(), Operation::transfer(&from, &to, "1".parse().unwrap()).unwrap())
        };
        let pay = async {
            let receipts = client.submit_stream(stream::iter(0..4 * ACCOUNTS).map(transfer));
            receipts.for_each(async |receipt| assert_eq!(receipt.unwrap().rejection, None)).await;
            is_over.store(true, Ordering::Relaxed);
        };
        let add_up = async {
            while !is_over.load(Ordering::Relaxed) {
                let line = client.totals("a", 0, Consistency::Stale).await.unwrap().lines.remove(0);
                assert_eq!((line.balance.to_string(), line.accounts), ("5000000.00".into(), 5000));
            }
        };
        tokio::join!(pay, add_up);
    });
    let lines = sf.run("totals --depth 1 --json").lines();
    assert!(
        lines.len() == 2 + ACCOUNTS && lines.iter().all(|line| line["applied"] == 6 * ACCOUNTS)
    );
    assert_eq!(sf.run("totals --json").json()["balance"], "0.00");
}
