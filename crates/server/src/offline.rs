//! Checking and resetting a stopped replica, and checking a backup file.

use std::io::{BufReader, Read};
use std::path::Path;
use std::sync::Arc;

use lockstep_replica::{BackupReader, Fault, NodeId, Replica, RunId, Status, Verified};
use lockstep_store::{Directory, Disk};

use crate::random::random;
use crate::register::Store;
use crate::{Config, Error, open_backup};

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
    // Another node may have been stopped only just now, or be cut off, and still read under a lease.
    replica.charter().read_lease().into_iter().for_each(std::thread::sleep);
    let status = replica.reset_cluster(random())?;
    Store::reset(&*disk)?;
    Ok(status)
}

/// Reads a whole backup file, and tells how many batches it has.
pub fn check_backup(file: &Path) -> Result<u64, Error> {
    Ok(open_backup(file)?.0.count_batches()?)
}

/// Reads a whole backup from `source`, and tells how many batches it has.
pub fn check_backup_from(source: impl Read) -> Result<u64, Error> {
    Ok(BackupReader::new(BufReader::new(source))?.0.count_batches()?)
}

fn used_directory(config: &Config) -> Result<&Path, Fault> {
    let path = &config.data_dir;
    if path.is_dir() { Ok(path) } else { Err(Fault::Blank(path.clone())) }
}
