use std::io;

use futures::{Stream, stream};
use tokio::signal::unix::{SignalKind, signal};

/// Completes at SIGINT or SIGTERM, which from this call on no longer end the process.
pub(crate) fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// Each SIGHUP, which from this call on no longer ends the process.
pub(crate) fn hangups() -> io::Result<impl Stream<Item = ()>> {
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(stream::poll_fn(move |context| hangup.poll_recv(context)))
}
