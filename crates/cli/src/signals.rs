//! The signals that stop a command, or make a node reload its files.

use std::io;

use futures::{Stream, stream};
use tokio::signal::unix::{SignalKind, signal};

/// Returns a future that completes at SIGINT or SIGTERM. After this call, those signals no longer
/// end the process.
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

/// Returns a stream with an item for each SIGHUP. After this call, SIGHUP no longer ends the
/// process.
pub(crate) fn hangups() -> io::Result<impl Stream<Item = ()>> {
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(stream::poll_fn(move |context| hangup.poll_recv(context)))
}
