//! CSV records with true line numbers.
//!
//! The `csv` crate miscounts lines after a CRLF or an empty line, and lets a quote that is never
//! closed swallow the rows after it. Both are put right here, from each record's raw bytes.

use std::io::{self, Read};

use csv::{ByteRecord, Reader, ReaderBuilder};

const MAX_RECORD_BYTES: usize = 1 << 20;

pub(super) struct Record {
    pub(super) line: u64,
    /// With no space at either end.
    pub(super) cells: Vec<String>,
}

pub(super) struct Records<R> {
    reader: Reader<Tap<R>>,
    /// The line on which the bytes in the tap begin.
    line: u64,
}

/// Keeps what has been read from `source` and not yet accounted for.
struct Tap<R> {
    source: R,
    seen: Vec<u8>,
}

impl<R: Read> Read for Tap<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.seen.len() > MAX_RECORD_BYTES {
            return Err(io::Error::other("the row has no end; perhaps a quote is never closed"));
        }
        let len = self.source.read(buffer)?;
        self.seen.extend(&buffer[..len]);
        Ok(len)
    }
}

impl<R: Read> Records<R> {
    pub(super) fn new(source: R) -> Self {
        let tap = Tap { source, seen: Vec::new() };
        Self {
            reader: ReaderBuilder::new().has_headers(false).flexible(true).from_reader(tap),
            line: 1,
        }
    }

    pub(super) fn read(&mut self) -> Result<Option<Record>, String> {
        let (mut record, start) = (ByteRecord::new(), self.reader.position().byte());
        match self.reader.read_byte_record(&mut record) {
            Ok(true) => {}
            Ok(false) => return Ok(None),
            Err(error) => return Err(format!("line {}: {error}", self.line)),
        }
        let len = (self.reader.position().byte() - start) as usize;
        let raw: Vec<u8> = self.reader.get_mut().seen.drain(..len).collect();
        let breaks = |bytes: &[u8]| bytes.iter().filter(|&&byte| byte == b'\n').count() as u64;
        let line = self.line + breaks(&raw) - breaks(raw.trim_ascii_start());
        self.line += breaks(&raw);

        let not_text = |_| format!("line {line} is not UTF-8; save the file as CSV in UTF-8");
        let raw = str::from_utf8(&raw).map_err(not_text)?;
        let cell = |bytes| {
            let cell = str::from_utf8(bytes).map_err(not_text)?;
            if cell.contains(['\n', '\r'])
                && !raw.contains(&format!("\"{}\"", cell.replace('"', "\"\"")))
            {
                return Err(format!("line {line}: a quote is never closed"));
            }
            Ok(cell.trim().to_owned())
        };
        Ok(Some(Record { line, cells: record.iter().map(cell).collect::<Result<_, _>>()? }))
    }
}
