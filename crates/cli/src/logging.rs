//! The daemon's log, on standard error.

mod queue;

use std::backtrace::Backtrace;
use std::io::{self, Write};

use clap::ValueEnum;
use tracing_subscriber::EnvFilter;

pub(crate) use self::queue::LogQueue;
use crate::failure::Failure;
use crate::render::text::printable;

const DEFAULT_FILTER: &str = "warn,lockstep=info";
/// These libraries store the index and run the register. The code that handles their errors logs
/// each error once, so the libraries are silent unless the operator's filter names them.
const SILENT_BY_DEFAULT: &str = "fjall=off,lsm_tree=off,openraft=off";
/// These libraries log whole requests at lower levels, so this overrides the operator's filter.
const FORCED_FILTER: &str = "h2=warn,hyper=warn";

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Format {
    Text,
    Json,
}

pub(crate) fn start(format: Format) -> Result<LogQueue, Failure> {
    let wanted = std::env::var("LOCKSTEP_LOG").ok().filter(|wanted| !wanted.is_empty());
    let filter = EnvFilter::try_new(format!(
        "{SILENT_BY_DEFAULT},{},{FORCED_FILTER}",
        wanted.as_deref().unwrap_or(DEFAULT_FILTER)
    ))
    .map_err(|error| Failure::Usage(format!("LOCKSTEP_LOG: {error}")))?;
    let queue = LogQueue::start(io::stderr())?;
    let (for_events, for_panics) = (queue.clone(), queue.clone());
    std::panic::set_hook(Box::new(move |panic| {
        for_panics.push(format!("{panic}\n{}", Backtrace::capture()));
    }));
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_target(false)
        .with_ansi(false)
        .with_writer(move || EventWriter(for_events.clone()))
        .log_internal_errors(false);
    match format {
        Format::Text => logger.init(),
        Format::Json => logger.json().flatten_event(true).init(),
    }
    Ok(queue)
}

/// Queues each event as one line of plain text, whatever the event quotes. `tracing` passes a whole
/// event in each call of `write`.
struct EventWriter(LogQueue);

impl Write for EventWriter {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let line = printable(String::from_utf8_lossy(event).trim_end()).replace('\n', "\\n");
        self.0.push(line);
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
