//! The traits through which all I/O goes, and the operations that are built on them.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::{Error, Index};

/// Zeros are written in pieces of this size. After larger writes, the kernel would cache the file in
/// larger pieces, and a small overwrite would then make a whole such piece dirty.
const ZEROS: [u8; 16 << 10] = [0; _];

/// A data directory. Names are relative to it, with `/` between their parts.
pub trait Disk: Send + Sync {
    /// The full path of `name`, for use in messages.
    fn path(&self, name: &str) -> PathBuf;

    /// The names of what is directly in `folder`, in any order; none if there is no such folder.
    fn list(&self, folder: &str) -> io::Result<Vec<String>>;

    /// Opens a file that exists.
    fn open(&self, name: &str) -> io::Result<Box<dyn File>>;

    /// Makes an empty file, and any folder that it needs.
    fn create(&self, name: &str) -> io::Result<Box<dyn File>>;

    /// Moves a file in one step, replacing any file with the new name. Durable once it returns.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;

    /// Removes a file, if it exists. Durable once it returns.
    fn remove(&self, name: &str) -> io::Result<()>;

    /// Opens the index, making an empty one if there is none.
    fn open_index(self: Arc<Self>) -> Result<Arc<dyn Index>, Error>;

    /// Removes the index, which must not be open.
    fn remove_index(&self) -> Result<(), Error>;

    /// Checks that the directory has not been deleted, moved or replaced since it was opened.
    fn check_in_place(&self) -> Result<(), Error> {
        Ok(())
    }

    /// How much room its file system has, if that is known.
    fn space(&self) -> Option<Space> {
        None
    }
}

/// The room on a file system, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Space {
    /// What a user other than root may still write.
    pub free: u64,
    /// Its whole size.
    pub size: u64,
}

impl Space {
    /// A file system of this `size`, of which so much is `free`.
    pub fn new(free: u64, size: u64) -> Self {
        Self { free, size }
    }

    /// That of the file system which has `path`. Some give their size as zero.
    pub(crate) fn at(path: &Path) -> Option<Self> {
        let found = rustix::fs::statvfs(path).ok().filter(|found| found.f_blocks > 0)?;
        let [free, size] =
            [found.f_bavail, found.f_blocks].map(|it| it.saturating_mul(found.f_frsize));
        Some(Self { free, size })
    }
}

/// An open file.
pub trait File: Send {
    /// Its length in bytes.
    fn size(&self) -> io::Result<u64>;

    /// Fills all of `buffer`.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// Writes all of `bytes`. A power cut may lose any part of them until the next sync.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Makes an empty file read as `size` zeros, and sets room aside for them.
    fn allocate(&self, size: u64) -> io::Result<()>;

    /// Makes every earlier write durable.
    fn sync(&self) -> io::Result<()>;

    /// Checks that the file has not been deleted, moved or replaced since it was opened.
    fn check_in_place(&self) -> io::Result<()> {
        Ok(())
    }
}

/// Turns an I/O error into one that says what was being done to which file.
pub(crate) fn failed<'a>(
    disk: &'a dyn Disk,
    action: &'static str,
    name: &'a str,
) -> impl FnOnce(io::Error) -> Error + 'a {
    move |source| Error::Io { action, path: disk.path(name), source }
}

/// Replaces the file `name` with what `fill` writes. After a crash, the file has either all of its
/// new contents or its old ones.
pub(crate) fn replace(
    disk: &dyn Disk,
    name: &str,
    fill: impl FnOnce(&dyn File) -> io::Result<()>,
) -> Result<(), Error> {
    let draft = format!("{name}.new");
    let write = || {
        let file = disk.create(&draft)?;
        fill(&*file)?;
        file.sync()?;
        disk.rename(&draft, name)
    };
    write().map_err(|error| {
        // On a full disk, the draft would keep the last free space occupied.
        let _ = disk.remove(&draft);
        failed(disk, "write", name)(error)
    })
}

/// Removes each file of `folder` that is not wanted, including any that a crash left behind.
pub(crate) fn remove_all_but(
    disk: &dyn Disk,
    folder: &str,
    is_wanted: impl Fn(&str) -> bool,
) -> Result<(), Error> {
    let names = disk.list(folder).map_err(failed(disk, "list", folder))?;
    let names = names.iter().map(|name| format!("{folder}/{name}"));
    names
        .filter(|name| !is_wanted(name))
        .try_for_each(|name| disk.remove(&name).map_err(failed(disk, "remove", &name)))
}

pub(crate) fn write_zeros(file: &dyn File, span: Range<u64>) -> io::Result<()> {
    let piece = |offset: u64| &ZEROS[..ZEROS.len().min((span.end - offset) as usize)];
    span.clone().step_by(ZEROS.len()).try_for_each(|offset| file.write_at(offset, piece(offset)))
}

/// Reads a whole file.
pub(crate) fn read_all(file: &dyn File) -> io::Result<Vec<u8>> {
    let size = usize::try_from(file.size()?).map_err(io::Error::other)?;
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(size)?;
    bytes.resize(size, 0);
    file.read_at(0, &mut bytes)?;
    Ok(bytes)
}
