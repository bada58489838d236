//! Importing CSV files.

use std::fmt::Write as _;
use std::fs;
use std::process::{Command, Stdio};

use serde_json::json;

use crate::harness::{Cluster, Outcome, eventually};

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
            Outcome::of(&mut import(&cluster, "sf", text)).fails(1, "line 7: insufficient funds");
        let tally = json!({ "rows": 7, "applied": 6, "rejected": 1, "repeated": repeated });
        assert_eq!(outcome.stdout.trim(), tally.to_string());
        assert_eq!(cluster["sf"].balance("b"), "1010");
    }
}

#[test]
fn a_bad_row_anywhere_means_that_nothing_is_submitted() {
    let cluster = Cluster::start(&["sf"]);
    let text = "kind,account,currency,amount\nopen,a,USD,\ndeposit,a,,1e3\n";
    Outcome::of(&mut import(&cluster, "sf", text)).fails(2, "line 3: amount \"1e3\"");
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
        let outcome = Outcome::of(import(&cluster, "sf", text).args(flags));
        assert_eq!(outcome.stderr.contains("Nothing was posted this time"), !is_news);
        assert_eq!(
            (&outcome.json()["rows"], cluster["sf"].balance("a")),
            (&json!(2), json!(balance))
        );
    }
    let with_ids = "id,kind,account,amount\nx,deposit,a,1\n";
    Outcome::of(import(&cluster, "sf", with_ids).arg("--again=july")).fails(2, "files with no ids");
}

#[test]
fn three_imports_ride_through_the_death_of_a_replica() {
    const ROWS: u64 = 20_000;
    let mut cluster = Cluster::start(&["sf", "ny", "ldn"]);
    let imports = ["sf", "ny", "ldn"].map(|site| {
        // A row that came before its forerunner, or twice, would leave something or be rejected.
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
        assert_eq!(Outcome::from(import.wait_with_output().unwrap()).json()["applied"], ROWS + 1);
    }
    let ends = cluster.nodes.iter().map(|node| (node.balance(&node.name), node.status()));
    let ends: Vec<_> = ends
        .map(|(balance, status)| json!([balance, status["applied"], status["digest"]]))
        .collect();
    assert_eq!(ends, vec![json!(["0.00", 3 * (ROWS + 1), ends[0][2]]); 3]);
}
