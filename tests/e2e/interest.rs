//! Value dates, plans and accruals, through the commands.

use std::process::Stdio;

use lockstep_client::Date;
use serde_json::{Value, json};

use crate::books::{bank, column};
use crate::harness::{Cluster, Exit, Node};

fn import(cluster: &Cluster, rows: &str, flags: &str) -> Exit {
    let file = cluster.root.path().join("rows.csv");
    std::fs::write(&file, rows).unwrap();
    Exit::of(cluster.nodes[0].command(format!("import --json {flags}").trim()).arg(file))
}

const SAVER: [&str; 6] = [
    "open a --currency USD",
    "deposit a 500 --date 2024-01-15 --id late",
    "deposit a 1000 --date 2024-01-01",
    "withdraw a 200 --date 2024-02-10",
    "plan savings --from 2024-01-01 --rate 5% --compounding daily",
    "enrol savings --from 2024-01-01 a",
];

#[test]
fn balances_statements_and_exports_go_by_value_date() {
    let cluster = bank(&["sf"], &SAVER);
    let sf = &cluster["sf"];
    let on = |day: &str| sf.run(&format!("balance a --on {day}")).ok();
    assert_eq!(
        ["2023-12-31", "2024-01-14", "2024-01-15"].map(on),
        ["0.00 USD\n", "1000.00 USD\n", "1500.00 USD\n"]
    );
    assert_eq!(
        column(sf, "statement a", "date"),
        json!(["2024-01-15", "2024-01-01", "2024-02-10"])
    );
    assert_eq!(
        column(sf, "statement a --by-date", "balance"),
        json!(["1000.00", "1500.00", "1300.00"])
    );
    assert_eq!(
        column(sf, "statement a --from-date 2024-01-02 --debits", "balance"),
        json!(["1300.00"])
    );
    assert_eq!(
        column(sf, "statement a --to-date 2024-01-31 --newest-first", "index"),
        json!([2, 3])
    );

    let log = sf.run("log --json").lines();
    assert_eq!(log[0]["date"], log[0]["time"].as_str().unwrap()[..10]);
    assert_eq!((&log[1]["kind"], &log[1]["date"]), (&json!("deposit"), &json!("2024-01-15")));
    assert!(sf.run("export --format csv").ok().contains(",a,USD,500.00,500.00,,2024-01-15,,,,\n"));
    assert!(sf.run("export --format hledger").ok().contains("=2024-01-15 (2) deposit"));

    assert_eq!(sf.run("deposit a 500 --date 2024-01-15 --id late --json").json()["repeated"], true);
    sf.run("deposit a 500 --date 2024-01-16 --id late").fails(1, "a different update");
    sf.run("deposit a 500 --id late").fails(1, "a different update");
}

