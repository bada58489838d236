//! Importing banks' statements. `crates/cli/src/import/statement/tests.rs` has the shapes of a single file.

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::harness::{Cluster, Exit};

const USUAL: &str = "--account a --map date=date --map memo=text --map amount=amount";

fn bank() -> Cluster {
    let cluster = Cluster::start(&["sf"]);
    cluster["sf"].run("open a --currency EUR").ok();
    cluster
}

/// Imports these rows, which are separated by `|`, in the cluster's folder.
fn import(cluster: &Cluster, rows: &str, flags: &str) -> Exit {
    let text = format!("date,text,amount,balance\n{}\n", rows.replace('|', "\n"));
    fs::write(cluster.root.path().join("bank.csv"), text).unwrap();
    run(cluster, &format!("import --json bank.csv {flags}"))
}

fn run(cluster: &Cluster, line: &str) -> Exit {
    Exit::of(cluster["sf"].command(line).current_dir(cluster.root.path()))
}

#[test]
fn each_sample_leads_to_the_right_balances_and_counts_once() {
    let sf = &Cluster::start(&["sf"])["sf"];
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/statements");
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let paths = Vec::from_iter(paths.filter(|path| path.extension().unwrap() == "csv"));
    assert!(paths.len() >= 12);
    for path in paths {
        let name = path.file_stem().unwrap().to_str().unwrap();
        sf.run(&format!("open {name} --currency EUR")).ok();
        Exit::of(sf.command("import").arg(&path)).fails(2, "--account NAME --map");
        for repeated in [0, 6] {
            let mut command = sf.command(&format!("import --json --account {name}"));
            let exit =
                Exit::of(command.arg("--mapping").arg(path.with_extension("mapping")).arg(&path));
            assert!(!exit.stderr.contains("warning"), "{exit:?}");
            assert_eq!(
                exit.json(),
                json!({ "rows": 6, "applied": 6, "rejected": 0, "repeated": repeated })
            );
        }
        assert_eq!(sf.balance(name), "1225.54");
        assert_eq!(
            sf.run(&format!("balance {name} --on 2026-03-04 --json")).json()["balance"],
            "1293.00"
        );
    }
}

#[test]
fn statements_that_overlap_post_each_row_once_and_keep_twins() {
    let cluster = bank();
    let (pay, tea) = ("2026-03-02,Pay,100", "2026-03-04,Tea,-2");
    import(&cluster, &format!("{pay}|{tea}|{tea}"), USUAL).ok();
    // The next one is newest first, and has a third tea that was bought later on that day.
    let counts = import(&cluster, &format!("2026-03-05,Tea,-2|{tea}|{tea}|{tea}"), USUAL).json();
    assert_eq!((&counts["rows"], &counts["repeated"]), (&json!(4), &json!(2)));
    import(&cluster, "2026-03-05,Bus,-2|2026-03-06,Bus,-2", USUAL).ok();
    import(&cluster, &format!("{pay}|{tea}"), "--account a --map amount=amount").ok();
    assert_eq!(cluster["sf"].balance("a"), "88.00");
    import(&cluster, pay, &format!("{USUAL} --again bonus")).ok();
    assert_eq!(cluster["sf"].balance("a"), "188.00");
}

#[test]
fn a_running_balance_tells_a_twin_in_the_next_statement_from_the_same_row() {
    let (cluster, flags) = (bank(), &format!("{USUAL} --map balance=balance"));
    import(&cluster, "2026-03-02,Pay,100,100|2026-03-04,Tea,-2,98", flags).ok();
    import(&cluster, "2026-03-04,Tea,-2,96|2026-03-05,Bus,-1,95", flags).ok();
    assert_eq!(cluster["sf"].balance("a"), "95.00");
    let after_a_gap = import(&cluster, "2026-04-01,Bus,-1,50", flags);
    assert!(
        after_a_gap.stderr.contains("goes from 51.00 to 50.00, but a has 94.00"),
        "{after_a_gap:?}"
    );
}

