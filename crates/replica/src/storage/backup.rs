//! Taking a backup, and reading one.
//!
//! A backup has a replica's batches in stamp order, those in the queue too. Another replica may
//! already have applied and confirmed some of those.
//!
//! A *part* of an archive has only applied batches, from some place in the order on. Those never
//! change, so parts from different replicas fit together. It has neither cuts nor a mark at its end.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read};
use std::ops::Range;

use lockstep_ledger::Time;
use lockstep_order::{Batch, Epochs, Orderer};
use lockstep_store::{Error, Log};

use super::IdentityFile;
use crate::books::Books;
use crate::format::backup::{self, Item, MAGIC, MAX_ITEM_BYTES};
use crate::format::codec::Undecodable;
use crate::format::cuts::CUTS_PER_PART;
use crate::format::rows::BatchRow;
use crate::{Charter, Digest, Fault, Version};

const CHUNK_BYTES: usize = 1 << 20;
const CHUNK_ITEMS: u64 = 2048;

/// No cluster has this many epochs. A restore makes a cut for each.
const MAX_EPOCHS: u64 = 1 << 22;

/// A place in the order, with enough to tell one history from another there.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bookmark {
    /// How many batches come before it.
    pub batches: u64,
    /// The last index, the ledger's time and the digest after those.
    pub index: u64,
    pub time: Time,
    pub digest: [u8; 32],
    /// The checksum of the last of them. A batch of nothing but repeats does not change the digest.
    pub last_batch: u64,
}

impl Bookmark {
    /// The place after this many `batches`, if so many are applied.
    pub(crate) fn after(batches: u64, books: &Books) -> Result<Option<Self>, Error> {
        if batches == 0 || batches > books.state().batches {
            return Ok((batches == 0).then(Self::default));
        }
        let BatchRow { batch, index, time, digest } = books.history().batch_row(batches)?;
        Ok(Some(Self { batches, index, time, digest: digest.0, last_batch: batch.checksum() }))
    }
}

