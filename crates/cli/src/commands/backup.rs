//! The `backup` command: copying the history to a file, or adding to an archive.

mod adding;
mod target;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::thread;

use clap::{ArgGroup, Args};
use futures::{FutureExt, StreamExt, TryStreamExt};
use lockstep_client::Client;
use serde_json::json;

use self::adding::Adding;
use self::target::Target;
use crate::archive::{Location, Recipients};
use crate::failure::Failure;
use crate::output::{Output, note};
use crate::signals::stop_signal;

#[derive(Args)]
#[command(group = ArgGroup::new("place").required(true))]
pub(crate) struct Backup {
    /// The file to write, which must not exist, or - for standard output
    #[arg(group = "place", conflicts_with_all = ["follow", "texts"])]
    file: Option<PathBuf>,
    /// Add what is new to the archive at file:///FOLDER or s3://BUCKET/PREFIX
    #[arg(long, group = "place", value_name = "URL", value_parser = Location::parse)]
    to: Option<Location>,
    /// Keep the archive up to date, until a signal stops it
    #[arg(long, conflicts_with = "stale")]
    follow: bool,
    #[command(flatten)]
    recipients: Recipients,
    /// Take what one replica has, even if the cluster may have gone on without it
    #[arg(long)]
    stale: bool,
}

impl Backup {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let Some(location) = &self.to else {
            return self.write_file(&self.file.clone().unwrap_or_default(), client, output).await;
        };
        let adding = Adding::new(client, location, self.recipients)?;
        if self.follow { adding.follow().await } else { adding.catch_up(self.stale, output).await }
    }

    async fn write_file(
        &self,
        file: &Path,
        client: &Client,
        output: Output,
    ) -> Result<(), Failure> {
        let name = file.display();
        if name.to_string().contains("://") && file.parent().is_some_and(|folder| !folder.exists())
        {
            return Err(Failure::Usage(format!("to add to an archive, write --to {name}")));
        }
        let cannot_write = |error: io::Error| format!("cannot write {name}: {error}");
        let target = Target::open(file).map_err(|error| Failure::Usage(cannot_write(error)))?;
        // An interrupt is caught so that `target` is dropped, which removes an unfinished file.
        let interrupt = (!target.is_stream()).then(stop_signal).transpose()?;
        let interrupt =
            interrupt.map_or(std::future::pending().right_future(), FutureExt::left_future);
        let (batches, bytes) = tokio::select! {
            copied = self.copy(client, (&target, file)) => copied?,
            () = interrupt => return Err(Failure::Unavailable("interrupted".into())),
        };
        let is_stream = target.is_stream();
        target.finish().map_err(|error| Failure::Unavailable(cannot_write(error)))?;

        let json = json!({ "file": name.to_string(), "batches": batches, "bytes": bytes });
        let text = format!("wrote {name}: {batches} batches in {bytes} bytes");
        match is_stream {
            // Standard output may be the backup itself.
            true => note(if output.is_json { json.to_string() } else { text }),
            false => output.either(json, text)?,
        }
        Ok(())
    }

    /// Copies the backup to `target` and checks it on the way. Returns the numbers of batches and
    /// bytes.
    async fn copy(
        &self,
        client: &Client,
        (target, file): (&Target, &Path),
    ) -> Result<(u64, usize), Failure> {
        let chunks = match self.stale {
            true => client.stale_backup().left_stream(),
            false => client.backup().right_stream(),
        };
        let advise = |error: lockstep_client::Error| {
            let may_help = matches!(
                error.reason(),
                Some("CATCHING_UP" | "WAITING_FOR_MEMBERS" | "NOT_A_MEMBER")
            );
            let advice = "Ask another replica, or add --stale for whatever this one has.";
            Failure::from(error).advise_if(may_help && !self.stale, advice)
        };
        let (mut chunks, mut bytes) = (pin!(chunks.map_err(advise)), 0);
        let (from_copy, mut to_checker) = io::pipe()?;
        let checker = thread::spawn(move || lockstep_server::check_backup_from(from_copy));
        while let Some(chunk) = chunks.try_next().await? {
            // The checker closes the pipe only when it has its result, which is read below.
            if to_checker.write_all(&chunk).is_err() {
                break;
            }
            target.write(&chunk).map_err(|error| {
                Failure::Unavailable(format!("cannot write {}: {error}", file.display()))
            })?;
            bytes += chunk.len();
        }
        drop(to_checker);
        let checked = checker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        Ok((checked.map_err(|error| Failure::Unavailable(error.to_string()))?, bytes))
    }
}
