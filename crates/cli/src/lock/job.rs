//! The process that runs under a lock.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::time::Duration;

use clap::Args;
use rustix::process::{
    Pid, Signal, getppid, kill_process, kill_process_group, set_parent_process_death_signal,
};
use tokio::process::{Child, Command};
use tokio::signal::unix::{self, SignalKind};
use tokio::time::timeout;

use crate::failure::Failure;
use crate::output::note;

pub(super) struct Job {
    child: Child,
    /// Its own process group, so that what it starts is stopped with it. At a terminal it has none,
    /// since it could not read from there.
    group: Option<Pid>,
}

impl Job {
    pub(super) fn start(
        words: &[OsString],
        variables: impl Iterator<Item = (&'static str, OsString)>,
    ) -> io::Result<Self> {
        // This path still works after an upgrade has replaced the file.
        let mut command = Command::new("/proc/self/exe");
        command
            .args(["tethered", &std::process::id().to_string(), "--"])
            .args(words)
            .envs(variables);
        let has_group = !io::stdin().is_terminal();
        if has_group {
            command.process_group(0);
        }
        let child = command.spawn()?;
        Ok(Self { group: pid(&child).filter(|_| has_group), child })
    }

    /// Its exit status, as a shell would give it.
    pub(super) async fn wait(&mut self) -> io::Result<u8> {
        let status = self.child.wait().await?;
        Ok(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8)
    }

    pub(super) fn signal(&self, signal: Signal) {
        let _ = match (self.group, pid(&self.child)) {
            (Some(group), _) => kill_process_group(group, signal),
            // The terminal has sent it that one already.
            (None, Some(child)) if signal != Signal::INT => kill_process(child, signal),
            _ => Ok(()),
        };
    }

    pub(super) async fn stop(&mut self, grace: Duration) -> io::Result<()> {
        self.signal(Signal::TERM);
        let _ = timeout(grace, self.wait()).await;
        self.signal(Signal::KILL);
        self.wait().await.map(drop)
    }
}

fn pid(child: &Child) -> Option<Pid> {
    Pid::from_raw(child.id()?.try_into().ok()?)
}

/// The signals that are meant for the job.
pub(super) struct Signals([unix::Signal; 3]);

impl Signals {
    pub(super) fn catch() -> io::Result<Self> {
        let kinds = [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()];
        let [interrupt, terminate, hangup] = kinds.map(unix::signal);
        Ok(Self([interrupt?, terminate?, hangup?]))
    }

    pub(super) async fn next(&mut self) -> Signal {
        let [interrupt, terminate, hangup] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => Signal::INT,
            _ = terminate.recv() => Signal::TERM,
            _ = hangup.recv() => Signal::HUP,
        }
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
        set_parent_process_death_signal(Some(Signal::KILL)).map_err(io::Error::from)?;
        let Some((program, arguments)) =
            self.words.split_first().filter(|_| getppid() == Pid::from_raw(self.parent.max(0)))
        else {
            return Err(Failure::Unavailable("the lock's holder is gone".into()));
        };
        let error = std::process::Command::new(program).args(arguments).exec();
        note(format_args!("error: cannot run {}: {error}", program.display()));
        Err(Failure::Command(if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 }))
    }
}
