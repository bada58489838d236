//! The exact bytes of each export format, and importing an export. `tests/external/hledger.sh` gives the journal to hledger.

use std::collections::BTreeSet;
use std::fs;

use lockstep_client::Kind;
use serde_json::Value;

use crate::harness::{Cluster, Exit, Node, eventually};

#[test]
fn text_stays_text_in_a_spreadsheet_and_in_a_journal() {
    let sf = &Cluster::start(&["sf"])["sf"];
    let name = "(a)  100%";
    Exit::of(sf.command("open --currency P2P --scale 3 --id=-o").arg(name)).ok();
    Exit::of(sf.command("deposit --id a,b").args([name, "1", "--memo", "=1+1;\n\"x\""])).ok();
    let times: Vec<_> = sf
        .run("log --json")
        .lines()
        .iter()
        .map(|it| it["time"].as_str().unwrap().to_owned())
        .collect();
    let (opened, paid, day) = (&times[0], &times[1], &times[1][..10]);

    let first_day = &opened[..10];
    let whole = [
        format!(
            r#"{{"id":"-o","kind":"open","account":"{name}","currency":"P2P","scale":3,"overdraft":"0.000","memo":"","time":"{opened}","date":"{first_day}"}}"#
        ),
        format!(
            r#"{{"id":"a,b","kind":"deposit","account":"{name}","amount":"1.000","currency":"P2P","memo":"=1+1;\n\"x\"","time":"{paid}","date":"{day}"}}"#
        ),
    ];
    let [opening, payment] = whole.map(|json| json.replace('"', "\"\""));
    assert_eq!(
        sf.run("export --format csv").ok(),
        format!(
            "index,time,id,kind,outcome,account,currency,amount,balance,memo,date,client,forced,tags,update\n\
             1,{opened},'-o,open,applied,,,,,,{first_day},,,,\"{opening}\"\n\
             2,{paid},\"a,b\",deposit,applied,'@cash:P2P,P2P,-1.000,-1.000,\"'=1+1;\n\"\"x\"\"\",{day},,,,\"{payment}\"\n\
             2,{paid},\"a,b\",deposit,applied,(a)  100%,P2P,1.000,1.000,\"'=1+1;\n\"\"x\"\"\",{day},,,,\n"
        )
    );
    assert_eq!(
        sf.run("export --format hledger").ok(),
        format!(
            "decimal-mark .\n\n\
             {day} (2) deposit | =1+1%3B%0A\"x\"  ; id:a%2Cb, time:{paid}\n    \
             @cash:P2P  -1.000 \"P2P\" = -1.000 \"P2P\"\n    \
             %28a) %20100%25  1.000 \"P2P\" = 1.000 \"P2P\"\n"
        )
    );
    assert_eq!(sf.run("export --format jsonl").ok(), sf.run("log --json").ok());
    assert_eq!(sf.run("export --format jsonl --to 1").lines().len(), 1);
}

/// Updates of every kind that an import makes again, with their words separated by spaces, and steps by `~`.
const HISTORY: &str = "time-zone Europe/Prague
open a --currency USD --overdraft 50 --tag owner=;=1
open b --currency USD
open s:1 --currency USD
open gone --currency P2P --scale 3
deposit a 1000 --date 2024-01-15 --memo =x;'y|@z --id pay
withdraw a 10 --id cash
transfer a s:1 300 --date 2024-01-20 --id move
interest a 1%
transact a=-5 b=5
interest-run 1% --period may --prefix s: --id run
reverse run
refund move 100
split a 2.50 b=50% s:1=rest
sweep b a --leave 1
plan saver --from 2024-01-01 --rate 5% --overdraft-rate 9% --tier 200=6% --banded --day-count act/360 --compounding daily
enrol saver --from 2024-01-01 --prefix s:
enrol saver --from 2024-01-01 a
unenrol --from 2024-03-01 a
accrue saver --through 2024-02-29
close-period 2024-01-31
hold a 40 --to b --id h1
capture h1 10 --keep
adjust h1 35
capture h1 20
hold a 7 --id h2
release h2
hold a 9 --expires-in 3h --id lasting
hold a 8 --expires-in 1h --id extended
adjust extended --expires-in 5h
hold a 6 --expires-in 1ms --id lapsed
hold a 5 --to b --expires-in 1ms --id late
overdraft b 3
ceiling s:1 900
freeze b --debits
freeze s:1
unfreeze s:1
withdraw b 70 --force
tag b vip=yes
close gone
reopen gone
close gone
atomic open~c~--currency~USD transfer~a~c~9 hold~c~1 hold~c~2~--expires-in~2h --id group --tag order=1";

