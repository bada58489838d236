//! The `upgrade` command: raising the cluster's version.

use clap::Args;
use lockstep_client::{Client, Upgrade};
use serde_json::json;

use super::members::unknown_outcome;
use crate::failure::Failure;
use crate::output::Output;

#[derive(Args)]
pub(crate) struct Command {
    /// Only check that every node can follow
    #[arg(long)]
    dry_run: bool,
}

impl Command {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let Upgrade { from, to, .. } = match self.dry_run {
            true => client.check_upgrade().await?,
            false => client.upgrade().await.map_err(unknown_outcome)?,
        };
        let text = match self.dry_run {
            _ if from == to => format!("The cluster has version {to} already."),
            true => {
                format!("Every node can follow from version {from} to {to}. Nothing was changed.")
            }
            false => format!("The cluster was raised from version {from} to {to}."),
        };
        let now = if self.dry_run { from } else { to };
        output.either(
            json!({ "cluster_version": now, "from": from, "to": to, "dry_run": self.dry_run }),
            text,
        )
    }
}
