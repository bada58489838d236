//! Checking a stopped replica's data, or a backup.

use std::path::{Path, PathBuf};

use clap::Args;
use lockstep_replica::Until;
use lockstep_server::{Config, Restore};
use serde_json::json;

use super::replay::{Replayed, last_entry, replay};
use crate::archive::Identities;
use crate::failure::Failure;
use crate::output::Output;
use crate::render::text::counted;

#[derive(Args)]
pub(crate) struct Verify {
    /// The configuration file of a stopped node
    #[arg(long, value_name = "FILE", env = "LOCKSTEP_CONFIG", required_unless_present = "backup")]
    config: Option<PathBuf>,
    /// Replay this backup file or archive instead
    #[arg(long, value_name = "FILE|URL")]
    backup: Option<PathBuf>,
    #[command(flatten)]
    identities: Identities,
}

impl Verify {
    pub(super) async fn run(self, output: Output) -> Result<(), Failure> {
        match &self.backup {
            Some(source) => self.check_backup(source, output).await,
            None => Self::check_node(&Config::load(&self.config.unwrap_or_default())?, output),
        }
    }

    async fn check_backup(&self, source: &Path, output: Output) -> Result<(), Failure> {
        let scratch = scratch_folder()?;
        let begin = |old: &_| Restore::on_trial(scratch.path(), old);
        let Replayed { restore, parts, .. } =
            replay((source, &self.identities), Until::End, begin, Failure::Refused).await?;
        let (_, found) = restore.finish()?;
        let (mut json, last) = last_entry(&found);
        (json["accounts"], json["parts"]) = (found.accounts.into(), parts.into());
        let (entries, accounts, digest) =
            (found.status.applied, found.accounts, found.status.digest);
        let parts = parts.map(|parts| format!(", {}", counted(parts, "part"))).unwrap_or_default();
        output.either(
            json,
            format_args!(
                "sound: {entries} entries, {accounts} accounts{parts}\ndigest {digest}\n{last}"
            ),
        )
    }

    fn check_node(config: &Config, output: Output) -> Result<(), Failure> {
        let scratch = scratch_folder()?;
        let found = lockstep_server::verify(config, scratch.path()).map_err(|error| {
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

fn scratch_folder() -> Result<tempfile::TempDir, Failure> {
    tempfile::tempdir().map_err(|error| Failure::Unavailable(format!("cannot use TMPDIR: {error}")))
}
