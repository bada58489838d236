//! Work on data directories that no daemon is using.

use std::fs::{self, File};
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lockstep_replica::{BackupReader, Fault, NodeId, Replica, Status, Verified};
use lockstep_store::{Directory, Disk};

use crate::daemon::random;
use crate::{Config, Error, Plan};

/// Checks a stopped replica's data, using the empty directory `scratch` for working files.
pub fn verify(config: &Config, scratch: &Path) -> Result<Verified, Error> {
    if !config.data_dir.is_dir() {
        return Err(Fault::Blank(config.data_dir.clone()).into());
    }
    let disk: Arc<dyn Disk> = Arc::new(Directory::open_read_only(&config.data_dir)?);
    match lockstep_replica::verify(&disk, &Directory::open(scratch)?, &config.settings) {
        Err(Fault::Store(lockstep_store::Error::Index(cause))) => Err(Error::Internal(format!(
            "the working files in {} failed: {cause}",
            scratch.display()
        ))),
        verdict => Ok(verdict?),
    }
}

/// Reads a whole backup file, and tells how many batches it has.
pub fn check_backup(file: &Path) -> Result<u64, Error> {
    Ok(open(file)?.count_batches()?)
}

/// Sets up the cluster of `plan` under `root`, with the backup's history at each replica. Gives
/// their configuration files, and where they stand.
pub fn restore(backup: &Path, plan: Plan, root: &Path) -> Result<(Vec<PathBuf>, Status), Error> {
    let plan = plan.following(open(backup)?.members())?;
    // The configuration files come last, so that an interrupted restore leaves nothing to start.
    let vacancies = plan.vacancies(root)?;
    let mut filled = vacancies.iter().map(|(settings, path)| {
        let disk = Arc::new(Directory::open(path)?);
        Ok(Replica::restore(disk, settings.clone(), NodeId::new(random()), open(backup)?)?)
    });
    let status = filled.try_fold(None, |_, status: Result<_, Error>| status.map(Some));
    match status
        .and_then(|status| status.ok_or_else(|| Error::Internal("a plan has no replica".into())))
    {
        Ok(status) => Ok((plan.write_files(root)?, status)),
        Err(error) => {
            vacancies.iter().for_each(|(_, path)| _ = fs::remove_dir_all(path));
            Err(error)
        }
    }
}

fn open(path: &Path) -> Result<BackupReader<BufReader<File>>, Fault> {
    let unreadable = |error: io::Error| Fault::BadBackup(format!("{}: {error}", path.display()));
    BackupReader::new(BufReader::new(File::open(path).map_err(unreadable)?))
}
