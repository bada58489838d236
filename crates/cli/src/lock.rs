//! Running a command under a lock.

mod job;

use std::ffi::OsString;
use std::time::Duration;

use clap::Args;
use lockstep_client::{Client, ErrorKind, Fence, Lease, Memo};
use tokio::time::timeout;

pub(crate) use self::job::Tethered;
use self::job::{Job, Signals};
use crate::arguments::positive_duration;
use crate::connection::Connection;
use crate::failure::Failure;
use crate::output::note;

/// The longest that a command gets between SIGTERM and SIGKILL.
const GRACE: Duration = Duration::from_secs(5);

#[derive(Args)]
pub(crate) struct Lock {
    name: String,
    /// How soon the lock is freed if this process dies or stalls
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = positive_duration)]
    lease: Duration,
    /// Give up, with status 1, unless the lock is granted within this time [default: wait for ever]
    #[arg(long, value_name = "DURATION", value_parser = positive_duration)]
    wait: Option<Duration>,
    /// What `lockstep locks` shows of this request [default: the host's name and the process id]
    #[arg(long, value_name = "TEXT")]
    memo: Option<Memo>,
    /// It gets the fencing token in LOCKSTEP_FENCE, and its exit status is passed on
    #[arg(last = true, required = true)]
    command: Vec<OsString>,
}

/// The fencing token of a command that submits updates.
#[derive(Args)]
pub(crate) struct Fenced {
    /// Take effect only while this grant of a lock lasts. `lockstep lock` sets the variable
    #[arg(long, value_name = "TOKEN", env = "LOCKSTEP_FENCE")]
    pub(crate) fence: Option<Fence>,
}

impl Lock {
    pub(crate) async fn run(self, connection: &Connection) -> Result<(), Failure> {
        let mut signals = Signals::catch()?;
        let (lease, fence) = self.acquire(&connection.client()?, &mut signals).await?;
        let variables =
            connection.variables().chain([("LOCKSTEP_FENCE", fence.to_string().into())]);
        let mut job = Job::start(&self.command, variables)?;
        let status = loop {
            tokio::select! {
                biased;
                status = job.wait() => break status?,
                signal = signals.next() => job.signal(signal),
                () = lease.lost() => {
                    job.stop(GRACE.min(self.lease / 4)).await?;
                    return Err(self.loss("the command was stopped"));
                }
            }
        };
        match lease.release().await {
            Err(error) if error.kind() == ErrorKind::Refused => {
                return Err(
                    self.loss(&format!("the command went on, and ended with status {status}"))
                );
            }
            Err(error) => {
                note(format_args!("warning: the lock may stay taken until its lease ends: {error}"))
            }
            Ok(()) => {}
        }
        if status == 0 { Ok(()) } else { Err(Failure::Command(status)) }
    }

    async fn acquire(
        &self,
        client: &Client,
        signals: &mut Signals,
    ) -> Result<(Lease, Fence), Failure> {
        let mut place = None;
        let queue_up = async {
            loop {
                match place
                    .insert(client.lock(&self.name, self.lease, self.memo()?).await?)
                    .granted()
                    .await
                {
                    Err(error) if error.kind() == ErrorKind::NotFound => {
                        note("note: the request lapsed while it waited; asking again")
                    }
                    granted => return Ok(granted?),
                }
            }
        };
        let granted = tokio::select! {
            granted = timeout(self.wait.unwrap_or(Duration::MAX), queue_up) => granted.unwrap_or_else(|_| {
                Err(Failure::Refused(format!("lock {} was not granted in time; the command was not run", self.name)))
            }),
            _ = signals.next() => Err(Failure::Unavailable("interrupted".into())),
        };
        match (granted, place) {
            (Ok(fence), Some(lease)) => Ok((lease, fence)),
            (granted, place) => {
                // If this fails too, the lease ends the request.
                if let Some(lease) = place {
                    let _ = lease.release().await;
                }
                let failure =
                    granted.err().unwrap_or(Failure::Unavailable("no request was made".into()));
                Err(failure.advise(|| "The command was not run.".into()))
            }
        }
    }

    fn memo(&self) -> Result<Memo, Failure> {
        let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
        let own = || format!("{host}, process {}", std::process::id()).parse();
        Ok(self.memo.clone().map_or_else(own, Ok)?)
    }

    fn loss(&self, outcome: &str) -> Failure {
        Failure::Unavailable(format!(
            "the lease on lock {} was lost, and {outcome}\nIts updates up to then stand. Any that come after the lease's end are rejected.",
            self.name
        ))
    }
}
