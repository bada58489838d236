//! The ways in which reading or writing a data directory can fail.

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use crate::{NEWEST_FORMAT_VERSION, Position};

/// Why a file could not be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused.
    #[error("cannot {action} {}: {source}", path.display())]
    Io {
        /// What was tried, as a verb.
        action: &'static str,
        /// The file or folder on which it was tried.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// Another process has locked the data directory.
    #[error("{} is in use by another lockstep process", .0.display())]
    InUse(PathBuf),
    /// A later release wrote the file.
    #[error(
        "{} has format version {version}, but this release reads only up to \
         {NEWEST_FORMAT_VERSION}; run the release that wrote it, or a later one",
        path.display()
    )]
    NewerFormat {
        /// The file.
        path: PathBuf,
        /// Its version.
        version: u32,
    },
    /// A sealed file fails its checksum.
    #[error("{} is damaged", .0.display())]
    Unsealed(PathBuf),
    /// Part of the log is wrong or missing.
    #[error(transparent)]
    Log(#[from] Damage),
    /// The index cannot be trusted.
    #[error("the index is damaged: {0}")]
    Index(String),
}

/// The first place at which the log cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{file} is damaged at offset {offset}: {cause}")]
#[non_exhaustive]
pub struct Damage {
    /// The segment file.
    pub file: String,
    /// The offset in that file.
    pub offset: u64,
    /// Where the last good frame ends.
    pub position: Position,
    /// What is wrong there.
    pub cause: String,
}

/// The error for a part of an index's file that fails its check.
pub(crate) fn wrong(what: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("{what} is wrong"))
}

/// Turns the error for a missing, short, wrong or unreadable file into [`Error::Index`], which tells
/// the caller to rebuild the index.
pub(crate) fn as_index_damage(error: Error) -> Error {
    use ErrorKind::{InvalidData, NotFound, UnexpectedEof};
    let is_damage = match &error {
        Error::Io { source, .. } => {
            matches!(source.kind(), NotFound | UnexpectedEof | InvalidData)
                || Errno::from_io_error(source) == Some(Errno::IO)
        }
        other => matches!(other, Error::Unsealed(_)),
    };
    if is_damage { Error::Index(error.to_string()) } else { error }
}
