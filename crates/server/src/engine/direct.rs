//! Tasks that the engine runs itself when it has woken them.
//!
//! A message to a peer would otherwise wait until the links' thread has been woken and has got a core. These tasks
//! never block, so the engine can just as well write a small message to the socket itself. Woken by anything else,
//! they run on their runtime as usual.
//!
//! A panic in such a task thus stops the node. Catching it would not help: the connection's lock would stay poisoned,
//! and its link would hang and never be dialled again.

use std::cell::RefCell;
use std::future::poll_fn;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, Wake, Waker};

use futures::future::BoxFuture;
use futures::task::AtomicWaker;
use tokio::runtime::Handle;

/// After this many polls in one go, the remaining tasks are left to their runtime.
const MAX_POLLS: usize = 64;

thread_local! {
    /// The tasks that this thread has woken, while it is in [`run_woken_by`].
    static WOKEN: RefCell<Option<Vec<Arc<Task>>>> = const { RefCell::new(None) };
}

/// Spawns the tasks of a connection on the current runtime, as tasks that the engine may run too.
#[derive(Clone, Copy)]
pub(crate) struct DirectExecutor;

struct Task {
    /// It is `None` once it has ended.
    future: Mutex<Option<BoxFuture<'static, ()>>>,
    runtime: Handle,
    /// Wakes the task on the runtime that stands for this one.
    home: AtomicWaker,
}

/// Drops the future when its runtime shuts down. Its own wakers would otherwise keep it alive.
struct Home(Arc<Task>);

impl hyper::rt::Executor<BoxFuture<'static, ()>> for DirectExecutor {
    fn execute(&self, future: BoxFuture<'static, ()>) {
        let task = Task {
            future: Some(future).into(),
            runtime: Handle::current(),
            home: AtomicWaker::new(),
        };
        let home = Home(task.into());
        tokio::spawn(poll_fn(move |context| {
            let Home(task) = &home;
            task.home.register(context.waker());
            task.poll(&mut task.future.lock().unwrap_or_else(PoisonError::into_inner))
        }));
    }
}

impl Task {
    fn poll(self: &Arc<Self>, slot: &mut Option<BoxFuture<'static, ()>>) -> Poll<()> {
        let waker = Waker::from(self.clone());
        slot.take_if(|future| future.as_mut().poll(&mut Context::from_waker(&waker)).is_ready());
        if slot.is_some() { Poll::Pending } else { Poll::Ready(()) }
    }

    /// Polls it on this thread, and tells whether its runtime need not hear of that. If the runtime is polling it, this does not wait.
    fn try_poll_here(self: &Arc<Self>) -> bool {
        let _entered = self.runtime.enter();
        self.future.try_lock().is_ok_and(|mut slot| self.poll(&mut slot).is_pending())
    }
}

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        let is_kept =
            WOKEN.try_with(|woken| woken.borrow_mut().as_mut().map(|all| all.push(self.clone())));
        if !matches!(is_kept, Ok(Some(()))) {
            self.home.wake();
        }
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        self.0.future.lock().unwrap_or_else(PoisonError::into_inner).take();
    }
}

/// Does `work`, and then runs the tasks that it has woken, and those that they wake in turn.
pub(super) fn run_woken_by(work: impl FnOnce()) {
    WOKEN.set(Some(Vec::new()));
    work();
    for _ in 0..MAX_POLLS {
        let Some(task) = WOKEN.with_borrow_mut(|woken| woken.as_mut()?.pop()) else { break };
        if !task.try_poll_here() {
            task.home.wake();
        }
    }
    WOKEN.take().into_iter().flatten().for_each(|task| task.home.wake());
}

#[cfg(test)]
mod tests {
    use std::thread;

    use futures::FutureExt;
    use hyper::rt::Executor;
    use tokio::sync::mpsc;

    use super::*;

    #[tokio::test]
    async fn a_task_runs_on_the_thread_that_asks_for_that_and_otherwise_on_its_runtime() {
        let ((input, mut inputs), (output, mut outputs)) = (mpsc::channel(1), mpsc::channel(1));
        let echo = async move {
            while let Some(()) = inputs.recv().await {
                output.try_send(thread::current().id()).unwrap();
            }
        };
        DirectExecutor.execute(echo.boxed());
        for _ in 0..2 {
            input.try_send(()).unwrap();
            assert_eq!(outputs.recv().await, Some(thread::current().id()));
            let other = thread::scope(|scope| {
                scope.spawn(|| run_woken_by(|| input.try_send(()).unwrap())).thread().id()
            });
            assert_eq!(outputs.try_recv(), Ok(other));
        }
        drop(input);
        assert_eq!(outputs.recv().await, None);
    }
}
