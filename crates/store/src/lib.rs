//! A replica's files. `docs/format.md` gives the bytes.
//!
//! - The [`Log`] is the truth. A frame is appended whole and synced before the next one is begun,
//!   so only the last can be torn.
//! - A [`sealed`] file is small, and is replaced in one step.
//! - An [`Index`] holds the [`Ids`] and some sorted tables. It can always be rebuilt from the log.
//!
//! Every byte that is read has been checked against a checksum. All I/O goes through [`Disk`], so
//! that a simulator can fail any write. What the bytes mean is the caller's business.

mod claim;
mod directory;
mod disk;
mod error;
mod ids;
mod index;
mod log;
pub mod sealed;

pub use directory::Directory;
pub use disk::{Disk, File};
pub use error::{Damage, Error};
pub use ids::{Fingerprint, IdRow, Ids, Rank};
pub use index::{Index, Row, Table};
pub use log::{Extent, Frame, Log, Position, Salt, Scan};

/// The version of everything in a data directory.
pub const FORMAT_VERSION: u32 = 1;
