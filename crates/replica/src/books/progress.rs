//! Telling a job on another thread that is slow from one that hangs.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// A job hangs once it has finished no piece of its work for this long. Its longest piece is a sync
/// of a few megabytes, on a machine that may be short of processor time.
const HANGS_AFTER: Duration = Duration::from_secs(2);

/// A job's way of saying that it has finished a piece of its work.
#[derive(Clone, Default)]
pub(crate) struct Progress {
    is_noted: Arc<AtomicBool>,
}

impl Progress {
    pub(crate) fn note(&self) {
        self.is_noted.store(true, Ordering::Relaxed);
    }
}

/// The replica's side of [`Progress`].
#[derive(Default)]
pub(super) struct Watchdog {
    progress: Progress,
    idle_for: Duration,
}

impl Watchdog {
    pub(super) fn progress(&self) -> Progress {
        self.progress.clone()
    }

    pub(super) fn handle_tick(&mut self, tick: Duration, expects_progress: bool) {
        let is_idle = !self.progress.is_noted.swap(false, Ordering::Relaxed) && expects_progress;
        self.idle_for = if is_idle { self.idle_for + tick } else { Duration::ZERO };
    }

    pub(super) fn does_job_hang(&self) -> bool {
        self.idle_for >= HANGS_AFTER
    }
}
