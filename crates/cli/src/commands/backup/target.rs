//! Where a backup is written.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use tempfile::NamedTempFile;

pub(super) enum Target {
    /// Standard output, or a pipe.
    Stream(File),
    /// A file that gets its name only when it is complete, so that even SIGKILL leaves nothing
    /// behind.
    Nameless(File, PathBuf),
    /// A file with a temporary name, for a file system that does not support nameless files.
    Draft(NamedTempFile, PathBuf),
}

impl Target {
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        let stream = match fs::metadata(path).map(|file| file.file_type()) {
            _ if matches!(path.to_str(), Some("-" | "/dev/stdout")) => {
                io::stdout().as_fd().try_clone_to_owned()?.into()
            }
            Ok(kind) if kind.is_fifo() || kind.is_char_device() => {
                File::options().write(true).open(path)?
            }
            Ok(_) => return Err(io::Error::other("it exists already")),
            Err(_) => return Self::create(path),
        };
        match stream.is_terminal() {
            true => Err(io::Error::other("it is a terminal")),
            false => Ok(Self::Stream(stream)),
        }
    }

    fn create(path: &Path) -> io::Result<Self> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let nameless =
            rustix::fs::open(folder(path), flags, Mode::RUSR | Mode::WUSR).map(File::from);
        match nameless {
            Ok(file) if proc_path(&file).exists() => Ok(Self::Nameless(file, path.into())),
            _ => Ok(Self::Draft(NamedTempFile::new_in(folder(path))?, path.into())),
        }
    }

    pub(super) fn is_stream(&self) -> bool {
        matches!(self, Self::Stream(_))
    }

    pub(super) fn write(&self, bytes: &[u8]) -> io::Result<()> {
        self.file().write_all(bytes)
    }

    /// Syncs the file, and gives it its name.
    pub(super) fn finish(self) -> io::Result<()> {
        if self.file().metadata()?.is_file() {
            self.file().sync_all()?;
        }
        let path = match self {
            Self::Stream(_) => return Ok(()),
            Self::Nameless(file, path) => {
                rustix::fs::linkat(CWD, proc_path(&file), CWD, &path, AtFlags::SYMLINK_FOLLOW)?;
                path
            }
            Self::Draft(draft, path) => draft.persist_noclobber(&path).map(|_| path)?,
        };
        File::open(folder(&path))?.sync_all()
    }

    fn file(&self) -> &File {
        match self {
            Self::Stream(file) | Self::Nameless(file, _) => file,
            Self::Draft(draft, _) => draft.as_file(),
        }
    }
}

fn proc_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."))
}
