//! The backup file: a header, and then items, each with its length and a checksum.

use lockstep_clock::Vector;
use lockstep_order::Batch;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::charter::Charter;
use super::codec::{self, Undecodable};
use super::record::Mark;
use super::version::Version;

pub(crate) const MAGIC: &[u8; 8] = b"LOCKSBAK";
pub(crate) const MAX_ITEM_BYTES: u32 = 16 << 20;

#[derive(Serialize, Deserialize)]
pub(crate) enum Item {
    /// The epochs and the replicas that the batches name.
    Start(Charter),
    Batch(Batch),
    /// How far the replica had applied.
    End(Mark),
    /// From version 2 on: the next cuts of the charter's archive. They come before the batches.
    Cuts(Vec<Vector>),
}

/// The start of a backup of a cluster that has this version.
pub(crate) fn header(version: Version) -> Vec<u8> {
    [&MAGIC[..], &version.get().to_le_bytes()].concat()
}

impl Item {
    /// Appends the item with this `number`, counted from 0. The number seeds the checksum, so an
    /// item that is out of place fails it.
    pub(crate) fn put(&self, file: &mut Vec<u8>, number: u64) {
        let body = codec::encode(self);
        file.extend((body.len() as u32).to_le_bytes());
        file.extend(xxh3_64_with_seed(&body, number).to_le_bytes());
        file.extend(body);
    }

    /// Reads the item with this `number`.
    pub(crate) fn decode(body: &[u8], checksum: u64, number: u64) -> Result<Self, Undecodable> {
        if xxh3_64_with_seed(body, number) != checksum {
            return Err(Undecodable::Damaged);
        }
        postcard::from_bytes(body).map_err(|_| Undecodable::Unknown)
    }
}
