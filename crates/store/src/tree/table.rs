//! A table's file: its *sections*, and then the list of them.
//!
//! A section has some blocks of rows, and then its index: the list of those blocks, and a Bloom filter
//! of their keys. Each list has the checksums of what it lists, and the manifest has the checksum of
//! the list of sections. So a wrong byte is noticed, and so is a sound file in the wrong place.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use crate::disk::failed;
use crate::error::{as_index_damage, wrong};
use crate::filter::Filter;
use crate::{Disk, Error, File, Fingerprint};

/// Where a tree's tables are. Each file is named for its table's number.
pub(super) struct Folder {
    pub(super) disk: Arc<dyn Disk>,
    pub(super) name: &'static str,
}

/// What the manifest says of a table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct TableInfo {
    pub(super) serial: u64,
    pub(super) first_key: Vec<u8>,
    pub(super) last_key: Vec<u8>,
    /// The size of all its blocks together.
    pub(super) block_bytes: u64,
    /// The list of its sections, with which the file ends.
    pub(super) sections: Span,
}

/// Some bytes of a table's file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Span {
    pub(super) offset: u64,
    pub(super) len: u32,
    checksum: u64,
}

/// A table's sections, or a section's blocks, each with its last key.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct List {
    pub(super) spans: Vec<Span>,
    key_ends: Vec<u32>,
    keys: Vec<u8>,
}

/// The index of one section.
pub(super) struct Section {
    pub(super) blocks: List,
    pub(super) filter: Filter,
}

impl Folder {
    pub(super) fn file(&self, serial: u64) -> String {
        format!("{}/{serial}", self.name)
    }
}

impl TableInfo {
    /// Opens the file, and checks its size.
    pub(super) fn open(&self, folder: &Folder) -> Result<Box<dyn File>, Error> {
        let open = || {
            let file = folder.disk.open(&folder.file(self.serial))?;
            let is_whole = file.size()? == self.sections.end();
            if is_whole { Ok(file) } else { Err(wrong("its size")) }
        };
        open().map_err(|error| self.unreadable(folder, error))
    }

    pub(super) fn unreadable(&self, folder: &Folder, source: io::Error) -> Error {
        as_index_damage(failed(&*folder.disk, "read", &folder.file(self.serial))(source))
    }
}

impl Span {
    pub(super) fn of(offset: u64, bytes: &[u8]) -> Self {
        Self { offset, len: bytes.len() as u32, checksum: xxh3_64(bytes) }
    }

    fn end(&self) -> u64 {
        self.offset.saturating_add(self.len.into())
    }
}

/// Reads and checks `spans`, which must follow one another in the file.
pub(super) fn read(file: &dyn File, spans: &[Span], bytes: &mut Vec<u8>) -> io::Result<()> {
    bytes.resize(spans.iter().map(|span| span.len as usize).sum(), 0);
    file.read_at(spans.first().map_or(0, |first| first.offset), bytes)?;
    let mut rest = &bytes[..];
    for span in spans {
        let part;
        (part, rest) = rest.split_at(span.len as usize);
        if xxh3_64(part) != span.checksum {
            return Err(wrong(&format!("the checksum at offset {}", span.offset)));
        }
    }
    Ok(())
}

impl List {
    pub(super) fn push(&mut self, span: Span, last_key: &[u8]) {
        self.spans.push(span);
        self.keys.extend_from_slice(last_key);
        self.key_ends.push(self.keys.len() as u32);
    }

    pub(super) fn last_key(&self, place: usize) -> &[u8] {
        let start = place.checked_sub(1).map_or(0, |before| self.key_ends[before]);
        &self.keys[start as usize..self.key_ends[place] as usize]
    }

    /// The first place whose last key is not below `key`, or else the length of the list.
    pub(super) fn place_of(&self, key: &[u8]) -> usize {
        let Range { mut start, mut end } = 0..self.spans.len();
        while start < end {
            let middle = start.midpoint(end);
            if self.last_key(middle) < key { start = middle + 1 } else { end = middle }
        }
        start
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("stored types always encode")
    }

    /// Reads a list, and gives the bytes that follow it.
    pub(super) fn decode(bytes: &[u8]) -> io::Result<(Self, &[u8])> {
        let is_sound = |(list, _): &(Self, _)| {
            list.spans.len() == list.key_ends.len()
                && list.key_ends.is_sorted()
                && list.key_ends.last().is_some_and(|&end| end as usize == list.keys.len())
        };
        postcard::take_from_bytes(bytes).ok().filter(is_sound).ok_or_else(|| wrong("a list"))
    }
}

impl Section {
    pub(super) fn encode(&self) -> Vec<u8> {
        [self.blocks.encode(), self.filter.encode()].concat()
    }

    pub(super) fn decode(bytes: &[u8]) -> io::Result<Self> {
        match List::decode(bytes)? {
            (_, filter) if (filter.len() as u64) < Filter::size(1) => Err(wrong("a filter")),
            (blocks, filter) => Ok(Self { blocks, filter: Filter::decode(filter) }),
        }
    }
}

/// What stands for `key` in a filter.
pub(super) fn fingerprint(key: &[u8]) -> Fingerprint {
    Fingerprint::new(xxh3_128(key).to_le_bytes())
}
