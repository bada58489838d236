//! Importing CSV files.

use std::fmt::Write as _;
use std::fs;
use std::process::{Command, Stdio};

use serde_json::json;

use crate::harness::{Cluster, Exit, eventually};

fn import(cluster: &Cluster, site: &str, text: &str) -> Command {
    let path = cluster.root.path().join(format!("{site}.csv"));
    fs::write(&path, text).unwrap();
    let mut command = cluster[site].command("import --json");
    command.arg(path).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

#[test]
fn rows_take_effect_in_order_and_rejections_are_listed_by_line() {
    let cluster = Cluster::start(&["sf"]);
    let text = "kind,account,to,amount,currency\n\
                open,a,,,JPY\nopen,b,,,JPY\n\
                deposit,a,,500,\ndeposit,a,,500,\ninterest,a,,1%,\nwithdraw,b,,1,\ntransfer,a,b,1010,JPY\n";
    for repeated in [0, 7] {
        let outcome =
            Exit::of(&mut import(&cluster, "sf", text)).fails(1, "line 7: insufficient funds");
        let tally = json!({ "rows": 7, "applied": 6, "rejected": 1, "repeated": repeated });
        assert_eq!(outcome.stdout.trim(), tally.to_string());
        assert_eq!(cluster["sf"].balance("b"), "1010");
    }
}

#[test]
fn a_bad_row_anywhere_means_that_nothing_is_submitted() {
    let cluster = Cluster::start(&["sf"]);
    let text = "kind,account,currency,amount\nopen,a,USD,\ndeposit,a,,1e3\n";
    Exit::of(&mut import(&cluster, "sf", text)).fails(2, "line 3: amount \"1e3\"");
    assert_eq!(cluster["sf"].status()["applied"], 0);
}

#[test]
fn a_file_with_no_ids_counts_once_unless_it_is_posted_again_on_purpose() {
    let cluster = Cluster::start(&["sf"]);
    cluster["sf"].run("open a --currency USD").ok();
    let text = "kind,account,amount\ndeposit,a,1\ndeposit,a,1\n";
    for (text, flags, balance, is_news) in [
        (text, &["--dry-run"][..], "0.00", true),
        (text, &[], "2.00", true),
        ("AMOUNT;kind;account\r\n1,00;Deposit;a\r\n1;deposit;a", &[], "2.00", false),
        (text, &["--again", "june"], "4.00", true),
        (text, &["--again", "june"], "4.00", false),
    ] {
        let outcome = Exit::of(import(&cluster, "sf", text).args(flags));
        assert_eq!(outcome.stderr.contains("Nothing was posted this time"), !is_news);
        assert_eq!(
            (&outcome.json()["rows"], cluster["sf"].balance("a")),
            (&json!(2), json!(balance))
        );
    }
    let with_ids = "id,kind,account,amount\nx,deposit,a,1\n";
    Exit::of(import(&cluster, "sf", with_ids).arg("--again=july")).fails(2, "files with no ids");
}

#[test]
fn three_imports_ride_through_the_death_of_a_replica() {
    const ROWS: u64 = 20_000;
    let mut cluster = Cluster::start(&["sf", "ny", "ldn"]);
    let imports = ["sf", "ny", "ldn"].map(|site| {
        // A row that was applied out of order, or twice, would leave a balance or be rejected.
        let mut text = format!("id,kind,account,currency,amount\n{site},open,{site},USD,\n");
        for row in 0..ROWS {
            let kind = ["deposit", "withdraw"][row as usize % 2];
            writeln!(text, "{site}-{row},{kind},{site},,{}", 1 + row / 2).unwrap();
        }
        import(&cluster, site, &text).spawn().unwrap()
    });
    eventually("the imports are under way", || cluster["ny"].status()["applied"] != 0);
    cluster["ny"].kill();
    cluster.start_all();

    for import in imports {
        let tally = Exit::from(import.wait_with_output().unwrap()).json();
        // Rows that this import sent again after the kill must not be counted as repeats.
        assert_eq!((&tally["applied"], &tally["repeated"]), (&json!(ROWS + 1), &json!(0)));
    }
    let ends = cluster.nodes.iter().map(|node| (node.balance(&node.name), node.status()));
    let ends: Vec<_> = ends
        .map(|(balance, status)| json!([balance, status["applied"], status["digest"]]))
        .collect();
    assert_eq!(ends, vec![json!(["0.00", 3 * (ROWS + 1), ends[0][2]]); 3]);
}

fn with_ann() -> Cluster {
    let cluster = Cluster::start(&["sf"]);
    cluster["sf"].run("open ann --currency USD").ok();
    cluster
}

fn run(cluster: &Cluster, text: &str, flags: &[&str]) -> Exit {
    Exit::of(import(cluster, "sf", text).args(flags))
}

#[test]
fn two_days_with_the_same_rows_both_count_once() {
    let cluster = with_ann();
    for (day, balance) in [("02", "50.00"), ("03", "100.00"), ("02", "100.00"), ("03", "100.00")] {
        run(&cluster, &format!("date,kind,account,amount\n2026-11-{day},deposit,ann,50.00\n"), &[])
            .ok();
        assert_eq!(cluster["sf"].balance("ann"), balance);
    }
    let resaved = "date,kind,account,amount\n11/3/2026,deposit,ann,50\n";
    run(&cluster, resaved, &[]).fails(2, "--earlier same");
    assert_eq!(run(&cluster, resaved, &["--earlier=same"]).json()["repeated"], 1);
    run(&cluster, "kind,account,amount\ndeposit,ann,50\n", &[]).fails(2, "--earlier same");
    run(&cluster, &resaved.replace("50", "51"), &["--earlier=same"]).fails(2, "no import of these");
    assert_eq!(cluster["sf"].balance("ann"), "100.00");
}

#[test]
fn a_file_that_release_0_1_0_may_have_begun_waits_for_the_users_word() {
    let cluster = with_ann();
    let file = |day| format!("day,kind,account,amount\n{day},deposit,ann,1\n{day},deposit,ann,2\n");
    // The id that 0.1.0 gives the first row of either day.
    cluster["sf"].run("deposit ann 1 --id import-dc43448550de4eb3ce21e849-1").ok();
    for flags in [&[][..], &["--dry-run"]] {
        run(&cluster, &file("Mon"), flags).fails(2, "it was made by release 0.1.0");
    }
    for (day, flags, balance) in [
        ("Mon", &["--earlier=same"][..], "3.00"),
        ("Tue", &["--earlier=other"], "6.00"),
        ("Tue", &[], "6.00"),
    ] {
        run(&cluster, &file(day), flags).ok();
        assert_eq!(cluster["sf"].balance("ann"), balance);
    }
}

#[test]
fn a_dry_run_names_an_amount_that_is_too_fine() {
    let mut cluster = with_ann();
    cluster["sf"].run("open dinars --currency KWD").ok();
    let text = "kind,account,amount\ndeposit,dinars,0.125\ndeposit,ann,0.125\n";
    let outcome = run(&cluster, text, &["--dry-run"]);
    assert!(
        !outcome.fails(2, "line 3: amount 0.125 has too many places").stderr.contains("line 2")
    );

    cluster["sf"].kill();
    assert!(run(&cluster, text, &["--dry-run"]).stderr.contains("were not checked"));
    for rows in ["open,a,,JPY\ndeposit,a,1.5,", "deposit,a,1,JPY\ndeposit,a,1.5,JPY"] {
        let text = format!("kind,account,amount,currency\n{rows}");
        run(&cluster, &text, &["--dry-run"]).fails(2, "line 3: amount 1.5 has too many places");
    }
}

#[test]
fn no_new_name_has_an_invisible_character() {
    let cluster = with_ann();
    let text = "kind,account,currency\nopen,dee,USD\nopen,d\u{200b}ee,USD\n";
    run(&cluster, text, &[]).fails(2, "line 3: account").fails(2, "U+200B");
    run(&cluster, "id,kind,account,amount\np\u{ad}1,deposit,ann,1", &[]).fails(2, "U+00AD");
    let sf = &cluster["sf"];
    sf.run("open d\u{200b}ee --currency USD").fails(2, "U+200B");
    let open = |name: &str| Exit::of(sf.command("open --currency USD").arg(name));
    [open("ann lee"), open("kim\u{a0}lee")].into_iter().for_each(|outcome| _ = outcome.ok());
    open("ann\u{a0}lee").fails(2, "U+00A0");
    sf.run("interest-run 1% --currency USD --period ma\u{200b}y").fails(2, "U+200B");
    sf.run("deposit a\u{200b}nn 1").fails(1, "a\\u200bnn");
    run(&cluster, "kind,account,currency\nopen,علی\u{200c}رضا,USD\n", &[]).ok();
}

#[test]
fn rejected_rows_are_mended_in_a_file_of_their_own() {
    let cluster = with_ann();
    let rejects = cluster.root.path().join("rejects.csv");
    let flag = format!("--rejects={}", rejects.display());
    // The first row shows that the point groups thousands, so the second row's amount is 1200.
    let text = "kind;account;amount;memo\ndeposit;ann;1.000,50;\ndeposit;anne;1.200;=\"007\"\n";
    run(&cluster, text, &[]).fails(1, "1 row could be posted twice").fails(1, "--rejects FILE");
    run(&cluster, text, &[&flag]).fails(1, "Mend them in");
    let rows = fs::read_to_string(&rejects).unwrap();
    assert!(
        rows.starts_with("kind;account;amount;memo;id\ndeposit;anne;1200;\"=\"\"007\"\"\";import-")
    );

    // A row that is mended wrongly, and rejected again, gets another new id.
    run(&cluster, &rows.replace("anne", "anna"), &[&flag]).fails(1, "line 2");
    let mended = fs::read_to_string(&rejects).unwrap().replace("anna", "ann");
    for _ in 0..2 {
        run(&cluster, &mended, &[&flag]).ok();
        assert_eq!(cluster["sf"].balance("ann"), "2200.50");
    }
    assert_eq!(fs::read_to_string(&rejects).unwrap().lines().count(), 1);
    let over_itself = format!("--rejects={}", cluster.root.path().join("sf.csv").display());
    run(&cluster, &mended, &[&over_itself]).fails(2, "a file of their own");
}

#[test]
fn a_reused_id_is_not_counted_as_an_earlier_run() {
    let cluster = with_ann();
    cluster["sf"].run("deposit ann 1 --id p").ok();
    let outcome =
        run(&cluster, "id,kind,account,amount\np,deposit,ann,2\n", &[]).fails(1, "line 2");
    assert!(outcome.stdout.contains("\"id_reused\":1"), "{outcome:?}");
    let outcome = cluster["sf"].run("deposit ann 2 --id p --json").fails(1, "has not been applied");
    assert!(outcome.stdout.contains("\"id_reused\":true"), "{outcome:?}");
}
