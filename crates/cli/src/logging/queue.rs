//! Log lines on their way to standard error. A separate thread writes them, so a stalled reader of
//! the log does not stall the node.
//!
//! `tracing-appender` has such a queue. But if that queue is blocked at exit, it prints a warning
//! to standard output, which is often the same blocked pipe.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

/// A new line is dropped if this many bytes are waiting already.
const MAX_BYTES: usize = 1 << 20;
/// How long an exit waits for the last lines.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Default)]
pub(crate) struct LogQueue(Arc<(Mutex<Backlog>, Condvar)>);

#[derive(Default)]
struct Backlog {
    lines: VecDeque<String>,
    /// The size of `lines`, plus the size of the line that is being written.
    bytes: usize,
}

impl LogQueue {
    pub(crate) fn start(mut output: impl Write + Send + 'static) -> io::Result<Self> {
        let queue = Self::default();
        let shared = queue.clone();
        thread::Builder::new().name("log".into()).spawn(move || {
            loop {
                shared.write_next(&mut output);
            }
        })?;
        Ok(queue)
    }

    /// Queues a line, and tells whether there was room. This never waits for the reader.
    pub(crate) fn push(&self, line: String) -> bool {
        let mut backlog = self.backlog();
        if backlog.bytes >= MAX_BYTES {
            lockstep_server::count_dropped_log_line();
            return false;
        }
        backlog.bytes += line.len() + 1;
        backlog.lines.push_back(line + "\n");
        self.changed().notify_all();
        true
    }

    /// Waits until all lines are written, for at most [`DRAIN_TIMEOUT`].
    pub(crate) fn drain(&self) {
        let has_more = |backlog: &mut Backlog| backlog.bytes > 0;
        drop(self.changed().wait_timeout_while(self.backlog(), DRAIN_TIMEOUT, has_more));
    }

    fn write_next(&self, output: &mut impl Write) {
        let backlog = self.changed().wait_while(self.backlog(), |it| it.lines.is_empty());
        let line = backlog.unwrap_or_else(PoisonError::into_inner).lines.pop_front();
        let line = line.unwrap_or_default();
        if output.write_all(line.as_bytes()).is_err() {
            lockstep_server::count_dropped_log_line();
        }
        self.backlog().bytes -= line.len();
        self.changed().notify_all();
    }

    fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn changed(&self) -> &Condvar {
        &self.0.1
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};

    use super::*;

    #[test]
    fn lines_are_dropped_while_nobody_reads_and_the_rest_come_in_order() {
        let (reader, writer) = io::pipe().unwrap();
        let queue = LogQueue::start(writer).unwrap();
        let line = |number: usize| format!("{number:01000}");
        let kept = (0..10_000).take_while(|&number| queue.push(line(number))).count();
        assert!((MAX_BYTES / 1001..10_000).contains(&kept), "{kept}");

        let mut lines = BufReader::new(reader).lines().map(Result::unwrap);
        assert!(lines.by_ref().take(kept).eq((0..kept).map(line)));
        assert!(queue.push("again".into()));
        assert_eq!(lines.next().unwrap(), "again");
    }
}
