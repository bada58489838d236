//! The [`Disk`] that is a real directory.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::fs::{FallocateFlags, fallocate};
use rustix::io::{Errno, retry_on_intr};

use crate::directory_lock::{DirectoryLock, check_in_place};
use crate::disk::{failed, write_zeros};
use crate::lsm_index::LsmIndex;
use crate::{Disk, Error, File, Index, Space};

const INDEX: &str = "index";

type OnSync = Arc<dyn Fn(Duration) + Send + Sync>;

/// A real data directory, locked against other processes for as long as this value lives.
pub struct Directory {
    root: PathBuf,
    writable: bool,
    on_sync: Option<OnSync>,
    lock: DirectoryLock,
}

impl Directory {
    /// Locks the directory at `root`, making it if need be.
    pub fn open(root: &Path) -> Result<Self, Error> {
        let error = |source| Error::Io { action: "open", path: root.into(), source };
        make_folder(root).map_err(error)?;
        let directory = Self::lock(root, true)?;
        // A process that was killed may have renamed a file without making that durable.
        for folder in [root, &root.join(crate::log::FOLDER)] {
            ignore_missing(sync_folder(folder)).map_err(error)?;
        }
        Ok(directory)
    }

    /// Locks an existing directory in order to read it.
    pub fn open_read_only(root: &Path) -> Result<Self, Error> {
        Self::lock(root, false)
    }

    /// Tells `on_sync` how long each sync of a frame of the log takes.
    #[must_use]
    pub fn timing_syncs(self, on_sync: impl Fn(Duration) + Send + Sync + 'static) -> Self {
        Self { on_sync: Some(Arc::new(on_sync)), ..self }
    }

    fn lock(root: &Path, writable: bool) -> Result<Self, Error> {
        Ok(Self {
            root: root.into(),
            writable,
            on_sync: None,
            lock: DirectoryLock::new(root, writable)?,
        })
    }
}

impl Disk for Directory {
    fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        let name =
            |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into());
        ignore_missing(
            fs::read_dir(self.path(folder)).and_then(|entries| entries.map(name).collect()),
        )
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn File>> {
        let path = self.path(name);
        let file = fs::File::options().read(true).write(self.writable).open(&path)?;
        Ok(Box::new(OpenFile { file, path, on_sync: self.on_sync.clone() }))
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn File>> {
        let path = self.path(name);
        self.lock.check()?;
        make_folder(parent(&path))?;
        Ok(Box::new(OpenFile { file: fs::File::create(&path)?, path, on_sync: None }))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let (from, to) = (self.path(from), self.path(to));
        self.lock.check()?;
        make_folder(parent(&to))?;
        fs::rename(&from, &to)?;
        if parent(&from) != parent(&to) {
            sync_folder(parent(&from))?;
        }
        sync_folder(parent(&to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let path = self.path(name);
        self.lock.check()?;
        ignore_missing(fs::remove_file(&path).and_then(|()| sync_folder(parent(&path))))
    }

    fn open_index(self: Arc<Self>) -> Result<Arc<dyn Index>, Error> {
        self.check_in_place()?;
        Ok(Arc::new(LsmIndex::open(self)?))
    }

    fn remove_index(&self) -> Result<(), Error> {
        self.check_in_place()?;
        ignore_missing(fs::remove_dir_all(self.path(INDEX))).map_err(failed(self, "remove", INDEX))
    }

    fn check_in_place(&self) -> Result<(), Error> {
        self.lock.check().map_err(failed(self, "use", ""))
    }

    fn space(&self) -> Option<Space> {
        Space::at(&self.root)
    }
}

struct OpenFile {
    file: fs::File,
    path: PathBuf,
    on_sync: Option<OnSync>,
}

impl File for OpenFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, offset)
    }

    fn allocate(&self, size: u64) -> io::Result<()> {
        match retry_on_intr(|| fallocate(&self.file, FallocateFlags::empty(), 0, size)) {
            Err(Errno::OPNOTSUPP | Errno::NOSYS) => write_zeros(self, 0..size),
            other => Ok(other?),
        }
    }

    fn sync(&self) -> io::Result<()> {
        let began = Instant::now();
        self.file.sync_data()?;
        self.on_sync.iter().for_each(|on_sync| on_sync(began.elapsed()));
        // A file that has been deleted syncs without an error, and is gone at the next start.
        self.check_in_place()
    }

    fn check_in_place(&self) -> io::Result<()> {
        check_in_place(&self.file, &self.path)
    }
}

/// Makes a folder and its missing parents, durably. Only their owner has access to them.
fn make_folder(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    if parent(path) != path {
        make_folder(parent(path))?;
    }
    fs::DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    sync_folder(parent(path))
}

fn sync_folder(path: &Path) -> io::Result<()> {
    fs::File::open(path)?.sync_all()
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn ignore_missing<T: Default>(result: io::Result<T>) -> io::Result<T> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(T::default()),
        other => other,
    }
}
