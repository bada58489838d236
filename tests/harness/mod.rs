//! Clusters of real processes, each on a loopback address of its own.

mod background;
mod command;
mod node;
mod proxy;
pub(crate) mod runs;
mod wire;

use std::net::{Ipv4Addr, TcpListener};
use std::ops::{Index, IndexMut, Range};
use std::path::Path;
use std::process::Command;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use lockstep_client::Account;
use lockstep_ledger::Time;
use lockstep_sim::{Balances, Logged};
use serde_json::Value;
use tempfile::TempDir;

pub(crate) use self::background::Background;
pub(crate) use self::command::{Outcome, lockstep, released};
pub(crate) use self::node::Node;
pub(crate) use self::proxy::{Flow, Proxy};
pub(crate) use self::wire::{channel, get, open, reason};

/// Only a failing test waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) struct Cluster {
    pub(crate) nodes: Vec<Node>,
    pub(crate) root: TempDir,
}

impl Cluster {
    /// Runs `init` for nodes with these names, and starts none. One named `witness` is that.
    pub(crate) fn init(names: &[&str]) -> Self {
        Self::init_with(names, &[])
    }

    pub(crate) fn init_with(names: &[&str], flags: &[&str]) -> Self {
        Self::set_up(names, lockstep().arg("init").args(flags))
    }

    /// The same, with a command that takes its last arguments as `init` does.
    pub(crate) fn set_up(names: &[&str], command: &mut Command) -> Self {
        let root = TempDir::new().unwrap();
        let nodes: Vec<_> =
            names.iter().map(|name| Node::new(name, root.path(), free_endpoint())).collect();
        Outcome::of(command.arg(root.path()).args(nodes.iter().map(Node::flag))).ok();
        Self { nodes, root }
    }

    pub(crate) fn start(names: &[&str]) -> Self {
        Self::start_with(names, &[])
    }

    pub(crate) fn start_with(names: &[&str], flags: &[&str]) -> Self {
        let mut cluster = Self::init_with(names, flags);
        cluster.start_all();
        cluster
    }

    /// Starts the nodes that are not running, and waits until all are ready and have their votes.
    pub(crate) fn start_all(&mut self) {
        self.nodes.iter_mut().filter(|node| !node.is_started()).for_each(Node::start);
        for node in &self.nodes {
            eventually(&format!("{} is ready", node.name), || node.run("status --ready").code == 0);
            let has_votes =
                || node.run("member list --json").lines().iter().all(|line| line["votes"] == true);
            eventually(&format!("{} counts every vote", node.name), has_votes);
        }
    }

    /// Adds a node through the first, and does not start it.
    pub(crate) fn add(&mut self, name: &str) {
        let node = Node::new(name, self.root.path(), free_endpoint());
        Outcome::of(self.nodes[0].command("member add").arg(self.root.path()).arg(node.flag()))
            .ok();
        self.nodes.push(node);
    }

    /// Kills a node, and leaves it out of all that is done to the whole cluster.
    pub(crate) fn forget(&mut self, name: &str) {
        self.nodes.retain(|node| node.name != name);
    }

    /// Runs a command that takes the cluster's directory in place of `DIR`.
    pub(crate) fn run(&self, line: &str) -> Outcome {
        let root = self.root.path().to_str().unwrap();
        Outcome::of(lockstep().args(line.split(' ').map(|word| word.replace("DIR", root))))
    }

    pub(crate) fn replicas(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| !node.is_witness())
    }

    pub(crate) fn endpoints(&self) -> Vec<&str> {
        self.nodes.iter().map(|node| node.endpoint.as_str()).collect()
    }

    /// Waits until all have applied everything, checks that they agree, and gives their log.
    pub(crate) fn agreed_log(&self) -> Vec<Value> {
        let view = |node: &Node| {
            let accounts = node.run("accounts --json").lines();
            (node.run("log --json").lines(), accounts, node.status()["digest"].clone())
        };
        eventually(
            "all are members, with empty queues and no hold or lease that is yet to end",
            || {
                let is_idle =
                    |status: Value| status["queued_batches"] == 0 && status["ready"] == true;
                let holds =
                    self.replicas().flat_map(|node| node.run("holds --stale --json").lines());
                self.replicas().map(Node::status).all(is_idle)
                    && self.replicas().all(|node| node.run("locks --stale --json").ok().is_empty())
                    && holds.into_iter().all(|hold| hold["expires"].is_null())
            },
        );
        let first = view(&self.nodes[0]);
        for node in self.replicas().skip(1) {
            assert!(view(node) == first, "{} differs from {}", node.name, self.nodes[0].name);
        }
        first.0
    }
}

impl Index<&str> for Cluster {
    type Output = Node;

    fn index(&self, name: &str) -> &Node {
        self.nodes.iter().find(|node| node.name == name).unwrap()
    }
}

impl IndexMut<&str> for Cluster {
    fn index_mut(&mut self, name: &str) -> &mut Node {
        self.nodes.iter_mut().find(|node| node.name == name).unwrap()
    }
}

/// The first of three free ports. No other process uses the address, and outgoing connections come
/// from 127.0.0.1, so nothing can take the ports while their replica is down.
pub(crate) fn free_endpoint() -> String {
    static PORTS: Mutex<Range<u16>> = Mutex::new(0..3000);
    let [_, high, middle, low] = std::process::id().to_be_bytes();
    let address = Ipv4Addr::new(127, 64 | high, middle, low);
    let is_free = |port: &u16| (0..3).all(|step| TcpListener::bind((address, port + step)).is_ok());
    let port =
        PORTS.lock().unwrap().by_ref().map(|block| 20_000 + 3 * block).find(is_free).unwrap();
    format!("{address}:{port}")
}

/// A line of `log --json`, for the model.
pub(crate) fn logged(line: &Value) -> Logged<'_> {
    let time = humantime::parse_rfc3339(line["time"].as_str().unwrap()).unwrap();
    let is_own = line["kind"] == "expire" || line["kind"] == "lapse";
    let ended = line["hold"].as_str().or(line["request"].as_str()).filter(|_| is_own);
    Logged::new(
        line["id"].as_str().unwrap(),
        line["outcome"] == "applied",
        Time::from(time).millis(),
        ended,
    )
}

/// The customers' accounts, for the model.
pub(crate) fn balances(accounts: &[Account]) -> Balances {
    let customers = accounts.iter().filter(|account| !account.name.is_counter_account());
    customers.map(|it| (it.name.to_string(), (it.balance.units(), it.held.units()))).collect()
}

pub(crate) fn copy_folder(from: &Path, to: &Path) {
    Outcome::of(Command::new("cp").arg("-r").args([from, to])).ok();
}

#[track_caller]
pub(crate) fn eventually(what: &str, mut is_so: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_so() {
        assert!(began.elapsed() < PATIENCE, "it never came about that {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}
