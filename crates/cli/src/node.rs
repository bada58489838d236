//! Setting up and running replicas.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use lockstep_server::{Config, Plan, Site};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use crate::failure::Failure;
use crate::output::{Output, note, shell_word};

#[derive(Args)]
pub(crate) struct Init {
    /// Where to make a folder for each node
    pub(crate) dir: PathBuf,
    /// A replica. It serves clients on PORT, peers on PORT+1 and HTTP on PORT+2
    #[arg(long = "replica", value_name = "NAME=HOST:PORT", required = true, value_parser = replica)]
    replicas: Vec<Site>,
    /// A node that votes on who the members are, and holds no ledger
    #[arg(long = "witness", value_name = "NAME=HOST:PORT", value_parser = witness)]
    witnesses: Vec<Site>,
    /// Go on without a member that has held things up for this long [default: wait for it]
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    failover: Option<Duration>,
    /// The fewest replicas on which writes may go on
    #[arg(long, value_name = "N", default_value_t = 1)]
    min_copies: u32,
}

impl Init {
    pub(crate) fn run(self, output: Output) -> Result<(), Failure> {
        self.announce(&self.plan()?.write(&self.dir)?, output)
    }

    pub(crate) fn plan(&self) -> Result<Plan, Failure> {
        Ok(Plan::new(self.sites().cloned().collect())?
            .with_failover(self.failover, self.min_copies)?)
    }

    pub(crate) fn announce(&self, paths: &[PathBuf], output: Output) -> Result<(), Failure> {
        if self.failover.is_some() && self.sites().count() < 3 {
            note("note: it takes three nodes to go on after one has failed; add a --witness");
        }
        note("Start each node, in any order:");
        self.sites().zip(paths).try_for_each(|(site, path)| announce(site, path, output))
    }

    fn sites(&self) -> impl Iterator<Item = &Site> {
        self.replicas.iter().chain(&self.witnesses)
    }
}

/// Says how to start a node whose file is written.
pub(crate) fn announce(site: &Site, path: &Path, output: Output) -> Result<(), Failure> {
    let path = path.display().to_string();
    let json = json!({ "name": site.name, "endpoint": site.client.to_string(), "config": path });
    output.either(json, format_args!("lockstep serve --config {}", shell_word(&path)))
}

pub(crate) fn replica(text: &str) -> Result<Site, String> {
    site(text, false)
}

pub(crate) fn witness(text: &str) -> Result<Site, String> {
    site(text, true)
}

fn site(text: &str, is_witness: bool) -> Result<Site, String> {
    let (name, address) = text.split_once('=').ok_or("it must be NAME=HOST:PORT")?;
    Site::new(name.into(), address.parse()?, is_witness).map_err(|error| error.to_string())
}

#[derive(Args)]
pub(crate) struct ConfigFile {
    /// The node's configuration file
    #[arg(long, value_name = "FILE", env = "LOCKSTEP_CONFIG")]
    config: PathBuf,
}

impl ConfigFile {
    pub(crate) fn load(&self) -> Result<Config, Failure> {
        Ok(Config::load(&self.config)?)
    }
}

#[derive(Args)]
pub(crate) struct Recovery {
    #[command(flatten)]
    config: ConfigFile,
    /// Go on without the part of the log that no peer can supply. The error gives the position
    #[arg(long, value_name = "POSITION")]
    accept_loss_at: Option<u64>,
}

impl Recovery {
    pub(crate) fn load(&self) -> Result<Config, Failure> {
        Ok(self.config.load()?.accepting_loss_at(self.accept_loss_at))
    }
}

#[derive(Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    config: Recovery,
    /// Never found a cluster, even with a blank disk: wait to hear from the one that exists
    #[arg(long)]
    join: bool,
}

impl Serve {
    pub(crate) async fn run(self) -> Result<(), Failure> {
        start_logging()?;
        let config = self.config.load()?.joining(self.join);
        Ok(lockstep_server::serve(config, stop_signal()?).await?)
    }
}

fn start_logging() -> Result<(), Failure> {
    // The errors of the index and the register are reported, once, by whatever acts on them.
    let wanted = std::env::var("LOCKSTEP_LOG")
        .unwrap_or("warn,lockstep=info,fjall=off,lsm_tree=off,openraft=off".into());
    let filter = EnvFilter::try_new(wanted)
        .map_err(|error| Failure::Usage(format!("LOCKSTEP_LOG: {error}")))?;
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_target(false)
        .with_ansi(io::stderr().is_terminal())
        .with_writer(io::stderr)
        .log_internal_errors(false)
        .init();
    Ok(())
}

/// Completes at SIGINT or SIGTERM, which from this call on no longer end the process.
pub(crate) fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
