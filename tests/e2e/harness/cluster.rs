//! Clusters of real processes, each on a loopback address of its own.

use std::net::{Ipv4Addr, TcpListener};
use std::ops::{Index, IndexMut, Range};
use std::path::Path;
use std::process::Command;
use std::sync::Mutex;

use serde_json::Value;
use tempfile::TempDir;

use super::command::{Exit, lockstep};
use super::node::Node;
use super::wait::eventually;

pub(crate) struct Cluster {
    pub(crate) nodes: Vec<Node>,
    pub(crate) root: TempDir,
}

impl Cluster {
    /// Runs `init` for nodes with these names, and starts none. A node named `witness` is a witness.
    pub(crate) fn init(names: &[&str]) -> Self {
        Self::init_with(names, &[])
    }

    pub(crate) fn init_with(names: &[&str], flags: &[&str]) -> Self {
        Self::set_up(names, lockstep().arg("init").args(flags))
    }

    /// Like `init`, but runs `command`, which must take the same last arguments as `init`.
    pub(crate) fn set_up(names: &[&str], command: &mut Command) -> Self {
        let root = TempDir::new().unwrap();
        let nodes: Vec<_> =
            names.iter().map(|name| Node::new(name, root.path(), free_endpoint())).collect();
        Exit::of(command.arg(root.path()).args(nodes.iter().map(Node::flag))).ok();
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

    /// Starts the nodes that are not running, and waits until all are ready and can vote.
    pub(crate) fn start_all(&mut self) {
        self.nodes.iter_mut().filter(|node| !node.is_started()).for_each(Node::start);
        for node in &self.nodes {
            eventually(&format!("{} is ready", node.name), || node.run("status --ready").code == 0);
            let has_votes =
                || node.run("member list --json").lines().iter().all(|line| line["votes"] == true);
            eventually(&format!("{} counts every vote", node.name), has_votes);
        }
    }

    /// Runs `member add` at the first node, and does not start the new node.
    pub(crate) fn add(&mut self, name: &str) {
        let node = Node::new(name, self.root.path(), free_endpoint());
        Exit::of(self.nodes[0].command("member add").arg(self.root.path()).arg(node.flag())).ok();
        self.nodes.push(node);
    }

    /// Kills a node, and leaves it out of all that is done to the whole cluster.
    pub(crate) fn forget(&mut self, name: &str) {
        self.nodes.retain(|node| node.name != name);
    }

    /// Runs a command, with `DIR` in it replaced by the cluster's directory.
    pub(crate) fn run(&self, line: &str) -> Exit {
        let root = self.root.path().to_str().unwrap();
        Exit::of(lockstep().args(line.split(' ').map(|word| word.replace("DIR", root))))
    }

    pub(crate) fn await_leases(&self) {
        for node in &self.nodes {
            eventually("it has its leases", || node.status()["has_read_lease"] == true);
        }
    }

    pub(crate) fn replicas(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| !node.is_witness())
    }

    pub(crate) fn endpoints(&self) -> Vec<&str> {
        self.nodes.iter().map(|node| node.endpoint.as_str()).collect()
    }

    /// Waits until all replicas have applied everything, checks that they agree, and gives their
    /// log.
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

pub(crate) fn copy_folder(from: &Path, to: &Path) {
    Exit::of(Command::new("cp").arg("-r").args([from, to])).ok();
}
