//! The flags that give a fencing token to the updates of a command.

use clap::Args;
use lockstep_client::{Client, Fence};

use crate::failure::Failure;

/// The fencing token of a command that submits updates.
#[derive(Args)]
pub(crate) struct FenceOptions {
    /// Take effect only while this grant of a lock lasts. `lockstep lock` sets the variable
    #[arg(long, value_name = "TOKEN", env = "LOCKSTEP_FENCE")]
    pub(crate) fence: Option<Fence>,
    /// The history in which the token was granted. Another may have granted the same to someone else
    #[arg(long, hide = true, env = "LOCKSTEP_FENCE_CLUSTER")]
    fence_cluster: Option<String>,
}

impl FenceOptions {
    /// Makes `client` accept answers only from the cluster history that granted the token.
    pub(crate) fn pin_history(&self, client: Client) -> Result<Client, Failure> {
        let Some(history) = self.fence.and(self.fence_cluster.as_ref()) else { return Ok(client) };
        let id = history.split('/').next();
        match client.cluster() {
            Some(given) if given != *history && Some(&*given) != id => {
                Err(Failure::Usage(format!(
                    "the fencing token is of cluster {history}, but this command is for {given}"
                )))
            }
            _ => Ok(client.with_cluster(history)?),
        }
    }
}