#[test]
fn a_row_that_the_bank_has_changed_is_not_posted_twice_in_silence() {
    let cluster = bank();
    import(&cluster, "2026-03-02,Pay,100|2026-03-04,PENDING 123,-7", USUAL).ok();
    let later = "2026-03-02,Pay,100|2026-03-04,Bookshop,-7|2026-03-09,Tea,-2";
    import(&cluster, later, USUAL).fails(2, "line 3 has the day and the amount of entry 3");
    import(&cluster, later, &format!("{USUAL} --map id=text")).fails(2, "--earlier same");
    import(&cluster, later, &format!("{USUAL} --earlier same")).ok();
    assert_eq!(cluster["sf"].balance("a"), "91.00");
    import(&cluster, later, &format!("{USUAL} --earlier other")).ok();
    import(&cluster, later, USUAL).ok();
    assert_eq!(cluster["sf"].balance("a"), "84.00");
}

#[test]
fn a_file_that_was_imported_wrongly_has_to_be_undone_first() {
    let (cluster, rows) = (bank(), "2026-03-02,Tea,2|2026-03-04,Bus,3");
    run(&cluster, "overdraft a 50").ok();
    import(&cluster, rows, USUAL).ok();
    let mended = &USUAL.replace("amount=", "debit=");
    import(&cluster, rows, mended).fails(2, "entry 3 is from a statement for the same days");
    for line in run(&cluster, "statement a --json").lines() {
        run(&cluster, &format!("reverse {}", line["id"].as_str().unwrap())).ok();
    }
    import(&cluster, rows, mended).ok();
    assert_eq!(cluster["sf"].balance("a"), "-5.00");
}

#[test]
fn a_rejected_row_is_posted_once_by_the_next_import_or_from_the_rejects() {
    let (cluster, rows) = (bank(), "2026-03-04,Tea,-2|2026-03-04,Tea,-2");
    run(&cluster, "deposit a 3").ok();
    import(&cluster, rows, USUAL).fails(1, "line 3: insufficient funds");
    import(&cluster, rows, &format!("{USUAL} --rejects left.csv")).fails(1, "1 of 2 rows");
    run(&cluster, "deposit a 10").ok();
    assert_eq!(run(&cluster, "import left.csv --map date=date --json").json()["applied"], 1);
    assert_eq!(import(&cluster, rows, USUAL).json()["repeated"], 2);
    assert_eq!(cluster["sf"].balance("a"), "9.00");
}

#[test]
fn an_opening_balance_goes_only_into_an_account_with_no_postings() {
    let cluster = bank();
    import(&cluster, "2026-03-01,Opening balance,50|2026-03-04,Tea,-2", USUAL).ok();
    import(
        &cluster,
        "2026-04-01,Opening balance,48|2026-04-04,Tea,-2|2026-04-30,Closing balance,46",
        USUAL,
    )
    .ok();
    assert_eq!(cluster["sf"].balance("a"), "46.00");
}

#[test]
fn a_saved_mapping_remembers_what_its_file_settled() {
    let cluster = bank();
    let first = "13/03/2026,Pay,\"1,000.50\"";
    import(&cluster, first, &format!("{USUAL} --save-mapping bank.csv")).fails(2, "is no mapping");
    import(&cluster, first, &format!("{USUAL} --save-mapping my.bank --dry-run")).ok();
    let second = "03/04/2026,Pay,\"2,000\"";
    import(&cluster, second, USUAL).fails(2, "ambiguous");
    import(&cluster, second, "--account a --mapping my.bank").ok();
    let line = run(&cluster, "statement a --json").json();
    assert_eq!([&line["date"], &line["amount"]], ["2026-04-03", "2000.00"]);
    import(&cluster, second, "--account b --mapping my.bank").fails(1, "there is no account b");
}
