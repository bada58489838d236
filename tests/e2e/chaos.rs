//! Real daemons under load and with faults. What their clients saw is checked against a model.
//!
//! `CHAOS_ROUNDS` sets the number of faults, and `CHAOS_SEED` seeds the random choices.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use lockstep_client::{Client, Consistency, ErrorKind};
use lockstep_sim::{Action, Balances, History, Workload};
use rand::seq::{IndexedMutRandom, IndexedRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustix::process::Signal;
use tokio::task::JoinSet;

use crate::harness::{Cluster, Flow, Node, Proxy, balances, eventually, logged};

const CLIENTS: u64 = 9;

#[derive(Clone, Copy)]
enum Fault {
    KillOne,
    KillAll,
    Stop,
    Wipe,
    Pause,
    Link(Flow),
    /// One node loses all its links, until the others have gone on without it.
    Isolate {
        is_paused: bool,
    },
}

/// When a read began and ended, its index, and what it showed.
type Read = ((u64, u64), u64, Balances);

struct Observed {
    began: Instant,
    history: Mutex<History>,
    is_over: AtomicBool,
}

impl Observed {
    fn now(&self) -> u64 {
        self.began.elapsed().as_nanos() as u64
    }

    fn answers(&self) -> usize {
        self.history.lock().unwrap().counts().0
    }

    async fn write(&self, client: &Client, id: &str, action: &Action) -> bool {
        self.history.lock().unwrap().submitted(self.now(), id, action.clone());
        let receipt = client.submit(&action.update(id)).await;
        match &receipt {
            Ok(told) => self.history.lock().unwrap().answered(
                self.now(),
                id,
                told.index,
                told.rejection.is_none(),
            ),
            Err(error) => assert_eq!(error.kind(), ErrorKind::Unavailable, "{error}"),
        }
        receipt.is_ok()
    }

    async fn read_all(&self, client: &Client, consistency: Consistency) -> Option<Read> {
        let began = self.now();
        let page = client.accounts(None, consistency).await.ok()?;
        let index = page.accounts.first().map_or(0, |account| account.applied);
        assert_eq!(page.accounts.iter().map(|account| account.balance.units()).sum::<i128>(), 0);
        Some(((began, self.now()), index, balances(&page.accounts)))
    }

    async fn read(&self, client: &Client) {
        if let Some((span, index, balances)) =
            self.read_all(client, Consistency::Linearizable).await
        {
            self.history.lock().unwrap().read(span, index, balances);
        }
    }

    async fn read_one(&self, client: &Client, name: &str) {
        let began = self.now();
        let (index, balance) = match client.account(name, Consistency::Linearizable).await {
            Ok(account) => (account.applied, Some((account.balance.units(), account.held.units()))),
            Err(error) if error.kind() == ErrorKind::NotFound => (0, None),
            Err(_) => return,
        };
        self.history.lock().unwrap().read_one((began, self.now()), index, (name, balance));
    }

    /// Gives up on some updates that time out, and tries others again at any replica.
    async fn use_ledger(self: Arc<Self>, clients: Vec<Client>, seed: u64) {
        let (mut rng, mut workload) =
            (ChaCha8Rng::seed_from_u64(seed), Workload::with_dates(SystemTime::now()));
        for number in (0..).take_while(|_| !self.is_over.load(Ordering::Relaxed)) {
            if rng.random_ratio(1, 3) {
                let client = clients.choose(&mut rng).unwrap();
                match [None, None, Some("a"), Some("b")].choose(&mut rng).unwrap() {
                    Some(name) => self.read_one(client, name).await,
                    None => self.read(client).await,
                }
                continue;
            }
            let id = format!("{seed}-{number}");
            let action = workload.next(&mut rng, &id);
            while !self.write(clients.choose(&mut rng).unwrap(), &id, &action).await && rng.random()
            {
            }
        }
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

fn survive(flags: &[&str], faults: &[Fault]) {
    let (seed, runtime) = (setting("CHAOS_SEED", 1), tokio::runtime::Runtime::new().unwrap());
    let (mut cluster, mut rng) =
        (Cluster::init_with(&["sf", "ny", "ldn"], flags), ChaCha8Rng::seed_from_u64(seed));
    let proxies = runtime.block_on(Proxy::on_every_link(&cluster));
    cluster["ny"].edit_config("# ack_window = 1", "ack_window = 8");
    cluster.start_all();
    // With an account open, every read shows the index that it is as of.
    let observed = Arc::new(Observed {
        began: Instant::now(),
        history: Mutex::default(),
        is_over: false.into(),
    });
    assert!(runtime.block_on(observed.write(
        &cluster["sf"].client(),
        "first",
        &Action::Open("a", 0)
    )));

    let mut users = JoinSet::new();
    for user in 0..CLIENTS {
        let clients =
            cluster.nodes.iter().map(|node| node.client().with_timeout(Duration::from_millis(300)));
        users.spawn_on(
            observed.clone().use_ledger(clients.collect(), seed * CLIENTS + user),
            runtime.handle(),
        );
    }
    let await_progress = || {
        let before = observed.answers();
        eventually("clients are served again", || observed.answers() > before + 50);
    };
    let (has_leases, mut local_reads) =
        (flags.iter().any(|it| it.starts_with("--read-lease")), Vec::new());
    for fault in faults.iter().cycle().take(setting("CHAOS_ROUNDS", 10) as usize) {
        await_progress();
        if has_leases {
            cluster.await_leases();
        }
        let (node, proxy) =
            (cluster.nodes.choose_mut(&mut rng).unwrap(), proxies.choose(&mut rng).unwrap());
        match *fault {
            Fault::KillOne => node.kill(),
            Fault::KillAll => {
                cluster.nodes.iter().for_each(|node| node.signal(Signal::KILL));
                cluster.nodes.iter_mut().for_each(Node::kill);
            }
            Fault::Stop => node.stop(),
            Fault::Wipe => node.wipe(),
            Fault::Pause => node.signal(Signal::STOP),
            Fault::Link(flow) => proxy.set(flow),
            Fault::Isolate { is_paused } => {
                let (before, client) =
                    (observed.answers(), node.client().with_timeout(Duration::from_millis(20)));
                proxies
                    .iter()
                    .filter(|it| it.touches(&node.name))
                    .for_each(|it| it.set(Flow::Frozen));
                is_paused.then(|| node.signal(Signal::STOP));
                // It is read all the while, so that a lease which lasted too long would show.
                eventually("the others go on", || {
                    runtime.block_on(observed.read(&client));
                    observed.answers() > before + 2 * CLIENTS as usize
                });
                node.signal(Signal::CONT);
                runtime.block_on(observed.read(&client));
                local_reads.push(
                    runtime
                        .block_on(observed.read_all(&node.client(), Consistency::Stale))
                        .unwrap(),
                );
            }
        }
        // This sleep is the duration of the fault, and not a wait for some condition.
        std::thread::sleep(Duration::from_millis(rng.random_range(0..600)));
        proxies.iter().for_each(|proxy| proxy.set(Flow::Open));
        cluster
            .nodes
            .iter()
            .filter(|node| node.is_started())
            .for_each(|node| node.signal(Signal::CONT));
        cluster.start_all();
    }
    await_progress();
    observed.is_over.store(true, Ordering::Relaxed);
    runtime.block_on(users.join_all());

    let (log, history) = (cluster.agreed_log(), observed.history.lock().unwrap());
    let entries = || log.iter().map(logged);
    history.check(entries()).unwrap();
    assert!(history.check(entries().take(log.len() / 2)).is_err(), "a loss would go unnoticed");
    for (span, index, balances) in local_reads {
        let mut with_it = history.clone();
        with_it.read(span, index, balances);
        assert!(with_it.check(entries()).is_err(), "a read without a lease would go unnoticed");
    }
    let (answered, unknown, reads) = history.counts();
    println!(
        "{answered} updates answered, {unknown} unknown, {reads} reads, {} entries, {} epochs",
        log.len(),
        cluster["sf"].status()["epoch"]
    );
    for node in &mut cluster.nodes {
        node.stop();
        node.verify().ok();
    }
}

#[test]
fn kills_lose_nothing_and_repeat_nothing() {
    survive(&[], &[Fault::KillOne, Fault::KillOne, Fault::KillAll]);
}

#[test]
fn the_ledger_is_strictly_serializable_under_kills_wipes_pauses_and_cut_links() {
    survive(
        &[],
        &[
            Fault::Wipe,
            Fault::Pause,
            Fault::Link(Flow::Frozen),
            Fault::KillOne,
            Fault::Link(Flow::Broken),
            Fault::KillAll,
        ],
    );
}

#[test]
fn the_ledger_is_strictly_serializable_while_members_are_left_out_and_taken_back() {
    let faults = [
        Fault::Pause,
        Fault::Link(Flow::Frozen),
        Fault::KillOne,
        Fault::Wipe,
        Fault::Link(Flow::Broken),
        Fault::Stop,
        Fault::KillAll,
    ];
    survive(&["--failover=150ms", "--min-copies=2"], &faults);
}

#[test]
fn reads_under_leases_are_linearizable_and_local_reads_without_one_are_caught() {
    let faults = [
        Fault::Isolate { is_paused: false },
        Fault::Isolate { is_paused: true },
        Fault::Pause,
        Fault::Link(Flow::Frozen),
        Fault::KillOne,
        Fault::Link(Flow::Broken),
        Fault::Wipe,
        Fault::Stop,
        Fault::KillAll,
    ];
    survive(&["--failover=150ms", "--min-copies=2", "--read-lease=400ms"], &faults);
}
