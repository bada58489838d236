//! Writing a new cluster's files.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use lockstep_server::{Folders, Plan, Site, Transport};
use serde_json::{Value, json};

use super::security;
use crate::failure::Failure;
use crate::output::{Output, note};
use crate::render::text::shell_word;

#[derive(Args)]
pub(crate) struct Init {
    /// Where to make a folder for each node
    pub(crate) dir: PathBuf,
    /// A replica. It serves clients on PORT, peers on PORT+1, and the console and metrics on PORT+2
    #[arg(long = "replica", value_name = "NAME=HOST:PORT", required = true, value_parser = replica)]
    replicas: Vec<Site>,
    /// A node that votes on who the members are, and holds no ledger
    #[arg(long = "witness", value_name = "NAME=HOST:PORT", value_parser = witness)]
    witnesses: Vec<Site>,
    /// Go on without a member that has held things up for this long [default: wait for it]
    #[arg(long, value_name = "DURATION", value_parser = lockstep_ledger::span::parse)]
    failover: Option<Duration>,
    /// The fewest replicas on which writes may go on
    #[arg(long, value_name = "N", default_value_t = 1)]
    min_copies: u32,
    /// How many batches each replica acknowledges at once. For sites that are far apart, use 64
    #[arg(long, value_name = "N", default_value_t = 1)]
    ack_window: u32,
    /// Serve linearizable reads with no round trip, under leases of this length [default: ask the other members]
    #[arg(long, value_name = "DURATION", value_parser = lockstep_ledger::span::parse)]
    read_lease: Option<Duration>,
    /// Make a CA, a certificate for each node, and a profile for a client called admin
    #[arg(long)]
    tls: bool,
    /// Go without TLS away from loopback. Anyone who reaches a port can then move money
    #[arg(long, conflicts_with = "tls")]
    insecure: bool,
    /// Where each node keeps its data, if each has a host of its own [default: DIR/NAME/data]
    #[arg(long, value_name = "PATH")]
    pub(crate) data_dir: Option<PathBuf>,
}

impl Init {
    pub(super) fn run(self, output: Output) -> Result<(), Failure> {
        self.finish(&self.plan()?.write(&self.dir)?, None, output)
    }

    pub(super) fn plan(&self) -> Result<Plan, Failure> {
        if self.tls && Folders::new(&self.dir).has_authority() {
            let dir = self.dir.display();
            return Err(Failure::Usage(format!(
                "a CA exists already in {dir}; choose another directory"
            )));
        }
        let transport = match (self.tls, self.insecure) {
            (true, _) => Transport::Tls,
            (_, true) => Transport::Insecure,
            _ => Transport::Loopback,
        };
        Ok(Plan::new(self.sites().cloned().collect())?
            .with_transport(transport)
            .with_data_dir(self.data_dir.clone())
            .with_distance(self.ack_window, self.read_lease)?
            .with_failover(self.failover, self.min_copies)?)
    }

    /// Makes the TLS keys, if wanted, for the nodes whose configuration files are at `paths`. Then
    /// prints how to start the nodes, and in JSON also what has been `restored` to them.
    pub(super) fn finish(
        &self,
        paths: &[PathBuf],
        restored: Option<&Value>,
        output: Output,
    ) -> Result<(), Failure> {
        if self.tls {
            security::explain_admin_profile(&Folders::new(&self.dir).set_up()?);
        } else if !self.insecure && !self.sites().all(|site| site.client.is_loopback()) {
            note(
                "note: away from loopback, a node starts only with --tls or --insecure given here",
            );
        }
        if self.failover.is_some() && self.sites().count() < 3 {
            note("note: it takes three nodes to go on after one has failed; add a --witness");
        }
        note("Start each node, in any order:");
        self.sites().zip(paths).try_for_each(|(site, path)| {
            let (mut json, text) = serve_command(site, path);
            restored.iter().for_each(|&restored| json["restored"] = restored.clone());
            output.either(json, text)
        })
    }

    fn sites(&self) -> impl Iterator<Item = &Site> {
        self.replicas.iter().chain(&self.witnesses)
    }
}

/// Prints the command that starts the node whose configuration file is at `path`.
pub(super) fn print_serve_command(site: &Site, path: &Path, output: Output) -> Result<(), Failure> {
    let (json, text) = serve_command(site, path);
    output.either(json, text)
}

fn serve_command(site: &Site, path: &Path) -> (Value, String) {
    let path = path.display().to_string();
    let json = json!({ "name": site.name, "endpoint": site.client.to_string(), "config": path });
    (json, format!("lockstep serve --config {}", shell_word(&path)))
}

pub(super) fn replica(text: &str) -> Result<Site, String> {
    site(text, false)
}

pub(super) fn witness(text: &str) -> Result<Site, String> {
    site(text, true)
}

fn site(text: &str, is_witness: bool) -> Result<Site, String> {
    let (name, address) = text.split_once('=').ok_or("it must be NAME=HOST:PORT")?;
    Site::new(name.into(), address.parse()?, is_witness).map_err(|error| error.to_string())
}
