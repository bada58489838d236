//! Setting up and running replicas.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use clap::Args;
use lockstep_server::{Address, Config, Plan};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use crate::failure::Failure;
use crate::output::{Output, note, shell_word};

#[derive(Args)]
pub(crate) struct Init {
    /// Where to make a folder for each replica
    pub(crate) dir: PathBuf,
    /// A replica. It serves clients on PORT, peers on PORT+1 and HTTP on PORT+2
    #[arg(long = "replica", value_name = "NAME=HOST:PORT", required = true, value_parser = named_address)]
    replicas: Vec<(String, Address)>,
}

impl Init {
    pub(crate) fn run(self, output: Output) -> Result<(), Failure> {
        self.announce(&self.plan()?.write(&self.dir)?, output)
    }

    pub(crate) fn plan(&self) -> Result<Plan, Failure> {
        Ok(Plan::new(self.replicas.clone())?)
    }

    pub(crate) fn announce(&self, paths: &[PathBuf], output: Output) -> Result<(), Failure> {
        note("Start each replica, in any order:");
        for ((name, address), path) in self.replicas.iter().zip(paths) {
            let path = path.display().to_string();
            let json = json!({ "name": name, "endpoint": address.to_string(), "config": path });
            output.either(json, format_args!("lockstep serve --config {}", shell_word(&path)))?;
        }
        Ok(())
    }
}

fn named_address(text: &str) -> Result<(String, Address), String> {
    let (name, address) = text.split_once('=').ok_or("it must be NAME=HOST:PORT")?;
    Ok((name.into(), address.parse()?))
}

#[derive(Args)]
pub(crate) struct ConfigFile {
    /// The replica's configuration file
    #[arg(long, value_name = "FILE", env = "LOCKSTEP_CONFIG")]
    config: PathBuf,
}

impl ConfigFile {
    pub(crate) fn load(&self) -> Result<Config, Failure> {
        Ok(Config::load(&self.config)?)
    }
}

#[derive(Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    config: ConfigFile,
    /// Go on without the part of the log that no peer can supply. The error gives the position
    #[arg(long, value_name = "POSITION")]
    accept_loss_at: Option<u64>,
}

impl Serve {
    pub(crate) async fn run(self) -> Result<(), Failure> {
        start_logging()?;
        let config = self.config.load()?.accepting_loss_at(self.accept_loss_at);
        Ok(lockstep_server::serve(config, stop_signal()?).await?)
    }
}

fn start_logging() -> Result<(), Failure> {
    // The index's own errors are reported, once, by the replica that acts on them.
    let wanted =
        std::env::var("LOCKSTEP_LOG").unwrap_or("warn,lockstep=info,fjall=off,lsm_tree=off".into());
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
