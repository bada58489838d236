//! Work on data directories that no daemon is using.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lockstep_replica::{BackupReader, Fault, NodeId, Replica, RunId, Status, Verified};
use lockstep_store::{Directory, Disk};

use crate::random::random;
use crate::register::Store;
use crate::{Config, Error, Plan};

/// Checks a stopped replica's data, using the empty directory `scratch` for working files.
pub fn verify(config: &Config, scratch: &Path) -> Result<Verified, Error> {
    let disk: Arc<dyn Disk> = Arc::new(Directory::open_read_only(used_directory(config)?)?);
    Store::verify(&*disk)?;
    match lockstep_replica::verify(&disk, Arc::new(Directory::open(scratch)?), &config.settings) {
        Err(Fault::Store(lockstep_store::Error::Index(cause))) => Err(Error::Internal(format!(
            "the working files in {} failed: {cause}",
            scratch.display()
        ))),
        result => Ok(result?),
    }
}

/// Makes a stopped replica the only node of its cluster, with the history that it has.
pub fn reset(config: &Config) -> Result<Status, Error> {
    let disk: Arc<dyn Disk> = Arc::new(Directory::open(used_directory(config)?)?);
    let (run, fresh) = (RunId::new(random()), NodeId::new(random()));
    let replica = Replica::open(disk.clone(), config.settings.clone(), run, fresh)?;
    // Opening the store writes the old lineage into its file. So the old votes are dropped at the
    // next start, even if the reset is cut short.
    let _ = Store::open(disk.clone(), &replica);
    let status = replica.reset_cluster(random())?;
    Store::reset(&*disk)?;
    Ok(status)
}

/// Reads a whole backup file, and tells how many batches it has.
pub fn check_backup(file: &Path) -> Result<u64, Error> {
    check_backup_from(open(file)?)
}

/// Reads a whole backup from `source`, and tells how many batches it has.
pub fn check_backup_from(source: impl Read) -> Result<u64, Error> {
    Ok(BackupReader::new(BufReader::new(source))?.0.count_batches()?)
}

/// Sets up the cluster of `plan` under `root`, with the backup's history at each replica. Gives
/// the paths of the configuration files, and the status of the first site. `backup` may be a
/// pipe, or `-` for standard input.
pub fn restore(backup: &Path, plan: Plan, root: &Path) -> Result<(Vec<PathBuf>, Status), Error> {
    let file = rereadable(backup)?;
    let from_start = || {
        (&file).rewind().map(|()| BufReader::new(&file)).map_err(|error| unreadable(backup, &error))
    };
    let plan = plan.restored_from(&BackupReader::new(from_start()?)?.1)?;
    // The configuration files come last, so that an interrupted restore leaves nothing to start.
    let vacancies = plan.vacancies(root)?;
    let mut filled = vacancies.iter().map(|(settings, path)| {
        let disk = Arc::new(Directory::open(path)?);
        Ok(Replica::restore(disk, settings.clone(), NodeId::new(random()), from_start()?)?)
    });
    let status = filled.try_fold(None, |first: Option<Status>, status: Result<_, Error>| {
        status.map(|status| first.or(Some(status)))
    });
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

fn used_directory(config: &Config) -> Result<&Path, Fault> {
    let path = &config.data_dir;
    if path.is_dir() { Ok(path) } else { Err(Fault::Blank(path.clone())) }
}

/// Opens the backup as a file that can be read again. Each replica reads the backup from its start,
/// so a backup on a pipe is first copied to a temporary file.
fn rereadable(path: &Path) -> Result<File, Fault> {
    let mut source: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(io::stdin().lock()),
        _ if path.is_file() => return open(path),
        _ => Box::new(open(path)?),
    };
    let copy = tempfile::tempfile().and_then(|mut it| io::copy(&mut source, &mut it).map(|_| it));
    copy.map_err(|error| {
        Fault::BadBackup(format!(
            "cannot copy {} to the temporary directory: {error}",
            path.display()
        ))
    })
}

fn open(path: &Path) -> Result<File, Fault> {
    File::open(path).map_err(|error| unreadable(path, &error))
}

fn unreadable(path: &Path, error: &io::Error) -> Fault {
    Fault::BadBackup(format!("{}: {error}", path.display()))
}
