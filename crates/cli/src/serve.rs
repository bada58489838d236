//! Running a node, and finding its configuration.

use std::path::PathBuf;

use clap::Args;
use lockstep_server::Config;

use crate::failure::Failure;
use crate::logging;
use crate::output::printable;
use crate::signals::{hangups, stop_signal};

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
    /// How to write the log
    #[arg(long, value_name = "FORMAT", env = "LOCKSTEP_LOG_FORMAT", default_value = "text")]
    log_format: logging::Format,
}

impl Serve {
    pub(crate) async fn run(self) -> Result<(), Failure> {
        let log = logging::start(self.log_format)?;
        // Even the last words go through the queue, or a blocked reader would keep the node alive.
        let served = self.serve().await.map_err(|failure| {
            Failure::Reported(failure.tell(|message| _ = log.push(printable(message))))
        });
        log.drain();
        served
    }

    async fn serve(self) -> Result<(), Failure> {
        let (reloads, config) = (hangups()?, self.config.load()?.joining(self.join));
        Ok(lockstep_server::serve_and_reload(config, stop_signal()?, reloads).await?)
    }
}
