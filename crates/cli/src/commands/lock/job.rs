//! A job: the command that runs under a lock, and all the processes that it starts.
//!
//! The job's processes stay in this process's group, so a terminal treats them as it would without
//! the lock. This process adopts any of them whose parent exits, so it can always find them all. A
//! process that begins its own session, as a daemon does, has left the job.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;
use std::{fs, io};

use clap::Args;
use rustix::process::{self, Pid, Signal, WaitOptions};
use tokio::signal::unix::{self, SignalKind};
use tokio::time::timeout;

use crate::failure::Failure;
use crate::output::note;

/// How often to look for the job's processes. A process can leave the job without causing a
/// SIGCHLD.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct Job {
    leader: Pid,
    status: Option<u8>,
    exits: unix::Signal,
}

impl Job {
    pub(super) fn start(
        words: &[OsString],
        variables: impl Iterator<Item = (&'static str, OsString)>,
    ) -> io::Result<Self> {
        process::set_child_subreaper(Some(process::getpid()))?;
        let exits = unix::signal(SignalKind::child())?;
        // This path still works after an upgrade has replaced the file.
        let mut command = Command::new("/proc/self/exe");
        command
            .args(["tethered", &std::process::id().to_string(), "--"])
            .args(words)
            .envs(variables);
        Ok(Self { leader: Pid::from_child(&command.spawn()?), status: None, exits })
    }

    /// Waits for all the job's processes to end, and gives the command's exit status as a shell
    /// would.
    pub(super) async fn wait(&mut self) -> u8 {
        loop {
            while let Ok(Some((pid, status))) = process::wait(WaitOptions::NOHANG) {
                let code = status.exit_status().or(status.terminating_signal().map(|it| 128 + it));
                self.status =
                    self.status.or(code.filter(|_| pid == self.leader).map(|it| it as u8));
            }
            match self.status {
                Some(status) if self.processes().is_empty() => return status,
                _ => _ = timeout(POLL_INTERVAL, self.exits.recv()).await,
            }
        }
    }

    pub(super) fn pass_on(&self, signal: Signal) {
        // A terminal sends Ctrl-C to the whole process group by itself. It is not passed on again,
        // because many programs take a second SIGINT to mean "stop at once".
        if signal != Signal::INT || fs::File::open("/dev/tty").is_err() {
            self.signal(signal);
        }
    }

    pub(super) async fn stop(&mut self, kill_delay: Duration) {
        self.signal(Signal::TERM);
        let mut limit = kill_delay;
        // SIGKILL is repeated, because a process may start another just before it is killed.
        while timeout(limit, self.wait()).await.is_err() {
            self.signal(Signal::KILL);
            limit = POLL_INTERVAL;
        }
    }

    fn signal(&self, signal: Signal) {
        self.processes().into_iter().for_each(|pid| _ = process::kill_process(pid, signal));
    }

    /// The job's processes: the command itself, and the other descendants of this process that are
    /// in its session. Parents come first.
    fn processes(&self) -> Vec<Pid> {
        let names = fs::read_dir("/proc").into_iter().flatten().flatten().map(|it| it.file_name());
        let all: Vec<_> =
            names.filter_map(|name| Process::read(name.to_str()?.parse().ok()?)).collect();
        let mut family: Vec<_> = all.iter().filter(|it| it.id == std::process::id()).collect();
        let mut next = 0;
        while let Some(&parent) = family.get(next) {
            let belongs =
                |it: &&Process| it.session == parent.session || it.pid() == Some(self.leader);
            family.extend(all.iter().filter(|it| it.parent == parent.id).filter(belongs));
            next += 1;
        }
        family.iter().skip(1).filter_map(|it| it.pid()).collect()
    }
}

struct Process {
    id: u32,
    parent: u32,
    session: u32,
}

impl Process {
    fn read(id: u32) -> Option<Self> {
        let stat = fs::read(format!("/proc/{id}/stat")).ok()?;
        // The fields follow the program's name, which is in brackets and may contain any byte.
        let fields = str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?;
        let number = |at| fields.split_whitespace().nth(at)?.parse().ok();
        Some(Self { id, parent: number(1)?, session: number(3)? })
    }

    fn pid(&self) -> Option<Pid> {
        Pid::from_raw(self.id.try_into().ok()?)
    }
}

/// Becomes a command that is killed if its parent dies, and so stops renewing the lease.
#[derive(Args)]
pub(crate) struct Tethered {
    parent: i32,
    #[arg(last = true, required = true)]
    words: Vec<OsString>,
}

impl Tethered {
    pub(crate) fn run(self) -> Result<(), Failure> {
        process::set_parent_process_death_signal(Some(Signal::KILL)).map_err(io::Error::from)?;
        let Some((program, arguments)) = self
            .words
            .split_first()
            .filter(|_| process::getppid() == Pid::from_raw(self.parent.max(0)))
        else {
            return Err(Failure::Unavailable("the lock's holder is gone".into()));
        };
        let error = Command::new(program).args(arguments).exec();
        note(format_args!("error: cannot run {}: {error}", program.display()));
        Err(Failure::AlreadyExplained(if error.kind() == io::ErrorKind::NotFound {
            127
        } else {
            126
        }))
    }
}
