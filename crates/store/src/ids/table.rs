//! A table of ids: one file with pages of sorted rows, followed by their Bloom filter.
//!
//! Each key has a *home* page, which follows from its value, so the file needs no index. If a row's
//! home is full, the row goes on the next page that has room.

use std::io;
use std::ops::ControlFlow;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::trie_node::{MAX_DEPTH, TrieNode};
use crate::disk::failed;
use crate::error::{as_index_damage, wrong};
use crate::filter::{Block, Filter};
use crate::{Disk, Error, Fingerprint, IdRow, Rank};

pub(super) const FOLDER: &str = "index/ids";
const PAGE_BYTES: usize = 4096;
/// The size of each write. A buffer of this size stays in the processor's cache.
const WRITE_BYTES: usize = 64 * PAGE_BYTES;
/// A page's header has a checksum of the rest of the page, and the number of its rows.
const HEADER_BYTES: usize = 16;
const ROW_BYTES: usize = 24;
const PAGE_ROWS: usize = (PAGE_BYTES - HEADER_BYTES) / ROW_BYTES;
/// How many rows have one page as their home, on average.
const HOME_ROWS: u64 = 160;
/// Deeper tables leave their filters on disk. That bounds the memory for filters at about 80 MiB.
const MAX_FILTERED_DEPTH: u8 = 3;

type Row = [u8; ROW_BYTES];

/// What the manifest says of a table.
#[derive(Serialize, Deserialize)]
pub(super) struct TableInfo {
    pub(super) serial: u64,
    pub(super) node: TrieNode,
    pub(super) rows: u64,
    pages: u64,
    highest: Vec<u8>,
    /// The filter's checksum, which also seeds the checksums of the pages.
    checksum: u64,
}

impl TableInfo {
    pub(super) fn name(&self) -> String {
        format!("{FOLDER}/{}", self.serial)
    }

    pub(super) fn highest(&self) -> Rank<'_> {
        Rank::of_bytes(&self.highest)
    }

    fn filter_start(&self) -> u64 {
        self.pages.saturating_mul(PAGE_BYTES as u64)
    }

    fn home(&self, key: Fingerprint) -> u64 {
        self.node.spread(key).part(self.rows.div_ceil(HOME_ROWS))
    }

    fn page_checksum(&self, number: u64, content: &[u8]) -> [u8; 8] {
        xxh3_64_with_seed(content, self.checksum ^ number).to_le_bytes()
    }

    fn unreadable(&self, disk: &dyn Disk, source: io::Error) -> Error {
        as_index_damage(failed(disk, "read", &self.name())(source))
    }
}

pub(super) struct IdTable {
    pub(super) info: TableInfo,
    /// It is read from the file when it is first needed.
    filter: OnceLock<Filter>,
}

impl IdTable {
    /// Adds one to `serial`, and writes and syncs a table under that number. `rows` must be sorted,
    /// not empty, and all in the range of `node`.
    pub(super) fn write(
        disk: &dyn Disk,
        serial: &mut u64,
        node: TrieNode,
        (mut rows, highest): (&[IdRow], Rank),
        progress: &dyn Fn(),
    ) -> Result<Self, Error> {
        *serial += 1;
        progress();
        let filter = Filter::of(rows.iter().map(|&(key, _)| node.spread(key)));
        let (encoded, count, highest) =
            (filter.encode(), rows.len() as u64, highest.bytes.to_vec());
        let checksum = xxh3_64(&encoded);
        let mut info =
            TableInfo { serial: *serial, node, rows: count, pages: 0, highest, checksum };
        let name = info.name();
        let mut write = || {
            let (file, mut bytes, mut offset) = (disk.create(&name)?, Vec::new(), 0);
            while !rows.is_empty() {
                let fitting = &rows[..rows.len().min(PAGE_ROWS)];
                let due = fitting.partition_point(|&(key, _)| info.home(key) <= info.pages);
                bytes.extend_from_slice(&page(&info, &rows[..due]));
                (rows, info.pages) = (&rows[due..], info.pages + 1);
                if bytes.len() >= WRITE_BYTES {
                    file.write_at(offset, &bytes)?;
                    offset += bytes.len() as u64;
                    bytes.clear();
                    progress();
                }
            }
            bytes.extend_from_slice(&encoded);
            file.write_at(offset, &bytes)?;
            file.sync()
        };
        write().map_err(failed(disk, "write", &name))?;
        let filter = if node.depth <= MAX_FILTERED_DEPTH { filter.into() } else { OnceLock::new() };
        Ok(Self { filter, info })
    }

