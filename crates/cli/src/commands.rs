//! The command line, and the choice of the command to run. Each module below has the arguments of
//! one command or family of commands, and carries it out.

mod accrue;
mod backup;
mod bench;
mod demo;
mod diagram;
mod export;
mod import;
mod init;
mod lock;
mod manual;
mod members;
mod reads;
mod replay;
mod restore;
mod security;
mod serve;
mod status;
mod updates;
mod upgrade;
mod verify;

use std::ffi::OsString;

use clap::{CommandFactory, Parser, Subcommand};

use crate::failure::Failure;
use crate::options::Connection;
use crate::output::{Output, note};
use crate::render::text::is_unprintable;

const EXIT_STATUSES: &str = "\
Exit status:
  0  done, or already done under this id
  1  refused or not allowed, and nothing changed; rows of an import were rejected; data is damaged
  2  bad usage, input or configuration; nothing was submitted
  3  unreachable, unable to serve now, or timed out; an update's outcome is unknown";

/// A replicated ledger in which every site takes writes.
#[derive(Parser)]
#[command(name = "lockstep", version, after_help = EXIT_STATUSES)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
    #[command(flatten)]
    connection: Connection,
    /// Print results as JSON, and lists as JSON Lines
    #[arg(long, global = true, help_heading = "Client options")]
    json: bool,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Start three replicas and race a deposit against an interest payment
    Demo(demo::Demo),
    /// Write the configuration files of a new cluster
    Init(init::Init),
    /// Run a replica or a witness
    Serve(serve::Serve),
    #[command(flatten)]
    Update(updates::Command),
    /// Post the interest that the accounts of a plan have earned through a day
    Accrue(accrue::Accrue),
    /// Submit the rows of a CSV file, in order
    Import(import::Import),
    #[command(flatten)]
    Read(reads::Command),
    /// Write the whole log as CSV, JSON Lines or an hledger journal
    Export(export::Export),
    /// Draw a stretch of the log as a space-time diagram, in SVG
    Diagram(diagram::Command),
    /// Run a command while holding a lock, at one site at a time
    Lock(lock::Lock),
    #[command(hide = true)]
    Tethered(lock::Tethered),
    /// Show where a replica stands, and whom it waits for
    Status(status::Command),
    /// Measure a cluster with transfers among 10,000 new accounts, which stay in its ledger
    Bench(bench::Bench),
    /// List, add or remove the cluster's nodes
    #[command(subcommand)]
    Member(members::Command),
    /// Raise the cluster's version, once every node runs this release. There is no way back
    Upgrade(upgrade::Command),
    /// Set up TLS, and replace certificates and the CA
    #[command(subcommand)]
    Tls(security::Tls),
    /// List, add or remove the clients of a cluster that uses TLS
    #[command(subcommand)]
    Access(security::Access),
    /// Check a stopped replica's data, or a backup
    Verify(verify::Verify),
    /// Copy the history into a file, or add what is new to an archive in a folder or a bucket
    Backup(backup::Backup),
    /// Set up a new cluster from a backup, as it was at its end or earlier
    Restore(restore::Restore),
    #[command(flatten)]
    Manual(manual::Command),
}

impl Arguments {
    /// Reads the command line, or exits.
    pub(crate) fn read() -> Self {
        Self::try_parse().unwrap_or_else(|error| {
            // clap's error repeats a wrong argument without escapes, which could control the
            // terminal.
            let has_unprintable = |word: OsString| word.to_string_lossy().contains(is_unprintable);
            if error.use_stderr() && std::env::args_os().any(has_unprintable) {
                note(error.render().to_string().trim_end());
                std::process::exit(error.exit_code());
            }
            error.exit()
        })
    }
}

pub(crate) async fn run(Arguments { command, connection, json }: Arguments) -> Result<(), Failure> {
    let output = Output::new(json);
    let client = || connection.client();
    match command {
        Command::Demo(demo) => demo.run(&connection, output).await,
        Command::Init(init) => init.run(output),
        Command::Serve(serve) => serve.run().await,
        Command::Update(update) => update.run(&client()?, output).await,
        Command::Accrue(accrue) => accrue.run(&client()?, output).await,
        Command::Read(read) => read.run(&client()?, output).await,
        Command::Import(import) => import.run(&connection, output).await,
        Command::Export(export) => export.run(&client()?, output).await,
        Command::Diagram(diagram) => diagram.run(&client()?, output).await,
        Command::Lock(lock) => lock.run(&connection).await,
        Command::Tethered(tethered) => tethered.run(),
        Command::Member(member) => member.run(&connection, output).await,
        Command::Upgrade(upgrade) => upgrade.run(&client()?, output).await,
        Command::Tls(tls) => tls.run(),
        Command::Access(access) => access.run(output),
        Command::Manual(manual) => manual.run(Arguments::command(), output),
        Command::Verify(verify) => verify.run(output).await,
        Command::Backup(backup) => backup.run(&client()?, output).await,
        Command::Restore(restore) => restore.run(output).await,
        Command::Bench(bench) => bench.run(client()?, output).await,
        Command::Status(status) => status.run(&client()?, output).await,
    }
}

#[cfg(test)]
mod tests {
    use lockstep_client::Kind;

    use super::*;

    #[test]
    fn every_kind_has_a_command_unless_a_program_submits_it() {
        let without = Kind::ALL.iter().filter(|kind| !Command::has_subcommand(kind.as_str()));
        // `lockstep lock` submits renewals, `capture --keep` a part, and the replicas the others.
        assert_eq!(
            Vec::from_iter(without),
            [&Kind::Expire, &Kind::Renew, &Kind::Lapse, &Kind::CapturePart]
        );
    }
}