#[test]
fn an_accrual_can_be_previewed_explained_and_corrected() {
    let mut cluster = bank(&["sf", "ny"], &SAVER);
    let (sf, ny) = (&cluster["sf"], &cluster["ny"]);
    assert_eq!(
        ny.run("accrue savings --through 2024-01-31 --dry-run").ok(),
        "ACCOUNT  INTEREST  CURRENCY  DATE\na            5.42  USD       2024-01-31\n\
         1 of 1 account would get a posting: 5.42 USD in all. Nothing was posted.\n"
    );
    assert_eq!(
        sf.run("accrue savings --through 2024-01-31 --id jan").ok(),
        "applied: accrue plan savings through 2024-01-31 (index 7, id jan)\n1 of 1 account got a posting: 5.42 USD in all\n"
    );
    assert_eq!(ny.run("accrue savings --through 2024-01-31 --json").json()["changed"], 0);
    assert_eq!(
        ny.run("accrue savings --through 2024-01-31 --id jan --json").json()["repeated"],
        true
    );
    ny.run("reverse jan").fails(1, "jan is an accrual, which cannot be reversed");

    ny.run("plan savings --from 2024-01-01 --rate 12% --tier 1,200.00=24% --day-count act/360")
        .ok();
    assert_eq!(
        column(sf, "plans savings", "tiers"),
        json!([[{ "above": "1200.00", "rate": "24%" }]])
    );
    assert_eq!(
        sf.run("explain a --to 2024-01-31").ok(),
        "FROM        TO          DAYS        BALANCE  RATE  DAY COUNT     INTEREST        TOTAL  PLAN\n\
         2024-01-01  2024-01-14    14  1000.00000000   12%  act/360     4.66666667   4.66666667  savings\n\
         2024-01-15  2024-01-31    17  1500.00000000   24%  act/360    17.00000000  21.66666667  savings\n"
    );
    sf.run("unenrol a --from 2024-02-01").ok();
    let account = ny.run("balance a --json").json();
    assert_eq!((&account["accrued"], &account["plan"]), (&json!("16.25"), &Value::Null));
    assert!(ny.run("balance a").ok().starts_with("1305.42 USD\n16.25 USD has accrued through "));

    cluster["ny"].kill();
    cluster.start_all();
    let ny = &cluster["ny"];
    ny.run("withdraw a 1305.42").ok();
    ny.run("close a").fails(1, "interest that is not settled");
    let accrual = ny.run("accrue savings --through 2024-01-02 --json");
    assert!(accrual.stderr.contains("their postings go up to 2024-01-31"), "{accrual:?}");
    assert_eq!(accrual.json()["totals"], json!([{ "currency": "USD", "amount": "16.25" }]));
    assert_eq!(
        column(ny, "statement a --kind interest", "date"),
        json!(["2024-01-31", "2024-01-31"])
    );
    ny.run("withdraw a 16.25").ok();
    ny.run("close a").ok();
    assert!(ny.run("explain a").stderr.contains("the account is closed"));
    cluster.agreed_log();
}

#[test]
fn sites_that_accrue_at_once_pay_each_day_once_and_an_interrupted_accrual_is_finished() {
    const ACCOUNTS: usize = 2500;
    let mut cluster = bank(
        &["sf", "ny", "ldn"],
        &[
            "plan p --from 2023-01-01 --rate 10% --compounding yearly",
            "enrol p --from 2023-01-01 --prefix s:",
        ],
    );
    let rows = (0..ACCOUNTS).map(|it| format!("open,s:{it},,USD,\ndeposit,s:{it},365,,1.1.2023\n"));
    let rows = rows.fold("kind,account,amount,currency,booked\n".to_owned(), |all, row| all + &row);
    import(&cluster, &rows, "--map date=Booked --date-format %d.%m.%Y").ok();

    let start = |node: &Node| {
        node.command("accrue p --through 2023-01-10 --json").stdout(Stdio::piped()).spawn().unwrap()
    };
    let racers = Vec::from_iter(cluster.nodes.iter().map(start));
    let reports = racers.into_iter().map(|it| Exit::from(it.wait_with_output().unwrap()).json());
    let reports =
        Vec::from_iter(reports.inspect(|it| {
            assert_eq!((&it["accounts"], &it["pages"]), (&json!(ACCOUNTS), &json!(3)))
        }));
    assert_eq!(
        reports.iter().map(|it| it["changed"].as_u64().unwrap()).sum::<u64>(),
        ACCOUNTS as u64
    );
    assert_eq!(cluster["ny"].balance("@interest:USD"), "-2500.00");

    // Its first page is stored while a member is away, and is applied after the command has given up.
    cluster["ldn"].kill();
    cluster["sf"].run("accrue p --through 2023-01-20 --id k --timeout 1s").fails(3, "--id k");
    cluster.start_all();
    let report = cluster["ldn"].run("accrue p --through 2023-01-20 --id k --json").json();
    assert_eq!((&report["changed"], &report["repeated"]), (&json!(ACCOUNTS), &json!(false)));
    assert_eq!(cluster["ny"].balance("@interest:USD"), "-5000.00");
    assert_eq!(cluster["sf"].run("lookup k#3 --json").json()["accounts"], ACCOUNTS - 2048);
    cluster["ny"].stop();
    cluster["ny"].verify().ok();
}