    /// Checks the size of the file, and reads none of it.
    pub(super) fn open(disk: &dyn Disk, info: TableInfo) -> Result<Self, Error> {
        let check = || {
            let filter_len = disk.open(&info.name())?.size()?.checked_sub(info.filter_start());
            let is_whole = filter_len == Some(Filter::size(info.rows)) && info.rows > 0;
            if is_whole && info.node.depth <= MAX_DEPTH { Ok(()) } else { Err(wrong("its size")) }
        };
        check().map_err(|error| info.unreadable(disk, error))?;
        Ok(Self { filter: OnceLock::new(), info })
    }

    /// The block of the filter that answers for `key`.
    #[inline]
    pub(super) fn block(&self, disk: &dyn Disk, key: Fingerprint) -> Result<&Block, Error> {
        let filter = self.filter(disk)?;
        Ok(filter.map_or(&Block::FULL, |filter| filter.block(self.info.node.spread(key))))
    }

    /// The filter, unless it stays on disk.
    #[inline]
    pub(super) fn filter(&self, disk: &dyn Disk) -> Result<Option<&Filter>, Error> {
        if self.filter.get().is_none() && self.info.node.depth <= MAX_FILTERED_DEPTH {
            let read = self.read_filter(disk).map_err(|error| self.info.unreadable(disk, error))?;
            self.filter.get_or_init(|| read);
        }
        Ok(self.filter.get())
    }

    #[cold]
    fn read_filter(&self, disk: &dyn Disk) -> io::Result<Filter> {
        let mut bytes = vec![0; Filter::size(self.info.rows) as usize];
        disk.open(&self.info.name())?.read_at(self.info.filter_start(), &mut bytes)?;
        let filter = (xxh3_64(&bytes) == self.info.checksum).then(|| Filter::decode(&bytes));
        filter.ok_or_else(|| wrong("its filter"))
    }

    pub(super) fn get(&self, disk: &dyn Disk, key: Fingerprint) -> Result<Option<u64>, Error> {
        let found = self.read_from(disk, key, |rows| {
            match rows.get(rows.partition_point(|row| decode(row).0 < key)).map(decode) {
                Some((next, index)) => ControlFlow::Break((next == key).then_some(index)),
                None if rows.len() < PAGE_ROWS => ControlFlow::Break(None),
                None => ControlFlow::Continue(()),
            }
        });
        Ok(found?.flatten())
    }

    /// Appends to `into` the rows in the range of `node`, which is this table's node or one below
    /// it.
    pub(super) fn read_into(
        &self,
        disk: &dyn Disk,
        node: TrieNode,
        into: &mut Vec<IdRow>,
    ) -> Result<(), Error> {
        let place = |&(key, _): &IdRow| TrieNode::containing(key, node.depth);
        let read = self.read_from(disk, node.lowest(), |rows| {
            into.extend(rows.iter().map(decode).filter(|row| place(row) == node));
            let is_past = rows.last().is_some_and(|last| place(&decode(last)) > node);
            if is_past { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        read.map(drop)
    }

    /// Calls `look` with the rows of each page, from the home of `key` on, until `look` breaks.
    fn read_from<T>(
        &self,
        disk: &dyn Disk,
        key: Fingerprint,
        mut look: impl FnMut(&[Row]) -> ControlFlow<T>,
    ) -> Result<Option<T>, Error> {
        let info = &self.info;
        let mut read = || {
            let (file, mut page) = (disk.open(&info.name())?, [0; PAGE_BYTES]);
            for number in info.home(key)..info.pages {
                file.read_at(number * PAGE_BYTES as u64, &mut page)?;
                let (checksum, content) = page.split_at(8);
                let rows = page[HEADER_BYTES..].as_chunks().0.get(..content[0].into());
                let rows = rows.filter(|_| checksum == info.page_checksum(number, content));
                if let ControlFlow::Break(found) = look(rows.ok_or_else(|| wrong("a page"))?) {
                    return Ok(Some(found));
                }
            }
            Ok(None)
        };
        read().map_err(|error| info.unreadable(disk, error))
    }
}

/// Encodes `rows` as the next page of the table that is being written for `info`.
fn page(info: &TableInfo, rows: &[IdRow]) -> [u8; PAGE_BYTES] {
    let mut page = [0; PAGE_BYTES];
    page[8] = rows.len() as u8;
    for (row, (key, index)) in
        page[HEADER_BYTES..].as_chunks_mut::<ROW_BYTES>().0.iter_mut().zip(rows)
    {
        row[..16].copy_from_slice(&key.bits().to_le_bytes());
        row[16..].copy_from_slice(&index.to_le_bytes());
    }
    let checksum = info.page_checksum(info.pages, &page[8..]);
    page[..8].copy_from_slice(&checksum);
    page
}

fn decode(row: &Row) -> IdRow {
    let word = |at: usize| u64::from_le_bytes(row.as_chunks().0[at]);
    (Fingerprint { low: word(0), high: word(1) }, word(2))
}
