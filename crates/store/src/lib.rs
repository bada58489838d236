//! A replica's files. `docs/format.md` gives the bytes.
//!
//! - The [`Log`] is the source of truth. A frame is appended whole and synced before the next one is
//!   begun, so only the last frame can be torn.
//! - A [`sealed`] file is small, and is replaced in one step.
//! - An [`Index`] holds the [`Ids`] and some sorted tables. It can always be rebuilt from the log.
//! - A `tree` holds the ledger's accounts and holds, and another the index's statement lines. They can be rebuilt from the log too.
//!
//! Every byte that is read has been checked against a checksum. All I/O goes through [`Disk`], so
//! that a simulator can fail any write. Only the caller knows what the bytes mean.

mod directory;
mod directory_lock;
mod disk;
mod error;
mod filter;
mod id_key;
mod ids;
mod index;
mod log;
mod lsm_index;
mod position;
pub mod sealed;
mod sorted_rows;
#[doc(hidden)]
pub mod tree;

pub use directory::Directory;
pub use disk::{Disk, File, Space};
pub use error::{Damage, Error};
pub use id_key::{Fingerprint, IdRow, Rank};
pub use ids::Ids;
pub use index::{Index, Row, Table};
pub use log::{Extent, Frame, Log, Salt, Scan};
pub use position::Position;
#[doc(hidden)]
pub use sorted_rows::SortedRows;

/// The first format version. A file keeps it until its content needs a later one, so that release
/// 0.1.0 can read the file.
pub const FORMAT_VERSION: u32 = 1;
/// The newest format version that this release reads.
pub const NEWEST_FORMAT_VERSION: u32 = 2;
