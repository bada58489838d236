//! CSV records with true line numbers.
//!
//! The `csv` crate miscounts lines after an empty line, and lets a quote that is never closed
//! swallow the rows after it. This module uses each record's raw bytes to correct the count and to
//! detect such a quote.

use std::io::{self, Read};

use csv::{Reader, ReaderBuilder, StringRecord};

pub(super) const DELIMITERS: [u8; 4] = *b",;\t|";
const MAX_RECORD_BYTES: usize = 1 << 20;

pub(super) struct Record {
    pub(super) line: u64,
    /// The cells, with spaces and invisible characters trimmed from both ends.
    pub(super) cells: Vec<String>,
    /// The whole record as the file has it.
    pub(super) raw: String,
}

pub(super) struct RecordReader<R> {
    reader: Reader<RecordingReader<R>>,
    delimiter: u8,
    /// The line on which the recorded bytes begin.
    line: u64,
}

/// Reads from `source`, and keeps a copy of the bytes until the record that they belong to is
/// parsed.
struct RecordingReader<R> {
    source: R,
    seen: Vec<u8>,
}

impl<R: Read> Read for RecordingReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.seen.len() > MAX_RECORD_BYTES {
            return Err(io::Error::other("the row has no end; perhaps a quote is never closed"));
        }
        let len = self.source.read(buffer)?;
        self.seen.extend(&buffer[..len]);
        Ok(len)
    }
}

impl<R: Read> RecordReader<R> {
    /// `source` is UTF-8 with `\n` for line breaks, and begins on `line`.
    pub(super) fn new(source: R, delimiter: u8, line: u64) -> Self {
        let recorder = RecordingReader { source, seen: Vec::new() };
        let mut builder = ReaderBuilder::new();
        Self {
            reader: builder
                .has_headers(false)
                .flexible(true)
                .delimiter(delimiter)
                .from_reader(recorder),
            delimiter,
            line,
        }
    }

    pub(super) fn read(&mut self) -> Result<Option<Record>, String> {
        let (mut record, start) = (StringRecord::new(), self.reader.position().byte());
        match self.reader.read_record(&mut record) {
            Ok(true) => {}
            Ok(false) => return Ok(None),
            Err(error) => return Err(format!("line {}: {error}", self.line)),
        }
        let len = (self.reader.position().byte() - start) as usize;
        let raw: Vec<u8> = self.reader.get_mut().seen.drain(..len).collect();
        let line = self.line + raw.iter().take_while(|&&byte| byte == b'\n').count() as u64;
        self.line += raw.iter().filter(|&&byte| byte == b'\n').count() as u64;

        let raw = String::from_utf8_lossy(&raw).trim_matches('\n').to_owned();
        let cells = record.iter().zip(raw_cells(&raw, self.delimiter));
        let cells = cells.map(|(cell, raw)| clean(cell, raw)).collect::<Result<_, _>>();
        let cells = cells.map_err(|problem| format!("line {line}: {problem}"))?;
        Ok(Some(Record { line, cells, raw }))
    }
}

/// The cells of a line that is read by itself. There are none if it cannot be.
pub(super) fn cells_of(line: &str, delimiter: u8) -> Vec<String> {
    let record = RecordReader::new(line.as_bytes(), delimiter, 1).read().ok().flatten();
    record.map(|record| record.cells).unwrap_or_default()
}

/// The cells of a record with their quotes and padding, split where the `csv` crate splits them.
pub(super) fn raw_cells(record: &str, delimiter: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(record);
    std::iter::from_fn(move || {
        let text = rest?;
        let (mut is_in_quotes, mut may_open) = (false, true);
        let end = text.bytes().position(|byte| {
            if is_in_quotes {
                // A quote ends the quoted text, unless a second quote follows at once.
                (is_in_quotes, may_open) = (byte != b'"', true);
                return false;
            }
            (is_in_quotes, may_open) = (may_open && byte == b'"', false);
            byte == delimiter
        });
        rest = end.map(|end| &text[end + 1..]);
        Some(&text[..end.unwrap_or(text.len())])
    })
}

fn clean(cell: &str, raw: &str) -> Result<String, &'static str> {
    let is_blank = |c: char| {
        c.is_whitespace() || matches!(c, '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
    };
    let trimmed = cell.trim_matches(is_blank);
    let was_quoted = || raw == format!("\"{}\"", cell.replace('"', "\"\""));
    // A cell is written as ="007" to keep a spreadsheet from dropping the leading zeros.
    let inside = trimmed.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    if let Some(digits) = inside.filter(|inside| inside.bytes().all(|byte| byte.is_ascii_digit())) {
        return Ok(digits.into());
    }
    match trimmed.strip_prefix('"') {
        _ if cell.contains('\n') && !was_quoted() => {
            Err("a quote is never closed; if it is a ditto mark, write out what it stands for")
        }
        // The `csv` crate treats a quote after a space as ordinary text, so the quotes are removed
        // here.
        Some(rest) if cell.starts_with(is_blank) && !was_quoted() => match rest.strip_suffix('"') {
            Some(inside) => Ok(inside.trim_matches(is_blank).replace("\"\"", "\"")),
            None => Err(
                "a quoted cell that has the delimiter in it must not have a space before its quote",
            ),
        },
        _ => Ok(trimmed.into()),
    }
}
