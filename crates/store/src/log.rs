//! The log: a sequence of frames with no gaps, kept in segment files.

mod frame;
mod scan;
mod segment;

use std::sync::Arc;

use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

pub use self::frame::{Extent, Frame, Salt};
use self::frame::{HEADER_BYTES, Header};
pub use self::scan::Scan;
pub(crate) use self::segment::FOLDER;
use self::segment::{Segment, Segments};
use crate::disk::{failed, replace};
use crate::{Disk, Error, Position};

/// A log that is open for appending. After an error it must be dropped: once a sync has failed,
/// a second sync can succeed without making the data durable.
pub struct Log {
    segments: Segments,
    segment_bytes: u64,
    active: Segment,
    last_frame: Position,
    end: Position,
}

impl Log {
    /// Whether `disk` has any log files.
    pub fn exists(disk: &dyn Disk) -> Result<bool, Error> {
        Ok(!disk.list(FOLDER).map_err(failed(disk, "list", FOLDER))?.is_empty())
    }

    /// Opens the log at the place where `scan` found its end.
    pub fn resume(scan: Scan, segment_bytes: u64) -> Result<Self, Error> {
        let (end, last_frame) = (scan.position(), scan.last_frame);
        let mut segments = scan.segments;
        match segments.starts.is_empty() {
            true => segments.create(end, segment_bytes, &[])?,
            false => segments.rewrite_last(end)?,
        }
        Ok(Self {
            active: segments.open(end)?,
            segments,
            segment_bytes,
            last_frame: last_frame.unwrap_or(end),
            end,
        })
    }

    /// Appends `body` as one frame, syncs it, and gives its position.
    pub fn append(&mut self, body: &[u8]) -> Result<Position, Error> {
        let position = self.end;
        let Some(header) = Header::of(body) else {
            let source = std::io::Error::other(format!("a frame cannot have {} bytes", body.len()));
            return Err(failed(&*self.segments.disk, "append to", FOLDER)(source));
        };
        let frame = [&header.encode(self.segments.salt, position), body].concat();
        let len = frame.len() as u64;
        if self.active.room(position) < len {
            self.segments.create(position, self.segment_bytes.max(len), &[])?;
            self.active = self.segments.open(position)?;
        }
        self.active.append(position, &frame)?;
        (self.last_frame, self.end) = (position, Position(position.0 + len));
        Ok(position)
    }

    /// Checks that the directory, and the file that is appended to, are still where they were.
    pub fn check_in_place(&self) -> Result<(), Error> {
        self.segments.disk.check_in_place()?;
        self.active.check_in_place()
    }

    /// Where the last frame begins. If there is no frame, this is the end of the log.
    pub fn last_frame(&self) -> Position {
        self.last_frame
    }

    /// Where the next frame will begin.
    pub fn end(&self) -> Position {
        self.end
    }

    /// The bytes at `extent`.
    pub fn read(&self, extent: &Extent) -> Result<Bytes, Error> {
        let at = Position(extent.frame.0 + HEADER_BYTES as u64 + u64::from(extent.offset));
        let bytes = if extent.frame >= self.active.start {
            self.active.read(at, extent.len.into())?
        } else {
            self.segments.open(extent.frame)?.read(at, extent.len.into())?
        };
        if xxh3_64(&bytes) != extent.check {
            return Err(self.segments.damage(extent.frame, frame::BAD_CHECKSUM).into());
        }
        Ok(bytes.into())
    }

    /// Makes the log end at `end`, which is the start of a frame or a segment. Every segment that
    /// loses anything is kept, as it was, in the folder `aside`.
    pub fn cut(disk: Arc<dyn Disk>, salt: Salt, end: Position, aside: &str) -> Result<(), Error> {
        let mut segments = Segments::list(disk.clone(), FOLDER, salt)?;
        let kept = Segments::list(disk.clone(), aside, salt)?;
        // The last segment goes first, so that a crash leaves the log no worse than it was.
        for &start in segments.starts.iter().rev().take_while(|&&start| start > end) {
            let name = segments.name(start);
            disk.rename(&name, &kept.name(start)).map_err(failed(&*disk, "move", &name))?;
        }
        if segments.start_containing(end).is_some() {
            let last = segments.open(end)?;
            let contents = last.contents()?;
            replace(&*disk, &kept.name(last.start), |copy| copy.write_at(0, &contents))?;
            let frames = last.read(last.start, end.0 - last.start.0)?;
            segments.create(last.start, frames.len() as u64, &frames)?;
        }
        Ok(())
    }
}
