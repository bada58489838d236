//! The flags that say where a node's configuration is, and how the node may recover.

use std::path::PathBuf;

use clap::Args;
use lockstep_server::Config;

use crate::failure::Failure;

#[derive(Args)]
pub(crate) struct RecoveryOptions {
    /// The node's configuration file
    #[arg(long, value_name = "FILE", env = "LOCKSTEP_CONFIG")]
    config: PathBuf,
    /// Go on without the part of the log that no peer can supply. The error gives the position
    #[arg(long, value_name = "POSITION")]
    accept_loss_at: Option<u64>,
}

impl RecoveryOptions {
    pub(crate) fn load(&self) -> Result<Config, Failure> {
        Ok(Config::load(&self.config)?.accepting_loss_at(self.accept_loss_at))
    }
}
