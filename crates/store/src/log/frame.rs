//! The unit of a log write: a header with two checksums, and a body.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::Position;

pub(super) const HEADER_BYTES: usize = 16;
pub(super) const BAD_CHECKSUM: &str = "a record fails its checksum";

/// A data directory's own random number, which goes into the log's checksums. So a frame is valid
/// at one position of one log only, and no client can write a memo that passes for a frame.
#[derive(Clone, Copy, Debug)]
pub struct Salt(pub(super) u64);

impl Salt {
    /// The salt with this number.
    pub fn new(salt: u64) -> Self {
        Self(salt)
    }
}

/// One write to the log, as it is read back.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// Where it begins.
    pub position: Position,
    /// What was appended.
    pub body: Bytes,
}

/// Some bytes of a frame's body, with a checksum that lets them be read without the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Extent {
    pub(super) frame: Position,
    pub(super) offset: u32,
    pub(super) len: u32,
    pub(super) check: u64,
}

impl Extent {
    /// The extent of `bytes`, which are at `offset` in the body of the frame at `frame`.
    pub fn new(frame: Position, offset: usize, bytes: &[u8]) -> Self {
        // The log takes no frame beyond 4 GiB.
        Self { frame, offset: offset as u32, len: bytes.len() as u32, check: xxh3_64(bytes) }
    }

    /// The extent of `bytes`, which are at `offset` in this extent.
    #[must_use]
    pub fn part(&self, offset: usize, bytes: &[u8]) -> Self {
        Self::new(self.frame, self.offset as usize + offset, bytes)
    }

    /// The checksum of its bytes, which is the same in every log that has them.
    #[doc(hidden)]
    pub fn checksum(&self) -> u64 {
        self.check
    }

    /// Where its frame begins.
    pub fn frame(&self) -> Position {
        self.frame
    }
}

pub(super) struct Header {
    pub(super) len: u32,
    body_checksum: u64,
}

impl Header {
    pub(super) fn of(body: &[u8]) -> Option<Self> {
        let len = u32::try_from(body.len()).ok().filter(|&len| len > 0)?;
        Some(Self { len, body_checksum: xxh3_64(body) })
    }

    pub(super) fn encode(&self, salt: Salt, position: Position) -> [u8; HEADER_BYTES] {
        let mut bytes = [0; HEADER_BYTES];
        bytes[..4].copy_from_slice(&self.len.to_le_bytes());
        bytes[4..12].copy_from_slice(&self.body_checksum.to_le_bytes());
        let check = xxh3_64_with_seed(&bytes[..12], salt.0 ^ position.0);
        bytes[12..].copy_from_slice(&check.to_le_bytes()[..4]);
        bytes
    }

    pub(super) fn decode(bytes: &[u8], salt: Salt, position: Position) -> Option<Self> {
        let (len, rest) = bytes.split_first_chunk()?;
        let body_checksum = u64::from_le_bytes(*rest.first_chunk()?);
        let header = Self { len: u32::from_le_bytes(*len), body_checksum };
        (header.len > 0 && header.encode(salt, position) == bytes).then_some(header)
    }

    pub(super) fn matches(&self, body: &[u8]) -> bool {
        xxh3_64(body) == self.body_checksum
    }
}

/// Gives the bytes after the first frame in `bytes`, if that frame is intact and belongs at
/// `position`.
pub(super) fn skip(bytes: &[u8], salt: Salt, position: Position) -> Option<&[u8]> {
    let (header, rest) = bytes.split_at_checked(HEADER_BYTES)?;
    let header = Header::decode(header, salt, position)?;
    let (body, rest) = rest.split_at_checked(header.len as usize)?;
    header.matches(body).then_some(rest)
}
