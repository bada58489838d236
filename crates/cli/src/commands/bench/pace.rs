//! When each request is due.

use std::time::{Duration, Instant};
use std::{iter, thread};

use futures::{Stream, StreamExt, future, stream};
use tokio::sync::mpsc;

const MAX_QUEUED_TIMES: usize = 4096;

/// Gives the time at which each request is due, until `length` has passed.
///
/// With an `interval`, the times follow a fixed schedule, however late they are read. So the
/// measured latency includes the time for which a stalled cluster kept a request from being sent.
/// Without an `interval`, each request is due at the moment when it is read.
pub(super) fn due_times(
    interval: Option<Duration>,
    length: Option<Duration>,
) -> impl Stream<Item = Instant> {
    let began = Instant::now();
    let due_times = match interval {
        Some(interval) => on_schedule(began, interval).left_stream(),
        None => stream::repeat_with(Instant::now).right_stream(),
    };
    due_times
        .take_while(move |_| future::ready(length.is_none_or(|length| began.elapsed() < length)))
}

/// Gives each time of the schedule when it arrives. A thread does the waiting, because tokio's
/// timers are up to a millisecond late.
fn on_schedule(first: Instant, interval: Duration) -> impl Stream<Item = Instant> {
    let (sender, mut due_times) = mpsc::channel(MAX_QUEUED_TIMES);
    thread::spawn(move || {
        iter::successors(Some(first), |due| due.checked_add(interval)).try_for_each(|due| {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            sender.blocking_send(due)
        })
    });
    stream::poll_fn(move |context| due_times.poll_recv(context))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_late_reader_gets_every_time_of_the_schedule() {
        let (interval, long_ago) =
            (Duration::from_millis(1), Instant::now() - Duration::from_secs(1));
        let due_times: Vec<_> = on_schedule(long_ago, interval).take(3).collect().await;
        assert_eq!(due_times, [long_ago, long_ago + interval, long_ago + 2 * interval]);
    }
}
