//! The threads that do the replica's slow work with the disk, while the engine goes on.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;
use std::time::{Duration, Instant};

use lockstep_replica::{CheckpointJob, Fault, PrefetchJob};
use tokio::sync::mpsc::WeakSender;

use super::input::Input;
use crate::metrics::Metrics;

/// When processor time is short, the engine gets three times as much of it as a job, and so still
/// reports in time. With a much higher value, other programs on the machine would starve the jobs.
const NICENESS: i32 = 5;
/// Whatever its niceness, a thread that has a core may keep it for milliseconds, and an update can meet that wait
/// at each of its steps. So a checkpoint offers its core after each piece of its work. Beside a thread that is always
/// busy it would then hardly get on, so it does that for this long at most, and for at most a quarter of the time
/// that has passed since the last checkpoint began.
const GIVES_WAY_FOR: Duration = Duration::from_millis(500);

/// The replica has at most one job of each kind under way. The end of each comes back as an input.
pub(super) struct Jobs {
    engine: WeakSender<Input>,
    /// Where the result of the checkpoint arrives. Joining its thread instead would make the engine wait
    /// until that thread gets a core again.
    checkpoint: Option<Receiver<thread::Result<Result<(), Fault>>>>,
    checkpoint_began: Instant,
    /// The way to the thread for prefetches, once there has been one. That thread ends with the engine.
    prefetches: Option<SyncSender<PrefetchJob>>,
    metrics: Arc<Metrics>,
}

impl Jobs {
    pub(super) fn new(engine: WeakSender<Input>, metrics: Arc<Metrics>) -> Self {
        Self {
            engine,
            checkpoint: None,
            checkpoint_began: Instant::now(),
            prefetches: None,
            metrics,
        }
    }

    pub(super) fn checkpoint(&mut self, job: CheckpointJob) {
        let ((sender, result), engine) = (sync_channel(1), self.engine.clone());
        self.checkpoint = Some(result);
        let (metrics, began) = (self.metrics.clone(), Instant::now());
        let since_last = began - std::mem::replace(&mut self.checkpoint_began, began);
        let give_way = move || {
            if began.elapsed() < GIVES_WAY_FOR.min(since_last / 4) {
                thread::yield_now();
            }
        };
        spawn("checkpoint", move || {
            let run = || catch_unwind(AssertUnwindSafe(|| job.run_with(give_way)));
            let _ = sender.send(metrics.capacity.time_checkpoint(run));
            tell(&engine, Input::CheckpointEnded);
        });
    }

    /// Waits for the checkpoint that is under way, and tells whether there was one.
    pub(super) fn end_checkpoint(&mut self) -> Result<bool, Fault> {
        let Some(result) = self.checkpoint.take() else { return Ok(false) };
        let result = result.recv().expect("a checkpoint's thread always sends its result");
        result.unwrap_or_else(|panic| resume_unwind(panic)).map(|()| true)
    }

    pub(super) fn prefetch(&mut self, job: PrefetchJob) {
        let prefetches = self.prefetches.get_or_insert_with(|| {
            let ((sender, jobs), engine) = (sync_channel::<PrefetchJob>(1), self.engine.clone());
            spawn("prefetch", move || {
                for job in jobs {
                    let fetched = catch_unwind(AssertUnwindSafe(|| job.run().into()));
                    tell(&engine, Input::Prefetched(fetched));
                }
            });
            sender
        });
        let _ = prefetches.send(job);
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) {
    let work = || {
        let _ = rustix::process::nice(NICENESS);
        work();
    };
    thread::Builder::new()
        .name(name.into())
        .spawn(work)
        .expect("the system allows one more thread");
}

fn tell(engine: &WeakSender<Input>, input: Input) {
    if let Some(engine) = engine.upgrade() {
        let _ = engine.blocking_send(input);
    }
}
