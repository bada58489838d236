//! One file of sorted rows, and after them their filter.
//!
//! A key's home page follows from its value, so the file needs no index. A row that finds its home
//! full goes on the next page with room.

use std::io::{self, ErrorKind};
use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::filter::{Block, Filter};
use super::{FOLDER, Fingerprint, IdRow, MAX_DEPTH, Node, Rank, classify};
use crate::disk::failed;
use crate::{Disk, Error};

const PAGE_BYTES: usize = 4096;
/// So much is written at a time, from a buffer that stays in the processor's cache.
const WRITE_BYTES: usize = 64 * PAGE_BYTES;
/// A checksum of the rest of the page, and the number of its rows.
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
pub(super) struct Label {
    pub(super) serial: u64,
    pub(super) node: Node,
    pub(super) rows: u64,
    pages: u64,
    highest: Vec<u8>,
    /// The filter's checksum, which also seeds those of the pages.
    check: u64,
}

impl Label {
    pub(super) fn name(&self) -> String {
        format!("{FOLDER}/{}", self.serial)
    }

    pub(super) fn highest(&self) -> Rank<'_> {
        Rank::of_bytes(&self.highest)
    }

    fn home(&self, key: Fingerprint) -> u64 {
        self.node.part_of(key, self.rows.div_ceil(HOME_ROWS))
    }

    fn page_check(&self, number: u64, content: &[u8]) -> [u8; 8] {
        xxh3_64_with_seed(content, self.check ^ number).to_le_bytes()
    }

    fn unreadable(&self, disk: &dyn Disk, source: io::Error) -> Error {
        classify(failed(disk, "read", &self.name())(source))
    }
}

pub(super) struct Table {
    pub(super) label: Label,
    filter: Option<Filter>,
}

impl Table {
    /// Writes and syncs the file after `serial`. There must be rows, sorted and all under `node`.
    pub(super) fn write(
        disk: &dyn Disk,
        serial: &mut u64,
        node: Node,
        mut rows: &[IdRow],
        highest: Rank,
    ) -> Result<Self, Error> {
        *serial += 1;
        let filter = Filter::of(node, rows);
        let (encoded, count, highest) =
            (filter.encode(), rows.len() as u64, highest.bytes.to_vec());
        let check = xxh3_64(&encoded);
        let mut label = Label { serial: *serial, node, rows: count, pages: 0, highest, check };
        let name = label.name();
        let mut write = || {
            let (file, mut bytes, mut offset) = (disk.create(&name)?, Vec::new(), 0);
            while !rows.is_empty() {
                let fitting = &rows[..rows.len().min(PAGE_ROWS)];
                let due = fitting.partition_point(|&(key, _)| label.home(key) <= label.pages);
                bytes.extend_from_slice(&page(&label, &rows[..due]));
                (rows, label.pages) = (&rows[due..], label.pages + 1);
                if bytes.len() >= WRITE_BYTES {
                    file.write_at(offset, &bytes)?;
                    offset += bytes.len() as u64;
                    bytes.clear();
                }
            }
            bytes.extend_from_slice(&encoded);
            file.write_at(offset, &bytes)?;
            file.sync()
        };
        write().map_err(failed(disk, "write", &name))?;
        Ok(Self { filter: (node.depth <= MAX_FILTERED_DEPTH).then_some(filter), label })
    }

    pub(super) fn open(disk: &dyn Disk, label: Label) -> Result<Self, Error> {
        let read = || {
            let file = disk.open(&label.name())?;
            let (start, len) =
                (label.pages.saturating_mul(PAGE_BYTES as u64), Filter::size(label.rows));
            if file.size()?.checked_sub(start) != Some(len)
                || len == 0
                || label.node.depth > MAX_DEPTH
            {
                return Err(wrong("its size"));
            }
            if label.node.depth > MAX_FILTERED_DEPTH {
                return Ok(None);
            }
            let mut bytes = vec![0; len as usize];
            file.read_at(start, &mut bytes)?;
            let filter = (xxh3_64(&bytes) == label.check).then(|| Filter::decode(&bytes));
            filter.map(Some).ok_or_else(|| wrong("its filter"))
        };
        Ok(Self { filter: read().map_err(|error| label.unreadable(disk, error))?, label })
    }

    pub(super) fn block(&self, key: Fingerprint) -> &Block {
        self.filter.as_ref().map_or(&Block::FULL, |filter| filter.block(self.label.node, key))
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

    /// Appends the rows that are under `node`, which is this table's or one below it.
    pub(super) fn read_into(
        &self,
        disk: &dyn Disk,
        node: Node,
        into: &mut Vec<IdRow>,
    ) -> Result<(), Error> {
        let place = |&(key, _): &IdRow| Node::above(key, node.depth);
        let read = self.read_from(disk, node.lowest(), |rows| {
            into.extend(rows.iter().map(decode).filter(|row| place(row) == node));
            let is_past = rows.last().is_some_and(|last| place(&decode(last)) > node);
            if is_past { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        read.map(drop)
    }

    /// Shows `look` each page, from the home of `key` on, until it breaks.
    fn read_from<T>(
        &self,
        disk: &dyn Disk,
        key: Fingerprint,
        mut look: impl FnMut(&[Row]) -> ControlFlow<T>,
    ) -> Result<Option<T>, Error> {
        let label = &self.label;
        let mut read = || {
            let (file, mut page) = (disk.open(&label.name())?, [0; PAGE_BYTES]);
            for number in label.home(key)..label.pages {
                file.read_at(number * PAGE_BYTES as u64, &mut page)?;
                let (check, content) = page.split_at(8);
                let rows = page[HEADER_BYTES..].as_chunks().0.get(..content[0].into());
                let rows = rows.filter(|_| check == label.page_check(number, content));
                if let ControlFlow::Break(found) = look(rows.ok_or_else(|| wrong("a page"))?) {
                    return Ok(Some(found));
                }
            }
            Ok(None)
        };
        read().map_err(|error| label.unreadable(disk, error))
    }
}

/// The next page of the table that `label` is to describe.
fn page(label: &Label, rows: &[IdRow]) -> [u8; PAGE_BYTES] {
    let mut page = [0; PAGE_BYTES];
    page[8] = rows.len() as u8;
    for (row, (key, index)) in
        page[HEADER_BYTES..].as_chunks_mut::<ROW_BYTES>().0.iter_mut().zip(rows)
    {
        row[..16].copy_from_slice(&key.bits().to_le_bytes());
        row[16..].copy_from_slice(&index.to_le_bytes());
    }
    let check = label.page_check(label.pages, &page[8..]);
    page[..8].copy_from_slice(&check);
    page
}

fn decode(row: &Row) -> IdRow {
    let word = |at: usize| u64::from_le_bytes(row.as_chunks().0[at]);
    (Fingerprint { low: word(0), high: word(1) }, word(2))
}

fn wrong(what: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("{what} is wrong"))
}
