//! The thread that serves the links and sends the engine's ticks.

use tokio::runtime::{Builder, Handle, Runtime};

use crate::Error;

/// A tokio runtime with one thread, apart from the runtime that serves clients. So an ack never
/// waits behind thousands of clients' calls, and the engine has only one thread to wake for all its
/// messages.
pub(crate) struct LinkThread {
    pub(crate) handle: Handle,
    runtime: Option<Runtime>,
}

impl LinkThread {
    pub(crate) fn start() -> Result<Self, Error> {
        let mut builder = Builder::new_multi_thread();
        let runtime = builder.worker_threads(1).thread_name("tokio-links").enable_all().build();
        let runtime = runtime
            .map_err(|error| Error::Internal(format!("cannot start the links' thread: {error}")))?;
        Ok(Self { handle: runtime.handle().clone(), runtime: Some(runtime) })
    }
}

/// Shuts the runtime down in the background. Dropping a runtime blocks, and a task must not block.
impl Drop for LinkThread {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
