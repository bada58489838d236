//! The `lockstep` command: the daemon, a client for it, and a demo.
//!
//! Results go to standard output and all else to standard error. Every way to fail is a
//! [`Failure`], which fixes the exit status.

mod arguments;
mod demo;
mod failure;
mod import;
mod members;
mod node;
mod output;
mod reads;
mod safekeeping;
mod status;
mod updates;

use std::process::ExitCode;

use clap::Parser;

use crate::arguments::{Arguments, Command};
use crate::failure::Failure;
use crate::output::Output;

#[tokio::main]
async fn main() -> ExitCode {
    match run(Arguments::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}

async fn run(Arguments { command, connection, json }: Arguments) -> Result<(), Failure> {
    let output = Output::new(json);
    let client = || connection.client();
    match command {
        Command::Demo(demo) => demo.run(output).await,
        Command::Init(init) => init.run(output),
        Command::Serve(serve) => serve.run().await,
        Command::Update(update) => update.run(&client()?, output).await,
        Command::Read(read) => read.run(&client()?, output).await,
        Command::Import(import) => import.run(&client()?, output).await,
        Command::Member(member) => member.run(&client()?, output).await,
        Command::Verify(verify) => verify.run(output),
        Command::Backup(backup) => backup.run(&client()?, output).await,
        Command::Restore(restore) => restore.run(output),
        Command::Status(status) => status.run(&client()?, output).await,
    }
}
