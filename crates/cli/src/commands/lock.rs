//! Running a command under a lock.

mod job;
mod signals;

use std::ffi::OsString;
use std::time::{Duration, Instant};

use clap::Args;
use lockstep_client::{Client, ErrorKind, Fence, Lease, Memo};
use tokio::time::timeout;

use self::job::Job;
pub(crate) use self::job::Tethered;
use self::signals::Signals;
use crate::failure::Failure;
use crate::options::Connection;
use crate::output::note;
use crate::parse::times::positive_duration;

/// The longest that a command gets between SIGTERM and SIGKILL.
const KILL_DELAY: Duration = Duration::from_secs(5);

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

impl Lock {
    pub(super) async fn run(self, connection: &Connection) -> Result<(), Failure> {
        let mut signals = Signals::catch()?;
        let advice =
            || "The command was not run. A request that is left over ends with its lease.".into();
        let client = connection.client()?;
        let acquired = self.acquire(&client, &mut signals).await;
        let (lease, fence) = acquired.map_err(|failure| failure.advise(advice))?;
        let cluster = client.cluster().map(|cluster| ("LOCKSTEP_FENCE_CLUSTER", cluster.into()));
        let environment = connection
            .environment()
            .chain([("LOCKSTEP_FENCE", fence.to_string().into())])
            .chain(cluster);
        let mut job = Job::start(&self.command, environment)?;
        let status = loop {
            tokio::select! {
                biased;
                status = job.wait() => break status,
                signal = signals.next() => job.pass_on(signal),
                () = lease.lost() => {
                    job.stop(KILL_DELAY.min(self.lease / 4)).await;
                    return Err(self.lease_lost("the command was stopped"));
                }
            }
        };
        match lease.unlock().await {
            Err(error) if error.kind() == ErrorKind::Refused => {
                return Err(self
                    .lease_lost(&format!("the command went on, and ended with status {status}")));
            }
            Err(error) => {
                note(format_args!("warning: the lock may stay taken until its lease ends: {error}"))
            }
            Ok(()) => {}
        }
        if status == 0 { Ok(()) } else { Err(Failure::AlreadyExplained(status)) }
    }

    async fn acquire(
        &self,
        client: &Client,
        signals: &mut Signals,
    ) -> Result<(Lease, Fence), Failure> {
        let began = Instant::now();
        loop {
            // A signal does not interrupt this call, because the request can be withdrawn only
            // after the call has returned it.
            let lease = client.lock(&self.name, self.lease, self.memo()?).await?;
            let wait_left =
                self.wait.map_or(Duration::MAX, |wait| wait.saturating_sub(began.elapsed()));
            let failure = tokio::select! {
                biased;
                _ = signals.next() => Failure::Unavailable("interrupted".into()),
                granted = timeout(wait_left, lease.granted()) => match granted {
                    Ok(Ok(fence)) => return Ok((lease, fence)),
                    Ok(Err(error)) if error.kind() == ErrorKind::NotFound => {
                        note("note: the request lapsed while it waited; asking again");
                        continue;
                    }
                    Ok(Err(error)) => error.into(),
                    Err(_) => Failure::Refused(format!("lock {} was not granted in time, so the command was not run", self.name)),
                },
            };
            // If the unlock fails too, the request ends when its lease runs out.
            let _ = lease.unlock().await;
            return Err(failure);
        }
    }

    fn memo(&self) -> Result<Memo, Failure> {
        let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
        let own = || format!("{host}, process {}", std::process::id()).parse();
        Ok(self.memo.clone().map_or_else(own, Ok)?)
    }

    fn lease_lost(&self, consequence: &str) -> Failure {
        Failure::Unavailable(format!(
            "the lease on lock {} was lost, and {consequence}\nIts updates up to then stand. Any that come after the lease's end are rejected.",
            self.name
        ))
    }
}
