//! Copying the history out, and back in.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::pin::pin;

use clap::Args;
use futures::TryStreamExt;
use lockstep_client::Client;
use serde_json::json;
use tempfile::NamedTempFile;

use crate::failure::Failure;
use crate::init::Init;
use crate::output::{Output, note};

#[derive(Args)]
pub(crate) struct Backup {
    /// The file to write, which must not exist
    file: PathBuf,
}

impl Backup {
    pub(crate) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let name = self.file.display();
        if self.file.exists() {
            return Err(Failure::Usage(format!("{name} exists already")));
        }
        let cannot_write = |error: io::Error| format!("cannot write {name}: {error}");
        let failed = |error| Failure::Unavailable(cannot_write(error));
        let folder =
            self.file.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        let mut draft =
            NamedTempFile::new_in(folder).map_err(|error| Failure::Usage(cannot_write(error)))?;

        let (mut chunks, mut bytes) = (pin!(client.backup()), 0);
        while let Some(chunk) = chunks.try_next().await? {
            draft.write_all(&chunk).map_err(failed)?;
            bytes += chunk.len();
        }
        draft.as_file().sync_all().map_err(failed)?;
        let batches = lockstep_server::check_backup(draft.path())
            .map_err(|error| Failure::Unavailable(error.to_string()))?;
        draft.persist_noclobber(&self.file).map_err(|error| failed(error.error))?;
        File::open(folder).and_then(|folder| folder.sync_all()).map_err(failed)?;

        let json = json!({ "file": name.to_string(), "batches": batches, "bytes": bytes });
        output.either(json, format_args!("wrote {name}: {batches} batches in {bytes} bytes"))
    }
}

#[derive(Args)]
pub(crate) struct Restore {
    /// A file written by `lockstep backup`
    file: PathBuf,
    #[command(flatten)]
    cluster: Init,
}

impl Restore {
    pub(crate) fn run(self, output: Output) -> Result<(), Failure> {
        if self.cluster.data_dir.is_some() {
            note("note: move each replica's `data` folder to that --data-dir before it starts");
        }
        let (paths, status) =
            lockstep_server::restore(&self.file, self.cluster.plan()?, &self.cluster.dir)?;
        note(format_args!("Restored {} entries, with digest {}.", status.applied, status.digest));
        self.cluster.finish(&paths, output)
    }
}
