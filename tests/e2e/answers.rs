//! Answers that are correct, but would mislead without an extra field or note.

use lockstep_proto::pb;
use lockstep_proto::pb::ledger_service_client::LedgerServiceClient;
use serde_json::json;

use crate::harness::{Cluster, channel, eventually};

fn bank(lines: &[&str]) -> Cluster {
    let cluster = Cluster::start(&["sf"]);
    for line in ["open y --currency USD", "open z --currency USD"].iter().chain(lines) {
        cluster["sf"].run(line).ok();
    }
    cluster
}

#[tokio::test]
async fn a_balance_between_two_legs_is_marked() {
    let sf = &bank(&[])["sf"];
    let text = sf.run("transact z=-1000 z=1000 --id t").ok();
    assert!(text.ends_with(")\nz has 0.00 USD\n"), "{text}");
    let postings = sf.run("lookup t --json").json()["postings"].clone();
    assert_eq!(
        (&postings[0]["balance"], &postings[0]["closing_balance"]),
        (&json!("-1000.00"), &json!("0.00"))
    );
    assert!(postings[1].get("closing_balance").is_none());

    let request = pb::ListPostingsRequest { index: 3, offset: 0, page_size: 1 };
    let page = LedgerServiceClient::new(channel(&sf.endpoint, None)).list_postings(request).await;
    assert_eq!(page.unwrap().into_inner().postings[0].closing_balance, "0.00");
}

#[test]
fn a_statement_shows_a_netted_fee_and_interest_runs() {
    let run = "interest-run 1% --period may --currency USD";
    let sf = &bank(&[
        "deposit y 100",
        "transact y=-100 z=100 z=-2.50 y=2.50",
        "interest z 1%",
        run,
    ])["sf"];
    let lines = sf.run("statement z --json --until 9999-12-31").lines();
    assert_eq!(
        (&lines[0]["amount"], &lines[0]["legs"]),
        (&json!("97.50"), &json!(["100.00", "-2.50"]))
    );
    assert!(sf.run("statement z").ok().contains("(net of 100.00, -2.50)"));
    assert_eq!(sf.run("statement z --json --kind interest").lines(), lines[1..]);
    assert_eq!(sf.run("statement z --json --kind interest-run").lines(), lines[2..]);
}

#[test]
fn the_end_of_a_hold_shows_what_it_frees() {
    let holds = ["hold y 5 --id a", "release a --id r", "hold y 7.5 --to z --expires-in 1ms"];
    let sf = &bank(&[&["deposit y 100"][..], &holds].concat())["sf"];
    eventually("the hold expires", || sf.run("holds --json").ok().is_empty());
    let log = sf.run("log --json").lines();
    for (entry, kind, amount) in [(&log[4], "release", "5.00"), (&log[6], "expire", "7.50")] {
        let fields = ["kind", "account", "amount", "currency"].map(|key| entry[key].clone());
        assert_eq!(json!(fields), json!([kind, "y", amount, "USD"]));
    }
    assert!(sf.run("lookup r").ok().contains("which frees 5.00 USD of y"));
}

#[test]
fn a_balance_at_a_time_is_final_only_once_an_entry_is_later() {
    let sf = &bank(&["deposit y 1 --id first"])["sf"];
    let time = sf.run("lookup first --json").json()["time"].as_str().unwrap().to_owned();
    let ask = || sf.run(&format!("balance y --json --at-time {time}"));
    assert!(ask().stderr.contains("not final") && ask().json()["final"] == false);
    assert!(sf.run(&format!("statement y --until {time}")).stderr.contains("not final"));

    eventually("an entry is later", || {
        sf.run("deposit z 1").ok();
        ask().json()["final"] == true
    });
    assert_eq!((ask().stderr.as_str(), &ask().json()["balance"]), ("", &json!("1.00")));
}

#[test]
fn what_is_available_is_exact_beyond_128_bits() {
    let most = i128::MAX;
    let (owe, hold) = (format!("withdraw x {most}"), format!("hold x {most}"));
    let sf = &bank(&["open x --currency JPY --overdraft unlimited", &owe, &hold])["sf"];
    let (account, exact) = (sf.run("balance x --json").json(), format!("-{}", u128::MAX - 1));
    assert_eq!(
        (&account["available"], &account["exact_available"]),
        (&json!((-most).to_string()), &json!(exact))
    );
    assert!(sf.run("balance x").ok().contains(&exact));
}
