//! Measures three local replicas under load: what a member's absence costs, and peak memory.
//!
//! ```sh
//! cargo bench --bench failover -- pauses 20      # rounds of each signal
//! cargo bench --bench failover -- soak 600       # seconds at full load, with no fault
//! cargo bench --bench failover -- wipe 1000000   # updates before a disk is replaced
//! cargo bench --bench failover -- flood 60       # seconds of overload while a member is away
//! cargo bench --bench failover -- runs 400       # interest runs over 50,000 accounts
//! cargo bench --bench failover -- old-runs 1000  # the same in one batch, stored by RELEASED_BINARY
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

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures::{StreamExt, TryStreamExt, stream};
use lockstep_client::Client;
use tokio::runtime::Runtime;

use crate::bank::{SITES, assert_one_digest, bank, transfer};
use crate::e2e::harness::{Cluster, Node, PATIENCE, eventually};

/// Clients that each prefer one replica, and move on from it when it fails.
struct Load {
    answers: Arc<Mutex<Answers>>,
    _runtime: Runtime,
}

struct Answers {
    count: u64,
    last: Instant,
    longest_pause: Duration,
}

impl Load {
    /// Each of `clients` keeps one transfer in flight; with `floods`, as many as a stream takes.
    fn start(cluster: &Cluster, clients: usize, floods: bool) -> Self {
        let answers = Answers { count: 0, last: Instant::now(), longest_pause: Duration::ZERO };
        let (answers, runtime) = (Arc::new(Mutex::new(answers)), Runtime::new().unwrap());
        for number in 0..clients {
            let mut endpoints = cluster.endpoints();
            endpoints.rotate_left(number % SITES.len());
            let client = Client::new(endpoints).unwrap().with_timeout(PATIENCE);
            let answers = answers.clone();
            runtime.spawn(async move {
                let transfers = stream::iter(0..).map(transfer);
                let mut receipts = match floods {
                    true => client.submit_stream(transfers).boxed(),
                    false => transfers
                        .then(|update| {
                            let client = client.clone();
                            async move { client.submit(&update).await }
                        })
                        .boxed(),
                };
                while let Some(receipt) = receipts.try_next().await.unwrap() {
                    assert_eq!(receipt.rejection, None);
                    let (mut answers, now) = (answers.lock().unwrap(), Instant::now());
                    answers.longest_pause = answers.longest_pause.max(now - answers.last);
                    (answers.count, answers.last) = (answers.count + 1, now);
                }
            });
        }
        Self { answers, _runtime: runtime }
    }

    fn count(&self) -> u64 {
        self.answers.lock().unwrap().count
    }

    fn await_more(&self, more: u64) {
        let before = self.count();
        eventually("writes go on", || self.count() >= before + more);
    }

    /// Runs `event`, and gives the longest time with no answer to any client, and the answers a
    /// second.
    fn during(&self, event: impl FnOnce()) -> (Duration, u128) {
        self.answers.lock().unwrap().longest_pause = Duration::ZERO;
        let (before, began) = (self.count(), Instant::now());
        event();
        self.await_more(2000);
        let rate = u128::from(self.count() - before) * 1000 / began.elapsed().as_millis().max(1);
        (self.answers.lock().unwrap().longest_pause, rate)
    }
}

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
        other => panic!("there is no benchmark {other}"),
    }
}