/// A backup that is being taken. It has the batches that were stored when it was begun.
pub struct Backup {
    version: Version,
    start: VecDeque<Item>,
    /// The applied batches that are yet to be given, counted from 0.
    applied: Range<u64>,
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
            applied: 0..books.state().batches,
            rest: queue.chain([Item::End(books.mark(orderer))]).collect(),
            items: 0,
        }
    }

    /// A part with the applied batches that follow the first `after`.
    pub(crate) fn part(after: u64, books: &Books, charter: &Charter) -> Self {
        let (start, applied) =
            ([Item::Start(charter.clone())].into(), after..books.state().batches);
        Self { version: charter.version(), start, applied, rest: VecDeque::new(), items: 0 }
    }

    /// The applied batches that it has not given yet, counted from 0. A part may end after any chunk.
    #[doc(hidden)]
    pub fn batches_left(&self) -> Range<u64> {
        self.applied.clone()
    }

    pub(crate) fn next_chunk(&mut self, books: &Books, log: &Log) -> Result<Vec<u8>, Fault> {
        let mut chunk = if self.items == 0 { backup::header(self.version) } else { Vec::new() };
        let pause_at = self.items + CHUNK_ITEMS;
        while chunk.len() < CHUNK_BYTES && self.items < pause_at {
            let item = if let Some(start) = self.start.pop_front() {
                start
            } else if let Some(place) = self.applied.next() {
                Item::Batch(books.history().batch(log, place + 1)?)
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
    /// The epochs of a whole backup. A part has no cuts.
    epochs: Option<Epochs>,
    /// The number of batches and the digest that the history has at its end, once those are known.
    end: Option<(u64, Digest)>,
    has_ended: bool,
}

impl<R: Read> BackupReader<R> {
    /// Reads the start of the file, which has the charter of the cluster that it was taken from.
    pub fn new(source: R) -> Result<(Self, Charter), Fault> {
        let (mut reader, charter) = Self::open(source, None)?;
        let mut cuts = Vec::new();
        while (cuts.len() as u64) < charter.archive.count() {
            let Some(Item::Cuts(more)) = reader.next_item()? else { return Err(reader.damage()) };
            cuts.extend(more);
        }
        let archive = charter.archive.find_in(cuts).ok_or_else(|| reader.damage())?;
        reader.epochs = Some(charter.epochs(&archive));
        Ok((reader, charter))
    }

    /// The same for a part, at whose end the history has so many `batches` and this `digest`.
    #[doc(hidden)]
    pub fn of_part(source: R, batches: u64, digest: [u8; 32]) -> Result<(Self, Charter), Fault> {
        Self::open(source, Some((batches, Digest(digest))))
    }

    fn open(source: R, end: Option<(u64, Digest)>) -> Result<(Self, Charter), Fault> {
        let mut reader = Self { source, items: 0, offset: 0, epochs: None, end, has_ended: false };
        if reader.take().ok() != Some(*MAGIC) {
            return Err(Fault::BadBackup("it is not a Lockstep backup".into()));
        }
        let version = u32::from_le_bytes(reader.take()?);
        if version > Version::NEWEST.get() {
            return Err(Fault::BadBackup(format!(
                "it has format version {version}, which this release cannot read"
            )));
        }
        let is_sound =
            |it: &Charter| it.version().get() == version && it.epoch().get() < MAX_EPOCHS;
        match reader.next_item()? {
            Some(Item::Start(charter)) if is_sound(&charter) => Ok((reader, charter)),
            _ => Err(reader.damage()),
        }
    }

    /// Reads on to the end, and tells how many batches there were.
    pub fn count_batches(mut self) -> Result<u64, Fault> {
        std::iter::from_fn(|| self.next_batch().transpose()).map(|it| it.map(|_| 1)).sum()
    }

    /// About a mebibyte of the next batches, or none at the end.
    #[doc(hidden)]
    pub fn next_batches(&mut self) -> Result<Vec<Batch>, Fault> {
        let (mut batches, pause_at) = (Vec::new(), self.offset + CHUNK_BYTES as u64);
        while self.offset < pause_at
            && let Some(batch) = self.next_batch()?
        {
            batches.push(batch);
        }
        Ok(batches)
    }

    /// The number of batches and the digest that the history must have, once all has been read. A
    /// whole backup may have further batches after those.
    pub(crate) fn end(&self) -> Option<(u64, Digest)> {
        self.end.filter(|_| self.has_ended)
    }

    fn next_batch(&mut self) -> Result<Option<Batch>, Fault> {
        if self.has_ended {
            return Ok(None);
        }
        match (self.next_item()?, &self.epochs) {
            (Some(Item::Batch(batch)), epochs) if epochs.iter().all(|it| it.admits(&batch)) => {
                return Ok(Some(batch));
            }
            (Some(Item::End(mark)), Some(_)) => {
                self.end = Some((mark.applied.total(), mark.digest))
            }
            (None, _) => {}
            _ => return Err(self.damage()),
        }
        self.has_ended = true;
        Ok(None)
    }

    /// The next item, or `None` at the end of a part.
    fn next_item(&mut self) -> Result<Option<Item>, Fault> {
        let mut len = [0; 4];
        match self.source.read_exact(&mut len[..1]) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof && self.end.is_some() => {
                return Ok(None);
            }
            first => first.map_err(unreadable).map(|()| self.offset += 1)?,
        }
        self.fill(&mut len[1..])?;
        let (len, check) = (u32::from_le_bytes(len), u64::from_le_bytes(self.take()?));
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
        Ok(Some(item))
    }

    /// The fault for an item that is intact, and that this release cannot read.
    fn unknown(&self) -> Fault {
        let (offset, why) = (self.offset, Undecodable::Unknown);
        Fault::BadBackup(format!("the item before offset {offset} is intact, but {why}"))
    }

    fn damage(&self) -> Fault {
        Fault::BadBackup(format!("it is damaged before offset {}", self.offset))
    }

    fn take<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        let mut bytes = [0; N];
        self.fill(&mut bytes).map(|()| bytes)
    }

    fn fill(&mut self, bytes: &mut [u8]) -> Result<(), Fault> {
        self.offset += bytes.len() as u64;
        self.source.read_exact(bytes).map_err(unreadable)
    }
}

fn unreadable(error: io::Error) -> Fault {
    Fault::BadBackup(match error.kind() {
        ErrorKind::UnexpectedEof => "it is cut short".into(),
        _ => error.to_string(),
    })
}
