//! The `lockstep` command: the daemon, a client for it, and a demo.
//!
//! Results go to standard output and all else to standard error. Every way to fail is a
//! [`Failure`], which fixes the exit status.

mod arguments;
mod backup;
mod bench;
mod connection;
mod dates;
mod demo;
mod diagram;
mod export;
mod failure;
mod import;
mod init;
mod lock;
mod logging;
mod manual;
mod members;
mod numbers;
mod output;
mod reads;
mod security;
mod serve;
mod signals;
mod status;
mod updates;
mod verify;

use std::process::ExitCode;

use tokio::runtime::Builder;

use crate::arguments::{Arguments, Command};
use crate::failure::Failure;
use crate::output::Output;

/// It is quicker than the system's, and gives back what a burst of large requests took.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let arguments = Arguments::read();
    let mut runtime = match arguments.command {
        // One thread makes the most load for the least processor time.
        Command::Bench(_) => Builder::new_current_thread(),
        _ => Builder::new_multi_thread(),
    };
    let ended = runtime.enable_all().build().map_err(Failure::from).and_then(|runtime| {
        let ended = runtime.block_on(run(arguments));
        // A look-up of a host name, say, could hold up the exit for many seconds.
        runtime.shutdown_background();
        ended
    });
    ended.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

async fn run(Arguments { command, connection, json }: Arguments) -> Result<(), Failure> {
    let output = Output::new(json);
    let client = || connection.client();
    match command {
        Command::Demo(demo) => demo.run(&connection, output).await,
        Command::Init(init) => init.run(output),
        Command::Serve(serve) => serve.run().await,
        Command::Update(update) => update.run(&client()?, output).await,
        Command::Read(read) => read.run(&client()?, output).await,
        Command::Import(import) => import.run(&connection, output).await,
        Command::Export(export) => export.run(&client()?, output).await,
        Command::Diagram(diagram) => diagram.run(&client()?, output).await,
        Command::Lock(lock) => lock.run(&connection).await,
        Command::Tethered(tethered) => tethered.run(),
        Command::Member(member) => member.run(&connection, output).await,
        Command::Tls(tls) => tls.run(),
        Command::Access(access) => access.run(output),
        Command::Manual(manual) => manual.run(output),
        Command::Verify(verify) => verify.run(output),
        Command::Backup(backup) => backup.run(&client()?, output).await,
        Command::Restore(restore) => restore.run(output),
        Command::Bench(bench) => bench.run(client()?, output).await,
        Command::Status(status) => status.run(&client()?, output).await,
    }
}
