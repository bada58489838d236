//! The `restore` command: making a cluster from a backup file or an archive.

use std::path::PathBuf;
use std::time::SystemTime;

use clap::Args;
use lockstep_replica::{Charter, Until};
use lockstep_server::Config;

use super::init::Init;
use super::replay::{Replayed, last_entry, replay};
use crate::archive::Identities;
use crate::failure::Failure;
use crate::output::{Output, note};
use crate::parse::times::latest;
use crate::render::text::shell_word;
use crate::render::time::rfc3339;

#[derive(Args)]
#[command(
    mut_arg("dir", |dir| dir.required(false).required_unless_present("config")),
    mut_arg("replicas", |replicas| replicas.required(false).required_unless_present("config"))
)]
pub(crate) struct Restore {
    /// A file from `lockstep backup`, - for standard input, or the URL of an archive
    #[arg(value_name = "FILE|URL")]
    source: PathBuf,
    #[command(flatten)]
    init: Option<Init>,
    /// Only fill the data directory of the node with this file, unless it has data already
    #[arg(long, value_name = "FILE", conflicts_with = "Init")]
    config: Option<PathBuf>,
    /// Stop after the entry with this index
    #[arg(long, value_name = "INDEX")]
    to_index: Option<u64>,
    /// Stop after the last entry of this time or earlier, such as 2026-11-30T17:00-05:00
    #[arg(long, value_name = "TIME", value_parser = latest, conflicts_with = "to_index")]
    to_time: Option<SystemTime>,
    #[command(flatten)]
    identities: Identities,
}

impl Restore {
    pub(super) async fn run(self, output: Output) -> Result<(), Failure> {
        let Some(init) = &self.init else { return self.fill_node(output).await };
        let plan = init.plan()?;
        let (paths, restored) =
            self.restore(|old| lockstep_server::Restore::of_cluster(plan, &init.dir, old)).await?;
        if let Some(data_dir) = &init.data_dir {
            note(format_args!(
                "Before a node starts, copy what is in its folder's `data` to {} on its host.",
                shell_word(&data_dir.display().to_string())
            ));
        }
        init.finish(&paths, Some(&restored), output)
    }

    async fn fill_node(&self, output: Output) -> Result<(), Failure> {
        let config = Config::load(&self.config.clone().unwrap_or_default())?;
        if !lockstep_server::Restore::is_needed(&config)? {
            note("The node has data already, or gets it from its peers, so nothing was restored.");
            return Ok(());
        }
        let (_, restored) =
            self.restore(|old| lockstep_server::Restore::of_node(config, old)).await?;
        if output.is_json {
            output.line(serde_json::json!({ "restored": restored }))
        } else {
            Ok(())
        }
    }

    /// Gives the paths of the new configuration files, and where the restore has stopped, as JSON.
    async fn restore(
        &self,
        begin: impl FnOnce(&Charter) -> Result<lockstep_server::Restore, lockstep_server::Error>,
    ) -> Result<(Vec<PathBuf>, serde_json::Value), Failure> {
        let by_time = self.to_time.map(|time| Until::Time(time.into()));
        let until = self.to_index.map(Until::Index).or(by_time).unwrap_or(Until::End);
        let Replayed { restore, has_reached, .. } =
            replay((&self.source, &self.identities), until, begin, Failure::Usage).await?;
        let applied = restore.applied();
        if let Some(index) = self.to_index.filter(|_| !has_reached) {
            return Err(Failure::Usage(format!(
                "the backup ends at entry {applied}, before {index}"
            )));
        }
        if let Some(time) = self.to_time.filter(|_| applied == 0) {
            return Err(Failure::Usage(format!(
                "the backup has no entry of {} or earlier",
                rfc3339(time)
            )));
        }
        let (paths, restored) = restore.finish()?;
        let (json, words) = last_entry(&restored);
        note(format_args!(
            "Restored {applied} entries, with digest {}.\n{words}",
            restored.status.digest
        ));
        if let Some(time) = self.to_time.filter(|_| !has_reached) {
            note(format_args!(
                "note: the backup ends there, so it may lack updates from before {}",
                rfc3339(time)
            ));
        }
        Ok((paths, json))
    }
}
