//! The `serve` command: running a node.

use clap::Args;

use crate::failure::Failure;
use crate::logging;
use crate::options::RecoveryOptions;
use crate::render::text::printable;
use crate::signals::{hangups, stop_signal};

#[derive(Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    config: RecoveryOptions,
    /// Never found a cluster, even with a blank disk: wait to hear from the one that exists
    #[arg(long)]
    join: bool,
    /// How to write the log
    #[arg(long, value_name = "FORMAT", env = "LOCKSTEP_LOG_FORMAT", default_value = "text")]
    log_format: logging::Format,
}

impl Serve {
    pub(super) async fn run(self) -> Result<(), Failure> {
        let log = logging::start(self.log_format)?;
        // The final error message goes through the log's queue too. If it were written directly, a
        // stalled reader of standard error would keep the node from exiting.
        let served = self.serve().await.map_err(|failure| {
            Failure::AlreadyExplained(
                failure.into_exit_status(|message| _ = log.push(printable(message))),
            )
        });
        log.drain();
        served
    }

    async fn serve(self) -> Result<(), Failure> {
        let (reloads, config) = (hangups()?, self.config.load()?.joining(self.join));
        Ok(lockstep_server::serve_and_reload(config, stop_signal()?, reloads).await?)
    }
}
