//! Reading the log from frame to frame, and finding damage on the way.

use std::sync::Arc;

use super::frame::{BAD_CHECKSUM, HEADER_BYTES, Header};
use super::segment::{FOLDER, Segment, Segments};
use crate::{Damage, Disk, Error, Frame, Position, Salt};

/// A pass over the log's frames, in order.
pub struct Scan {
    pub(super) segments: Segments,
    current: Option<Segment>,
    position: Position,
    pub(super) last_frame: Option<Position>,
}

impl Scan {
    /// A scan of the log, from the frame at `from`.
    pub fn new(disk: Arc<dyn Disk>, salt: Salt, from: Position) -> Result<Self, Error> {
        Self::of_folder(disk, FOLDER, salt, from)
    }

    /// A scan of the segments that were [put aside](crate::Log::cut) in `folder`.
    pub fn of_folder(
        disk: Arc<dyn Disk>,
        folder: &str,
        salt: Salt,
        from: Position,
    ) -> Result<Self, Error> {
        let segments = Segments::list(disk, folder, salt)?;
        Ok(Self { segments, current: None, position: from, last_frame: None })
    }

    /// Where the next frame begins.
    pub fn position(&self) -> Position {
        self.position
    }

    /// Describes damage at `position`, with its file and offset.
    pub fn damage(&self, position: Position, cause: &str) -> Damage {
        self.segments.damage(position, cause)
    }

    /// Checks that no segment has a wrong header or size. This reads no frames.
    pub fn check_segments(&self) -> Result<(), Error> {
        let mut starts = self.segments.starts.iter();
        starts.try_for_each(|&start| self.segments.open(start)?.check())
    }

    /// Checks that the scan has reached `known`, a position that the log is known to have reached.
    /// Call this once the scan has run out of frames.
    pub fn check_end(&self, known: Position) -> Result<(), Damage> {
        if self.position < known {
            let cause = format!("the log stops here, but it once went on to position {}", known.0);
            return Err(self.damage(self.position, &cause));
        }
        Ok(())
    }

    /// The next frame, or `None` if only zeros are left in the last segment.
    pub fn next_frame(&mut self) -> Result<Option<Frame>, Error> {
        let position = self.position;
        if self.segments.starts.is_empty() && position == Position(0) {
            return Ok(None);
        }
        let segment = self.segment()?;
        if let Some(frame) = segment.frame(position)? {
            self.last_frame = Some(position);
            self.position = Position(position.0 + (HEADER_BYTES + frame.body.len()) as u64);
            return Ok(Some(frame));
        }
        let is_blank =
            segment.read(position, u64::MAX)?.iter().fold(0, |any, byte| any | byte) == 0;
        let cause = match (is_blank, self.segments.after(position)) {
            (true, None) => return Ok(None),
            (true, Some(_)) => {
                &format!("the records stop here, and {} is missing", self.segments.name(position))
            }
            (false, _) => BAD_CHECKSUM,
        };
        Err(self.damage(position, cause).into())
    }

    /// The next intact frame, however much damage lies before it.
    pub fn next_sound_frame(&mut self) -> Result<Option<Frame>, Error> {
        loop {
            match self.next_frame() {
                Err(Error::Log(_)) => {}
                other => return other,
            }
            match self.next_header()?.or(self.segments.after(self.position)) {
                Some(position) => self.position = position,
                None => return Ok(None),
            }
        }
    }

    /// Whether the last write to the log is intact, whatever damage lies before it. That is so if
    /// the scan finds another intact frame, only zeros follow the last such frame, and its segment
    /// has not been shortened.
    pub fn has_sound_end(mut self) -> Result<bool, Error> {
        let mut end = None;
        while self.next_sound_frame()?.is_some() {
            end = Some(self.position);
        }
        let Some(end) = end else { return Ok(false) };
        self.position = end;
        match self.next_frame() {
            Ok(None) => Ok(!self.segment()?.is_shortened()?),
            Ok(Some(_)) | Err(Error::Log(_)) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// The next position in this segment that has a valid frame header.
    fn next_header(&mut self) -> Result<Option<Position>, Error> {
        if self.segments.start_containing(self.position).is_none() {
            return Ok(None);
        }
        let (from, salt) = (self.position.0 + 1, self.segments.salt);
        let rest = self.segment()?.read(Position(from), u64::MAX)?;
        let mut places = (from..).map(Position).zip(rest.windows(HEADER_BYTES));
        Ok(places.find(|&(at, bytes)| Header::decode(bytes, salt, at).is_some()).map(|(at, _)| at))
    }

    fn segment(&mut self) -> Result<&Segment, Error> {
        let start = self.segments.start_containing(self.position);
        let segment = match self.current.take() {
            Some(open) if Some(open.start) == start => open,
            _ => self.segments.open(self.position)?,
        };
        Ok(self.current.insert(segment))
    }
}
