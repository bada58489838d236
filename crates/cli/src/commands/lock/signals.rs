//! The signals that are meant for the command under a lock.

use std::task::Poll;
use std::{fs, io};

use rustix::process::Signal;
use tokio::signal::unix::{self, SignalKind};

pub(super) struct Signals(Vec<(Signal, unix::Signal)>);

impl Signals {
    /// Catches SIGINT, SIGTERM and SIGHUP. A signal that is being ignored, as under `nohup`, stays
    /// ignored, and the command inherits that setting.
    pub(super) fn catch() -> io::Result<Self> {
        let status = fs::read_to_string("/proc/self/status")?;
        let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
        let ignored = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok()).unwrap_or(0);
        let wanted = [Signal::INT, Signal::TERM, Signal::HUP]
            .into_iter()
            .filter(|signal| ignored & (1 << (signal.as_raw() - 1)) == 0);
        let listen =
            |signal: Signal| Ok((signal, unix::signal(SignalKind::from_raw(signal.as_raw()))?));
        wanted.map(listen).collect::<io::Result<_>>().map(Self)
    }

    pub(super) async fn next(&mut self) -> Signal {
        std::future::poll_fn(|context| {
            let caught = self
                .0
                .iter_mut()
                .find_map(|(signal, it)| it.poll_recv(context).is_ready().then_some(*signal));
            caught.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }
}
