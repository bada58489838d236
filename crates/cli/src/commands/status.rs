//! The `status` command: one replica's view of itself and of the cluster.

use clap::Args;
use lockstep_client::Client;

use crate::failure::Failure;
use crate::output::Output;
use crate::render::status::{json, text};

#[derive(Args)]
pub(crate) struct Command {
    /// Exit with status 3 unless the replica is ready for updates
    #[arg(long)]
    ready: bool,
}

impl Command {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let status = client.status().await?;
        let shown = output.either(json(&status), text(&status));
        if self.ready && !status.ready {
            return Err(Failure::Unavailable(format!("{} is not ready", status.name)));
        }
        shown
    }
}
