//! The `lockstep` command: the daemon, a client for it, and a demo.
//!
//! Results go to standard output and all else to standard error. Every way to fail is a
//! [`Failure`], which fixes the exit status.

mod archive;
mod commands;
mod failure;
mod fetch;
mod import;
mod logging;
mod options;
mod output;
mod parse;
mod render;
mod signals;

use std::process::ExitCode;

use tokio::runtime::Builder;

use crate::commands::{Arguments, Command};
use crate::failure::Failure;
use crate::output::note;

/// mimalloc is quicker than the system's allocator, and returns the memory that a burst of large
/// requests took.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let arguments = Arguments::read();
    let mut runtime = match arguments.command {
        // The benchmark makes the most load for the least processor time on a single thread.
        Command::Bench(_) => Builder::new_current_thread(),
        _ => Builder::new_multi_thread(),
    };
    let ended = runtime.enable_all().build().map_err(Failure::from).and_then(|runtime| {
        let ended = runtime.block_on(commands::run(arguments));
        // Blocking tasks are not awaited: a DNS lookup could delay the exit for many seconds.
        runtime.shutdown_background();
        ended
    });
    ended.map_or_else(|failure| failure.into_exit_status(note).into(), |()| ExitCode::SUCCESS)
}