#[test]
fn the_day_follows_the_time_zone_and_a_closed_day_stays_closed() {
    let mut cluster = bank(&["sf"], &["open a --currency USD"]);
    // At any time, it is a later day on Kiritimati than on Pago Pago.
    let date_in = |sf: &Node, zone: &str| {
        sf.run(&format!("time-zone {zone}")).ok();
        let id = sf.run("deposit a 1 --json").json()["id"].as_str().unwrap().to_owned();
        sf.run(&format!("lookup {id} --json")).json()["date"]
            .as_str()
            .unwrap()
            .parse::<Date>()
            .unwrap()
    };
    let (west, east) = (
        date_in(&cluster["sf"], "Pacific/Pago_Pago"),
        date_in(&cluster["sf"], "Pacific/Kiritimati"),
    );
    assert!(west < east, "{west}, {east}");
    cluster["sf"].kill();
    cluster.start_all();
    let sf = &cluster["sf"];
    sf.run(&format!("close-period {west}")).ok();
    assert_eq!(sf.run("calendar --json").json()["zone"], "Pacific/Kiritimati");
    assert!(date_in(sf, "Pacific/Pago_Pago") > west);
    assert_eq!(sf.run(&format!("balance a --on {west} --json")).json()["final"], true);
    sf.run(&format!("deposit a 1 --date {west}")).fails(1, "is in a closed period");
    assert_eq!(column(sf, "statement a", "date")[0], west.to_string());
}

#[test]
fn bad_input_is_refused_or_rejected_by_name() {
    let cluster = bank(&["sf"], &SAVER);
    for (line, code, saying) in [
        ("deposit a 1 --date 2024-02-31", 2, "that month has 29 days"),
        ("deposit a 1 --date 9999-01-01", 2, "from 1900 to 2199"),
        ("hold a 1 --date 2024-01-01", 2, "--date"),
        ("plan p --from 2024-01-01 --rate 5", 2, "% sign"),
        ("plan p --from 2024-01-01 --rate 5000%", 2, "above 1000% a year"),
        ("plan p --from 2024-01-01 --rate 5% --tier 9=6% --tier 8=7%", 2, "out of order"),
        ("plan p --from 2024-01-01 --rate 5% --day-count 30/360", 2, "is none of"),
        ("plan p\u{200b} --from 2024-01-01 --rate 5%", 2, "invisible"),
        ("enrol savings --from 2024-01-01", 2, "--prefix"),
        ("explain a --from 2024-02-01 --to 2024-01-01", 2, "is after the last"),
        ("statement a --from-date 2024-02-01 --to-date 2024-01-01", 2, "is after the last"),
        ("time-zone Mars/Olympus", 2, "is no time zone"),
        ("enrol nothing --from 2024-01-01 a", 1, "there is no plan nothing"),
        ("plans nothing", 1, "there is no plan nothing"),
        ("explain b", 1, "there is no account b"),
        ("accrue savings --through 2199-01-01", 1, "2199-01-01 has not ended"),
        ("accrue savings --through 2199-01-01 --dry-run", 1, "2199-01-01 has not ended"),
        ("close-period 2199-01-01", 1, "2199-01-01 has not ended"),
    ] {
        cluster["sf"].run(line).fails(code, saying);
    }
}

#[test]
fn a_column_is_a_value_date_only_if_it_is_mapped_and_a_file_is_never_posted_twice() {
    let cluster = bank(&["sf"], &["open a --currency USD"]);
    let rows = |day: &str| format!("Type,Customer,Sum,date\ndeposit,a,5,{day}\n");
    let names = "--map kind=type --map account=customer --map amount=sum";
    let dated = format!("{names} --map date=date");
    import(&cluster, &rows("2024-01-05"), &dated).ok();
    import(&cluster, &rows("2024-01-06"), names).ok();
    assert_eq!(cluster["sf"].run("balance a --on 2024-12-31").ok(), "5.00 USD\n");
    import(&cluster, &rows("2024-01-05"), names).fails(1, "a different update");
    import(&cluster, &rows("2024-01-06"), &dated).fails(1, "a different update");
    import(&cluster, &rows("05/01/2024"), &dated).fails(2, "line 2: date \"05/01/2024\"");
    import(&cluster, &rows(""), &dated).fails(2, "line 2: date \"\" is empty");
    import(&cluster, &rows(""), &format!("{names} --map date=day"))
        .fails(2, "there is no column \"day\"");
    assert_eq!(cluster["sf"].balance("a"), "10.00");
}
