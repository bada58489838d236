//! One file of the log: a header, frames, and zeros up to its full size.
//!
//! The file's space is allocated when it is made, so that a full disk fails at that point and not
//! in the middle of a frame.

use std::sync::Arc;

use rustix::io::Errno;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::frame::{self, Frame, Header};
use crate::disk::{failed, replace, write_zeros};
use crate::{Damage, Disk, Error, File, Position, Salt};

pub(crate) const FOLDER: &str = "log";
const MAGIC: &[u8; 8] = b"LOCKSLOG";
const HEADER_BYTES: u64 = 32;
const SECTOR: u64 = 512;
/// A frame below this size is quicker to sync over zeros that have really been written, because the
/// file system then has no metadata to update. For a larger frame, the zeros cost more than they
/// save.
const SMALL_FRAME: u64 = 128 << 10;
/// How far ahead of small frames the zeros are written.
const ZEROS_AHEAD: u64 = 256 << 10;

/// The segments in one folder, each named for the position at which it starts.
#[derive(Clone)]
pub(super) struct Segments {
    pub(super) disk: Arc<dyn Disk>,
    pub(super) salt: Salt,
    folder: String,
    pub(super) starts: Vec<Position>,
}

impl Segments {
    pub(super) fn list(disk: Arc<dyn Disk>, folder: &str, salt: Salt) -> Result<Self, Error> {
        let names = disk.list(folder).map_err(failed(&*disk, "list", folder))?;
        let start = |name: &String| {
            let start = Position(name.strip_suffix(".log")?.parse::<i64>().ok()?.try_into().ok()?);
            (file_name(start) == *name).then_some(start)
        };
        let mut starts: Vec<_> = names.iter().filter_map(start).collect();
        starts.sort();
        Ok(Self { disk, salt, folder: folder.to_owned(), starts })
    }

    pub(super) fn name(&self, start: Position) -> String {
        format!("{}/{}", self.folder, file_name(start))
    }

    /// The start of the segment that `position` falls in.
    pub(super) fn start_containing(&self, position: Position) -> Option<Position> {
        self.starts[..self.starts.partition_point(|&start| start <= position)].last().copied()
    }

    /// The start of the first segment beyond `position`.
    pub(super) fn after(&self, position: Position) -> Option<Position> {
        self.starts.get(self.starts.partition_point(|&start| start <= position)).copied()
    }

    /// Opens the segment that `position` falls in.
    pub(super) fn open(&self, position: Position) -> Result<Segment, Error> {
        let Some(start) = self.start_containing(position) else {
            return Err(self.damage(Position(0), "the file is missing").into());
        };
        let (disk, name) = (self.disk.clone(), self.name(start));
        let file = disk.open(&name).map_err(failed(&*disk, "open", &name))?;
        let size = file.size().map_err(failed(&*disk, "read", &name))?;
        Ok(Segment { disk, name, file, salt: self.salt, start, size, zeroed_to: 0 })
    }

    /// Makes a segment with room for `capacity` bytes of frames, and with `frames` in it.
    pub(super) fn create(
        &mut self,
        start: Position,
        capacity: u64,
        frames: &[u8],
    ) -> Result<(), Error> {
        let size = HEADER_BYTES + capacity;
        replace(&*self.disk, &self.name(start), |file| {
            file.allocate(size)?;
            file.write_at(0, &[&header(self.salt, start, size), frames].concat())
        })?;
        if let Err(at) = self.starts.binary_search(&start) {
            self.starts.insert(at, start);
        }
        Ok(())
    }

    /// Copies the last segment, up to the log's `end`, into a new file that replaces it.
    ///
    /// The last frame may exist only in the page cache. If its sync failed, the kernel treats it as
    /// written, and may even have lost track of which blocks are written. Writing to the same file
    /// again would then make neither that frame nor later ones durable.
    pub(super) fn rewrite_last(&mut self, end: Position) -> Result<(), Error> {
        let old = self.open(end)?;
        let frames = old.read(old.start, end.0 - old.start.0)?;
        // The frames are verified, so that one faulty read cannot spoil the only copy.
        let mut rest = &frames[..];
        while !rest.is_empty() {
            let at = Position(old.start.0 + (frames.len() - rest.len()) as u64);
            rest = frame::skip(rest, self.salt, at)
                .ok_or_else(|| self.damage(at, frame::BAD_CHECKSUM))?;
        }
        self.create(old.start, old.room(old.start), &frames)
    }

    pub(super) fn damage(&self, position: Position, cause: &str) -> Damage {
        let start = self.start_containing(position);
        Damage {
            file: self.disk.path(&self.name(start.unwrap_or(position))).display().to_string(),
            offset: start.map_or(0, |start| position.0 - start.0 + HEADER_BYTES),
            position,
            cause: cause.to_owned(),
        }
    }
}

