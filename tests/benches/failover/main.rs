//! Measures three local replicas under load: what a member's absence costs, peak memory, and what JSON costs.
//!
//! ```sh
//! cargo bench --bench failover -- pauses 20      # rounds of each signal
//! cargo bench --bench failover -- soak 600       # seconds at full load, with no fault
//! cargo bench --bench failover -- wipe 1000000   # updates before a disk is replaced
//! cargo bench --bench failover -- flood 60       # seconds of overload while a member is away
//! cargo bench --bench failover -- runs 400       # interest runs over 50,000 accounts
//! cargo bench --bench failover -- old-runs 1000  # the same in one batch, stored by RELEASED_BINARY
//! cargo bench --bench failover -- upgrade        # a rolling upgrade from RELEASED_BINARY
//! cargo bench --bench failover -- old-data 1000000  # opening what RELEASED_BINARY has stored
//! cargo bench --bench failover -- transports 7   # rounds of unary calls, as gRPC and as JSON
//! ```

#![allow(clippy::unwrap_used)]

#[allow(dead_code, unused_imports)]
#[path = "../../e2e"]
mod e2e {
    pub(crate) mod harness;
}

mod bank;
mod flood;
mod interest_runs;
mod load;
mod transports;
mod upgrade;

use std::time::{Duration, Instant};

use crate::bank::{SITES, assert_one_digest, bank};
use crate::e2e::harness::Node;
use crate::load::Load;

/// Measures how long writes pause when a replica is ended, and when it rejoins. The replicas are
/// ended in turn, so whichever one leads the register in one round is ended within two more.
fn pauses(rounds: u64) {
    let mut cluster = bank(&["--failover=200ms"]);
    let mut rejoins = Vec::new();
    for (signal, end) in [("kill -9", Node::kill as fn(&mut Node)), ("SIGTERM", Node::stop)] {
        let mut pauses = Vec::new();
        for site in SITES.into_iter().cycle().take(rounds as usize) {
            let load = Load::start(&cluster, 48, false);
            load.await_more(5000);
            pauses.push(load.during(|| end(&mut cluster[site])).0);
            rejoins.push(load.during(|| cluster.start_all()).0);
        }
        summarize(signal, pauses);
    }
    summarize("rejoining", rejoins);
    assert_one_digest(&cluster);
}

fn summarize(what: &str, mut pauses: Vec<Duration>) {
    pauses.sort();
    let (count, median, worst) = (pauses.len(), pauses[pauses.len() / 2], pauses[pauses.len() - 1]);
    println!(
        "{what}: writes paused for {median:.0?} (median of {count}), and at worst {worst:.0?}"
    );
}

fn soak(seconds: u64) {
    let cluster = bank(&["--failover=500ms"]);
    let (load, epoch) = (Load::start(&cluster, 3, true), cluster["sf"].status()["epoch"].clone());
    let (pause, rate) = load.during(|| std::thread::sleep(Duration::from_secs(seconds)));
    let now = cluster["sf"].status()["epoch"].clone();
    println!(
        "{} updates at {rate}/s; longest pause {pause:.0?}; epoch {epoch}, then {now}",
        load.count()
    );
    drop(load);
    assert_eq!(epoch, now, "somebody was left out");
    assert_one_digest(&cluster);
}

fn wipe(updates: u64) {
    let mut cluster = bank(&["--failover=500ms"]);
    let flood = Load::start(&cluster, 3, true);
    while flood.count() < updates {
        flood.await_more(1);
    }
    drop(flood);
    let load = Load::start(&cluster, 48, false);
    load.during(|| cluster["ny"].wipe());
    let (_, rate_before) = load.during(|| load.await_more(50_000));
    let (began, applied) = (Instant::now(), cluster["sf"].status()["applied"].clone());
    let (pause, rate) = load.during(|| cluster.start_all());
    println!(
        "wiped at {applied} updates, and a member again after {:.1?}; the others went from \
         {rate_before}/s to {rate}/s meanwhile, and paused for at most {pause:.0?}",
        began.elapsed()
    );
    drop(load);
    assert_one_digest(&cluster);
}

fn main() {
    let words: Vec<_> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let size = |default| words.get(1).map_or(default, |word| word.parse().unwrap());
    match words.first().map_or("pauses", String::as_str) {
        "pauses" => pauses(size(20)),
        "soak" => soak(size(600)),
        "wipe" => wipe(size(1_000_000)),
        "flood" => flood::run(size(60)),
        "runs" => interest_runs::one_by_one(size(400) as usize),
        "old-runs" => interest_runs::from_an_old_log(size(1000) as usize),
        "upgrade" => upgrade::roll_each_kind_of_cluster(),
        "old-data" => upgrade::open_old_data(size(1_000_000)),
        "transports" => transports::compare(size(7) as usize),
        other => panic!("there is no benchmark {other}"),
    }
}
