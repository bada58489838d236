use std::ffi::OsString;
use std::time::Duration;

use clap::{Parser, Subcommand};

use crate::connection::Connection;
use crate::output::{is_unprintable, note};
use crate::{
    backup, bench, demo, diagram, export, import, init, lock, manual, members, reads, security,
    serve, status, updates, verify,
};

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
    pub(crate) connection: Connection,
    /// Print results as JSON, and lists as JSON Lines
    #[arg(long, global = true, help_heading = "Client options")]
    pub(crate) json: bool,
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
    /// Submit the rows of a CSV file, in order
    Import(import::Import),
    #[command(flatten)]
    Read(reads::Command),
    /// Write the whole log as CSV, JSON Lines or an hledger journal
    Export(export::Export),
    /// Draw a stretch of the log as a space-time diagram, in SVG
    Diagram(diagram::Draw),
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
    /// Set up TLS, and replace certificates and the CA
    #[command(subcommand)]
    Tls(security::Tls),
    /// List, add or remove the clients of a cluster that uses TLS
    #[command(subcommand)]
    Access(security::Access),
    /// Check a stopped replica's data
    Verify(verify::Verify),
    /// Copy a running replica's history into a file
    Backup(backup::Backup),
    /// Set up a new cluster from a backup
    Restore(backup::Restore),
    #[command(flatten)]
    Manual(manual::Command),
}

impl Arguments {
    /// Reads the command line, or exits.
    pub(crate) fn read() -> Self {
        Self::try_parse().unwrap_or_else(|error| {
            // clap quotes a wrong word as it came.
            let is_wild = |word: OsString| word.to_string_lossy().contains(is_unprintable);
            if error.use_stderr() && std::env::args_os().any(is_wild) {
                note(error.render().to_string().trim_end());
                std::process::exit(error.exit_code());
            }
            error.exit()
        })
    }
}

pub(crate) fn positive_duration(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(text) {
        Ok(Duration::ZERO) => Err("it must be above zero".into()),
        parsed => parsed.map_err(|error| error.to_string()),
    }
}
