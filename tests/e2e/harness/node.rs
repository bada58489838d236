//! Starting, stopping and asking one node of a cluster.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use lockstep_client::{Client, Profile};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};
use serde_json::{Value, json};

use super::command::{Exit, lockstep};
use super::wait::{PATIENCE, eventually};

/// One node: its files, and its process while it has one.
pub(crate) struct Node {
    pub(crate) name: String,
    pub(crate) endpoint: String,
    pub(crate) config: PathBuf,
    /// The binary that the node runs when it is next started.
    pub(crate) binary: fn() -> Command,
    process: Option<Child>,
}

impl Node {
    pub(crate) fn new(name: &str, root: &Path, endpoint: String) -> Self {
        Self {
            name: name.into(),
            endpoint,
            config: root.join(name).join("lockstep.toml"),
            binary: lockstep,
            process: None,
        }
    }

    /// The address `step` ports above the client port.
    pub(crate) fn address(&self, step: u16) -> String {
        let (host, port) = self.endpoint.split_once(':').unwrap();
        format!("{host}:{}", port.parse::<u16>().unwrap() + step)
    }

    pub(crate) fn is_witness(&self) -> bool {
        self.name == "witness"
    }

    /// The flag that names this node to `init` and `member add`.
    pub(crate) fn flag(&self) -> String {
        let kind = if self.is_witness() { "witness" } else { "replica" };
        format!("--{kind}={}={}", self.name, self.endpoint)
    }

    /// Kills the node, and deletes its data directory.
    pub(crate) fn wipe(&mut self) {
        self.kill();
        fs::remove_dir_all(self.data()).unwrap();
    }

    #[track_caller]
    pub(crate) fn await_members(&self, names: &[&str]) {
        eventually(&format!("{} has the members {names:?}", self.name), || {
            self.status()["members"] == json!(names)
        });
    }

    pub(crate) fn data(&self) -> PathBuf {
        self.config.with_file_name("data")
    }

    /// The format version of a sealed file in its data directory.
    pub(crate) fn format_of(&self, file: &str) -> u32 {
        lockstep_store::sealed::version(&fs::read(self.data().join(file)).unwrap()).unwrap()
    }

    #[track_caller]
    pub(crate) fn edit_config(&self, from: &str, to: &str) {
        let text = fs::read_to_string(&self.config).unwrap();
        assert!(text.contains(from), "no {from:?} in {text}");
        fs::write(&self.config, text.replacen(from, to, 1)).unwrap();
    }

    pub(crate) fn serve(&self) -> Command {
        let mut command = (self.binary)();
        command.arg("serve").arg("--config").arg(&self.config);
        command
    }

    pub(crate) fn verify(&self) -> Exit {
        Exit::of(lockstep().args(["verify", "--json", "--config"]).arg(&self.config))
    }

    pub(crate) fn reset(&self, flags: &[&str]) -> Exit {
        Exit::of(lockstep().args(["member", "reset", "--config"]).arg(&self.config).args(flags))
    }

    pub(crate) fn start(&mut self) {
        self.start_with(&mut self.serve());
    }

    pub(crate) fn start_with(&mut self, command: &mut Command) {
        let log = File::options().create(true).append(true).open(self.log_path()).unwrap();
        self.start_as(command.stderr(log));
    }

    /// Starts `command` as this node, without sending its standard error to the log file.
    pub(crate) fn start_as(&mut self, command: &mut Command) {
        assert!(!self.is_started());
        self.process = Some(command.spawn().unwrap());
    }

    pub(crate) fn is_started(&self) -> bool {
        self.process.is_some()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(self.process.as_ref().unwrap()), signal).unwrap();
    }

    /// Runs `work` while the node's process is stopped by SIGSTOP.
    pub(crate) fn while_paused(&self, work: impl FnOnce()) {
        self.signal(Signal::STOP);
        let process = WaitId::Pid(Pid::from_child(self.process.as_ref().unwrap()));
        waitid(process, WaitIdOptions::STOPPED).unwrap();
        work();
        self.signal(Signal::CONT);
    }

    pub(crate) fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    #[track_caller]
    pub(crate) fn stop(&mut self) {
        self.signal(Signal::TERM);
        self.exit().ok();
    }

    /// Waits for the process to end by itself.
    #[track_caller]
    pub(crate) fn exit(&mut self) -> Exit {
        let process = self.process.as_mut().unwrap();
        eventually("the replica ends", || process.try_wait().unwrap().is_some());
        let code = self.process.take().unwrap().wait().unwrap().code().unwrap_or(-1);
        Exit { code, stdout: String::new(), stderr: self.logged() }
    }

    /// A client command for this replica. `line` is split at spaces.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = lockstep();
        command.env("LOCKSTEP_ENDPOINT", &self.endpoint).args(line.split(' '));
        command.envs(self.profile().map(|profile| ("LOCKSTEP_PROFILE", profile)));
        if !line.contains("--timeout") {
            command.arg(format!("--timeout={}s", PATIENCE.as_secs()));
        }
        command
    }

    pub(crate) fn run(&self, line: &str) -> Exit {
        Exit::of(&mut self.command(line))
    }

    #[track_caller]
    pub(crate) fn status(&self) -> Value {
        self.run("status --json").json()
    }

    #[track_caller]
    pub(crate) fn balance(&self, account: &str) -> Value {
        self.run(&format!("balance {account} --json")).json()["balance"].clone()
    }

    /// Waits until `/metrics` has this line. The node must not use TLS.
    #[track_caller]
    pub(crate) fn await_metric(&self, line: &str) {
        eventually(&format!("{} shows {line}", self.name), || {
            let (mut socket, mut page) =
                (TcpStream::connect(self.address(2)).unwrap(), String::new());
            write!(socket, "GET /metrics HTTP/1.0\r\nHost: {}\r\n\r\n", self.address(2)).unwrap();
            socket.read_to_string(&mut page).unwrap();
            page.lines().any(|it| it == line)
        });
    }

    pub(crate) fn client(&self) -> Client {
        let client = match self.profile().and_then(|path| Profile::load(path).unwrap().credentials)
        {
            Some(credentials) => Client::new_tls([&self.endpoint], &credentials),
            None => Client::new([&self.endpoint]),
        };
        client.unwrap().with_timeout(PATIENCE)
    }

    /// The admin's profile, if the cluster has TLS.
    fn profile(&self) -> Option<PathBuf> {
        Some(self.config.with_file_name("../clients/admin/profile.toml")).filter(|it| it.exists())
    }

    /// The most memory that the process has had resident.
    #[allow(dead_code, reason = "only benchmarks measure")]
    pub(crate) fn peak_mib(&self) -> u64 {
        let status =
            fs::read_to_string(format!("/proc/{}/status", self.process.as_ref().unwrap().id()));
        let status = status.unwrap();
        let kib = status.split_whitespace().skip_while(|&word| word != "VmHWM:").nth(1);
        kib.unwrap().parse::<u64>().unwrap() / 1024
    }

    #[track_caller]
    pub(crate) fn await_log(&self, text: &str) {
        eventually(&format!("{} logs {text:?}", self.name), || self.logged().contains(text));
    }

    pub(crate) fn logged(&self) -> String {
        fs::read_to_string(self.log_path()).unwrap_or_default()
    }

    fn log_path(&self) -> PathBuf {
        self.config.with_extension("log")
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.logged();
            let last: Vec<_> = log.lines().rev().take(30).collect();
            eprintln!("--- {}", self.name);
            last.iter().rev().for_each(|line| eprintln!("{line}"));
        }
    }
}
