//! Checking a stopped replica's data.

use clap::Args;
use serde_json::json;

use crate::failure::Failure;
use crate::options::ConfigFile;
use crate::output::Output;

#[derive(Args)]
pub(crate) struct Verify {
    #[command(flatten)]
    config: ConfigFile,
}

impl Verify {
    pub(super) fn run(self, output: Output) -> Result<(), Failure> {
        let scratch = tempfile::tempdir()?;
        let found =
            lockstep_server::verify(&self.config.load()?, scratch.path()).map_err(|error| {
                if error.is_repairable() {
                    Failure::Refused(format!(
                        "{error}\nStarting the replica repairs this, if a peer has what is missing."
                    ))
                } else {
                    error.into()
                }
            })?;
        let json = json!({
            "applied": found.applied,
            "digest": found.digest.to_string(),
            "accounts": found.accounts,
            "queued_batches": found.queued,
            "log_bytes": found.log_bytes,
        });
        let (entries, accounts, queued) = (found.applied, found.accounts, found.queued);
        output.either(
            json,
            format_args!(
                "sound: {entries} entries, {accounts} accounts, {queued} batches queued\ndigest {}",
                found.digest
            ),
        )
    }
}
