//! The exact bytes of each export format. `tests/external/hledger.sh` gives the journal to hledger.

use crate::harness::{Cluster, Exit};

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

    assert_eq!(
        sf.run("export --format csv").ok(),
        format!(
            "index,time,id,kind,outcome,account,currency,amount,balance,memo,date,client,forced,tags\n\
             1,{opened},'-o,open,applied,,,,,,{},,,\n\
             2,{paid},\"a,b\",deposit,applied,'@cash:P2P,P2P,-1.000,-1.000,\"'=1+1;\n\"\"x\"\"\",{day},,,\n\
             2,{paid},\"a,b\",deposit,applied,(a)  100%,P2P,1.000,1.000,\"'=1+1;\n\"\"x\"\"\",{day},,,\n",
            &opened[..10]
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
