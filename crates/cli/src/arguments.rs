use std::time::Duration;

use clap::{Args, Parser, Subcommand};
use lockstep_client::Client;

use crate::failure::Failure;
use crate::{demo, import, members, node, reads, safekeeping, status, updates};

const EXIT_STATUSES: &str = "\
Exit status:
  0  done, or already done under this id
  1  refused, and nothing changed; or stored data is damaged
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
    Init(node::Init),
    /// Run a replica or a witness
    Serve(node::Serve),
    #[command(flatten)]
    Update(updates::Command),
    /// Submit the rows of a CSV file, in order
    Import(import::Import),
    #[command(flatten)]
    Read(reads::Command),
    /// Show where a replica stands, and whom it waits for
    Status(status::Command),
    /// List, add or remove the cluster's nodes
    #[command(subcommand)]
    Member(members::Command),
    /// Check a stopped replica's data
    Verify(safekeeping::Verify),
    /// Copy a running replica's history into a file
    Backup(safekeeping::Backup),
    /// Set up a new cluster from a backup
    Restore(safekeeping::Restore),
}

#[derive(Args)]
pub(crate) struct Connection {
    /// The replicas to try, in this order
    #[arg(long, global = true, help_heading = "Client options", env = "LOCKSTEP_ENDPOINT")]
    #[arg(value_name = "HOST:PORT,...", value_delimiter = ',', default_value = "127.0.0.1:7100")]
    endpoint: Vec<String>,
    /// How long to wait for an answer
    #[arg(long, global = true, help_heading = "Client options", default_value = "5s")]
    #[arg(value_name = "DURATION", value_parser = positive_duration)]
    timeout: Duration,
}

impl Connection {
    pub(crate) fn client(&self) -> Result<Client, Failure> {
        Ok(Client::new(&self.endpoint)?.with_timeout(self.timeout))
    }
}

fn positive_duration(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(text) {
        Ok(Duration::ZERO) => Err("it must be above zero".into()),
        parsed => parsed.map_err(|error| error.to_string()),
    }
}
