//! Small files that are checksummed, versioned, and replaced whole.
//!
//! The bytes around the value have the same layout in every version, so any release can tell a
//! newer file from a damaged one.

use std::io::ErrorKind;

use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

use crate::disk::{failed, read_all, replace};
use crate::{Disk, Error, FORMAT_VERSION, NEWEST_FORMAT_VERSION};

const MAGIC: &[u8; 8] = b"LOCKSTEP";

/// The bytes of a file that holds `value`, in the first format version.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    encode_as(FORMAT_VERSION, value)
}

/// The bytes of a file that holds `value`, which only a release that knows `version` reads.
pub fn encode_as(version: u32, value: &impl Serialize) -> Vec<u8> {
    let start = [&MAGIC[..], &version.to_le_bytes()].concat();
    let mut bytes = postcard::to_extend(value, start).expect("stored types always encode");
    bytes.extend(xxh3_64(&bytes).to_le_bytes());
    bytes
}

/// The value in bytes from [`encode`], unless they are damaged or of an unknown version.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let is_known = |&(version, _): &(u32, _)| version <= NEWEST_FORMAT_VERSION;
    postcard::from_bytes(unseal(bytes).filter(is_known)?.1).ok()
}

/// The format version of bytes from [`encode`], unless they are damaged.
pub fn version(bytes: &[u8]) -> Option<u32> {
    Some(unseal(bytes)?.0)
}

/// Replaces the file `name` with bytes from [`encode`], durably.
pub fn write(disk: &dyn Disk, name: &str, encoded: &[u8]) -> Result<(), Error> {
    replace(disk, name, |file| file.write_at(0, encoded))
}

/// Reads the file `name`, if there is one. Its value must have one layout in all known versions.
pub fn read<T: DeserializeOwned>(disk: &dyn Disk, name: &str) -> Result<Option<T>, Error> {
    read_with(disk, name, |_, body| postcard::from_bytes(body).ok())
}

/// Reads the file `name`, if there is one. `decode` is given its version and the bytes of its value.
pub fn read_with<T>(
    disk: &dyn Disk,
    name: &str,
    decode: impl FnOnce(u32, &[u8]) -> Option<T>,
) -> Result<Option<T>, Error> {
    let bytes = match disk.open(name).and_then(|file| read_all(&*file)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        other => other.map_err(failed(disk, "read", name))?,
    };
    let damaged = || Error::Unsealed(disk.path(name));
    match unseal(&bytes).ok_or_else(damaged)? {
        (version @ ..=NEWEST_FORMAT_VERSION, body) => {
            decode(version, body).map(Some).ok_or_else(damaged)
        }
        (version, _) => Err(Error::NewerFormat { path: disk.path(name), version }),
    }
}

/// Removes the file `name`, if there is one, durably.
pub fn remove(disk: &dyn Disk, name: &str) -> Result<(), Error> {
    disk.remove(name).map_err(failed(disk, "remove", name))
}

fn unseal(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let (content, check) = bytes.split_last_chunk()?;
    let (version, body) = content.strip_prefix(MAGIC)?.split_first_chunk()?;
    let version = u32::from_le_bytes(*version);
    (xxh3_64(content) == u64::from_le_bytes(*check) && version > 0).then_some((version, body))
}