fn books(node: &Node) -> Vec<Value> {
    let mut lines =
        ["accounts", "holds", "plans"].map(|it| node.run(&format!("{it} --json")).lines()).concat();
    lines.extend(node.run("explain s:1 --to 2024-06-30 --json").lines());
    for line in &mut lines {
        line.as_object_mut().unwrap().retain(|key, _| key != "applied" && key != "expires");
    }
    lines
}

#[test]
fn an_export_builds_the_same_books_in_an_empty_ledger() {
    let source = Cluster::start(&["sf"]);
    let sf = &source["sf"];
    for line in HISTORY.lines() {
        Exit::of(sf.command("--json").args(line.split(' ').map(|word| word.replace('~', " "))))
            .ok();
    }
    eventually("two holds expire", || sf.run("holds --json").lines().len() == 4);
    sf.run("capture late 5 --force").ok();
    sf.run("withdraw c 99").fails(1, "insufficient");
    sf.run("lock nightly -- /bin/true").ok();
    let log = sf.run("log --json").lines();
    let kinds = BTreeSet::from_iter(log.iter().map(|entry| entry["kind"].as_str().unwrap()));
    let is_covered =
        |kind: &Kind| kinds.contains(kind.as_str()) || matches!(kind, Kind::Renew | Kind::Lapse);
    assert!(Kind::ALL.iter().all(is_covered), "{kinds:?}");
    let ends = |node: &Node| {
        let holds = node.run("holds --json").lines();
        Vec::from_iter(
            holds
                .iter()
                .filter_map(|hold| humantime::parse_rfc3339(hold["expires"].as_str()?).ok()),
        )
    };

    for format in ["csv", "jsonl"] {
        let (path, text) =
            (source.root.path().join(format), sf.run(&format!("export --format {format}")).ok());
        let import = |node: &Node| Exit::of(node.command("import --json").arg(&path));
        fs::write(&path, &text).unwrap();
        import(sf).fails(1, "this very ledger");
        let copy = &Cluster::start(&["ny"])["ny"];
        let began = std::time::Instant::now();
        let rows = import(copy).json()["rows"].clone();
        assert_eq!(import(copy).json()["repeated"], rows);
        assert_eq!(books(copy), books(sf), "{format}");
        assert_eq!(copy.run("lookup pay --json").json()["memo"], "=x;'y|@z");
        copy.run("refund move 201").fails(1, "200.00");
        // An end is given as a span, so it is later by the time that its update took.
        let (own, original) = (ends(copy), ends(sf));
        assert_eq!((own.len(), original.len()), (3, 3));
        assert!(
            own.iter()
                .zip(original)
                .all(|(own, end)| own.duration_since(end).unwrap_or_else(|it| it.duration())
                    <= began.elapsed())
        );

        let third = &Cluster::start(&["ny"])["ny"];
        fs::write(&path, copy.run(&format!("export --format {format}")).ok()).unwrap();
        import(third).ok();
        assert_eq!((books(third), ends(third).len()), (books(sf), 3));

        let other = &Cluster::start(&["ny"])["ny"];
        fs::write(&path, text.replace("990.00", "991.00")).unwrap();
        import(other).fails(1, "where the export has 991.00");
        fs::write(
            &path,
            text.lines()
                .enumerate()
                .filter(|it| it.0 != 2)
                .map(|it| it.1)
                .collect::<Vec<_>>()
                .join("\n"),
        )
        .unwrap();
        import(other).fails(2, "has to be whole");
    }
    let used = &Cluster::start(&["ny"])["ny"];
    used.run("open z --currency USD").ok();
    fs::write(source.root.path().join("all"), sf.run("export --format jsonl").ok()).unwrap();
    Exit::of(used.command("import").arg(source.root.path().join("all")))
        .fails(1, "only into an empty ledger");
}
