//! Taking a backup, and reading one.
//!
//! A backup has a replica's batches in stamp order, those in the queue too. Another replica may
//! already have applied and confirmed some of those.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read};

use lockstep_clock::Vector;
use lockstep_order::Orderer;
use lockstep_store::Log;

use super::IdentityFile;
use crate::books::Books;
use crate::format::backup::{self, Item, MAGIC, MAX_ITEM_BYTES};
use crate::format::codec::Undecodable;
use crate::format::cuts::CUTS_PER_PART;
use crate::{Charter, Fault, Version};

const CHUNK_BYTES: usize = 1 << 20;
const CHUNK_ITEMS: u64 = 2048;

/// A backup that is being taken. It has the batches that were stored when it was begun.
pub struct Backup {
    version: Version,
    start: VecDeque<Item>,
    applied: std::ops::RangeInclusive<u64>,
    rest: VecDeque<Item>,
    items: u64,
}

impl Backup {
    pub(crate) fn new(orderer: &Orderer, books: &Books, identity: &IdentityFile) -> Self {
        let cuts = identity.archive().chunks(CUTS_PER_PART).map(|cuts| Item::Cuts(cuts.to_vec()));
        // A withheld batch may have been confirmed too.
        let mut queue: Vec<_> = orderer
            .queue()
            .chain(orderer.withheld())
            .chain(books.batch_in_hand())
            .cloned()
            .collect();
        queue.sort_by_key(|batch| batch.stamp());
        let queue = queue.into_iter().map(Item::Batch);
        Self {
            version: identity.charter.version(),
            start: [Item::Start((*identity.charter).clone())].into_iter().chain(cuts).collect(),
            applied: 1..=books.state().batches,
            rest: queue.chain([Item::End(books.mark(orderer))]).collect(),
            items: 0,
        }
    }

    pub(crate) fn next_chunk(&mut self, books: &Books, log: &Log) -> Result<Vec<u8>, Fault> {
        let mut chunk = if self.items == 0 { backup::header(self.version) } else { Vec::new() };
        let pause_at = self.items + CHUNK_ITEMS;
        while chunk.len() < CHUNK_BYTES && self.items < pause_at {
            let item = if let Some(start) = self.start.pop_front() {
                start
            } else if let Some(place) = self.applied.next() {
                Item::Batch(books.history().batch(log, place)?)
            } else if let Some(item) = self.rest.pop_front() {
                item
            } else {
                break;
            };
            item.put(&mut chunk, self.items);
            self.items += 1;
        }
        Ok(chunk)
    }
}

/// Reads a backup file, checking each item's checksum and place.
pub struct BackupReader<R> {
    source: R,
    items: u64,
    offset: u64,
    /// The archive of the backup's charter.
    pub(crate) archive: Vec<Vector>,
}

impl<R: Read> BackupReader<R> {
    /// Reads the start of the file, which has the charter of the cluster that it was taken from.
    pub fn new(source: R) -> Result<(Self, Charter), Fault> {
        let mut reader = Self { source, items: 0, offset: 0, archive: Vec::new() };
        if reader.take().ok() != Some(*MAGIC) {
            return Err(Fault::BadBackup("it is not a Lockstep backup".into()));
        }
        let version = u32::from_le_bytes(reader.take()?);
        if version > Version::NEWEST.get() {
            return Err(Fault::BadBackup(format!(
                "it has format version {version}, which this release cannot read"
            )));
        }
        let charter = match reader.next_item()? {
            Item::Start(charter) if charter.version().get() == version => charter,
            _ => return Err(reader.damage()),
        };
        let mut cuts = Vec::new();
        while (cuts.len() as u64) < charter.archive.count() {
            let Item::Cuts(more) = reader.next_item()? else { return Err(reader.damage()) };
            cuts.extend(more);
        }
        reader.archive = charter.archive.find_in(cuts).ok_or_else(|| reader.damage())?;
        Ok((reader, charter))
    }

    /// Reads on to the end, and tells how many batches there were.
    pub fn count_batches(mut self) -> Result<u64, Fault> {
        let first = self.items;
        while !matches!(self.next_item()?, Item::End(_)) {}
        Ok(self.items - first - 1)
    }

    pub(crate) fn next_item(&mut self) -> Result<Item, Fault> {
        let (len, check) = (u32::from_le_bytes(self.take()?), u64::from_le_bytes(self.take()?));
        if len > MAX_ITEM_BYTES {
            return Err(self.damage());
        }
        let mut body = vec![0; len as usize];
        self.fill(&mut body)?;
        let item = Item::decode(&body, check, self.items).map_err(|why| match why {
            Undecodable::Damaged => self.damage(),
            Undecodable::Unknown => self.unknown(),
        })?;
        self.items += 1;
        Ok(item)
    }

    /// The fault for an item that is intact, and that this release cannot read.
    pub(crate) fn unknown(&self) -> Fault {
        let (offset, why) = (self.offset, Undecodable::Unknown);
        Fault::BadBackup(format!("the item before offset {offset} is intact, but {why}"))
    }

    pub(crate) fn damage(&self) -> Fault {
        Fault::BadBackup(format!("it is damaged before offset {}", self.offset))
    }

    fn take<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        let mut bytes = [0; N];
        self.fill(&mut bytes).map(|()| bytes)
    }

    fn fill(&mut self, bytes: &mut [u8]) -> Result<(), Fault> {
        self.offset += bytes.len() as u64;
        self.source.read_exact(bytes).map_err(|error: io::Error| {
            Fault::BadBackup(match error.kind() {
                ErrorKind::UnexpectedEof => "it is cut short".into(),
                _ => error.to_string(),
            })
        })
    }
}
