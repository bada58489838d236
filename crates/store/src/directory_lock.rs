//! Keeping other processes out of a data directory, and noticing if it is taken away.

use std::fs::{File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Dev, StatxFlags, makedev, statat, statx};
use rustix::io::Errno;

use crate::Error;
use crate::lsm_index::LOCK_FILE as INDEX_LOCK_FILE;

const LOCK_FILE: &str = "lock";

/// The locks on a data directory.
///
/// On NFS, a lock on a directory does not keep another host out, but a lock on a file does. Release
/// 0.1.0 locks only the directory and a file of the index, so those are checked too.
pub(crate) struct DirectoryLock {
    root: PathBuf,
    _directory: File,
    /// The file `lock`. It is `None` if the file is missing and the directory is only being read.
    file: Option<File>,
}

impl DirectoryLock {
    pub(crate) fn new(root: &Path, writable: bool) -> Result<Self, Error> {
        let lock = || {
            let directory = File::open(root).map_err(TryLockError::Error)?;
            directory.try_lock()?;
            let file = lock_file(&root.join(LOCK_FILE), writable, writable)?;
            drop(lock_file(&root.join(INDEX_LOCK_FILE), writable, false)?);
            Ok(Self { root: root.into(), _directory: directory, file })
        };
        lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::InUse(root.into()),
            TryLockError::Error(source) => Error::Io { action: "lock", path: root.into(), source },
        })
    }

    /// Checks that the directory at this path is still the one that was locked.
    pub(crate) fn check(&self) -> io::Result<()> {
        self.file.as_ref().map_or(Ok(()), |file| check_in_place(file, &self.root.join(LOCK_FILE)))
    }
}

/// Opens and locks a file, or gives `None` if there is no such file. A reader takes a shared lock,
/// because on NFS only a writer can have an exclusive one.
fn lock_file(path: &Path, writable: bool, create: bool) -> Result<Option<File>, TryLockError> {
    let mut options = File::options();
    let file = match options.read(true).write(writable).create(create).truncate(false).open(path) {
        Ok(file) => file,
        Err(error) if !create && !path.is_file() && error.kind() != ErrorKind::PermissionDenied => {
            return Ok(None);
        }
        Err(error) => return Err(TryLockError::Error(error)),
    };
    if writable { file.try_lock() } else { file.try_lock_shared() }.map(|()| Some(file))
}

/// Checks that `path` still leads to `file`.
pub(crate) fn check_in_place(file: &File, path: &Path) -> io::Result<()> {
    match identity(CWD, path, AtFlags::empty()) {
        Ok(named) if named == identity(file.as_fd(), Path::new(""), AtFlags::EMPTY_PATH)? => Ok(()),
        Err(error) if error != Errno::NOENT => Err(error.into()),
        _ => Err(io::Error::other("it was deleted, moved or replaced while in use")),
    }
}

/// A file's device and inode. Asking for its number of links too makes NFS check with its server.
///
/// This does not ask for the file's times. Once those have been read, Linux changes them at the next write, and the
/// sync of that write may then have to store the inode too.
fn identity(folder: BorrowedFd, path: &Path, flags: AtFlags) -> Result<(Dev, u64), Errno> {
    match statx(folder, path, flags, StatxFlags::INO | StatxFlags::NLINK) {
        Ok(it) => Ok((makedev(it.stx_dev_major, it.stx_dev_minor), it.stx_ino)),
        Err(Errno::NOSYS) => statat(folder, path, flags).map(|it| (it.st_dev, it.st_ino)),
        Err(error) => Err(error),
    }
}