fn file_name(start: Position) -> String {
    format!("{:020}.log", start.0)
}

fn header(salt: Salt, start: Position, size: u64) -> Vec<u8> {
    let mut bytes = [*MAGIC, start.0.to_le_bytes(), size.to_le_bytes()].concat();
    bytes.extend(xxh3_64_with_seed(&bytes, salt.0).to_le_bytes());
    bytes
}

pub(super) struct Segment {
    disk: Arc<dyn Disk>,
    name: String,
    file: Box<dyn File>,
    salt: Salt,
    pub(super) start: Position,
    size: u64,
    /// The offset up to which zeros have been written since the file was opened.
    zeroed_to: u64,
}

impl Segment {
    /// Checks that the header is this segment's own, and that the file has the size given there.
    pub(super) fn check(&self) -> Result<(), Error> {
        let (offset, cause) = match self.size_in_header()? {
            Some(made) if made == self.size => return Ok(()),
            Some(made) => (made.min(self.size), format!("the file should be {made} bytes long")),
            None => (0, "the header is wrong, or belongs to another replica".to_owned()),
        };
        let file = self.disk.path(&self.name).display().to_string();
        Err(Damage { file, offset, position: self.start, cause }.into())
    }

    /// Whether the file may have lost its end.
    pub(super) fn is_shortened(&self) -> Result<bool, Error> {
        Ok(self.size < self.size_in_header()?.unwrap_or(HEADER_BYTES))
    }

    /// The size that the header gives, if the header is intact.
    fn size_in_header(&self) -> Result<Option<u64>, Error> {
        let found = self.read_offset(0, HEADER_BYTES)?;
        let made =
            found.get(16..).and_then(<[u8]>::first_chunk).map(|size| u64::from_le_bytes(*size));
        Ok(made.filter(|&made| found == header(self.salt, self.start, made)))
    }

    pub(super) fn check_in_place(&self) -> Result<(), Error> {
        self.file.check_in_place().map_err(failed(&*self.disk, "use", &self.name))
    }

    /// How many bytes the file has from `position` on.
    pub(super) fn room(&self, position: Position) -> u64 {
        self.size.saturating_sub(self.offset(position))
    }

    /// The frame at `position`, if there is an intact one.
    pub(super) fn frame(&self, position: Position) -> Result<Option<Frame>, Error> {
        let header = self.read(position, frame::HEADER_BYTES as u64)?;
        let Some(header) = Header::decode(&header, self.salt, position) else {
            return Ok(None);
        };
        let body =
            self.read(Position(position.0 + frame::HEADER_BYTES as u64), header.len.into())?;
        Ok(header.matches(&body).then(|| Frame { position, body: body.into() }))
    }

    /// Up to `len` bytes from `position`; fewer if the file ends first.
    pub(super) fn read(&self, position: Position, len: u64) -> Result<Vec<u8>, Error> {
        self.read_offset(self.offset(position), len)
    }

    /// The whole file, header and all.
    pub(super) fn contents(&self) -> Result<Vec<u8>, Error> {
        self.read_offset(0, self.size)
    }

    /// Writes and syncs `frame` at `position`, which is the end of the log.
    pub(super) fn append(&mut self, position: Position, frame: &[u8]) -> Result<(), Error> {
        let (offset, len) = (self.offset(position), frame.len() as u64);
        let unwritten = || failed(&*self.disk, "write", &self.name);
        if len < SMALL_FRAME && offset + len > self.zeroed_to {
            self.zeroed_to = self.size.min(offset + len + ZEROS_AHEAD);
            write_zeros(&*self.file, offset + len..self.zeroed_to).map_err(unwritten())?;
        }
        self.file.write_at(offset, frame).map_err(unwritten())?;
        self.file.sync().map_err(failed(&*self.disk, "sync", &self.name))
    }

    fn read_offset(&self, offset: u64, len: u64) -> Result<Vec<u8>, Error> {
        let len = len.min(self.size.saturating_sub(offset));
        let mut bytes = vec![0; len as usize];
        if self.file.read_at(offset, &mut bytes).is_ok() {
            return Ok(bytes);
        }
        // A sector that cannot be read is damage like any other, so it is filled with invalid bytes.
        let (first, rest) = bytes.split_at_mut((offset.wrapping_neg() % SECTOR).min(len) as usize);
        let mut at = offset;
        for sector in [first].into_iter().chain(rest.chunks_mut(SECTOR as usize)) {
            match self.file.read_at(at, sector) {
                Err(error) if Errno::from_io_error(&error) == Some(Errno::IO) => sector.fill(0xff),
                other => other.map_err(failed(&*self.disk, "read", &self.name))?,
            }
            at += sector.len() as u64;
        }
        Ok(bytes)
    }

    fn offset(&self, position: Position) -> u64 {
        position.0 - self.start.0 + HEADER_BYTES
    }
}
