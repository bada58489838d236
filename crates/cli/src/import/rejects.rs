//! A file with the rows that were rejected, ready to be mended and imported.
//!
//! Each row gets an id in this file. The rejection has used up the row's old id, and a row with no
//! id could be mistaken for a row of another file.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use csv::{QuoteStyle, WriterBuilder};
use lockstep_client::Receipt;

use super::records::{Record, raw_cells};
use super::sheet::{NUMBER_COLUMNS, Sheet};

/// How much of the old id a new id keeps. The rest of an id's 128 bytes is for a `~` and an index.
const MAX_STEM_BYTES: usize = 107;

pub(crate) struct RejectsFile<'a> {
    sheet: &'a Sheet,
    records: Box<dyn Iterator<Item = Result<Record, String>>>,
    file: BufWriter<File>,
}

impl<'a> RejectsFile<'a> {
    /// Creates or replaces the file at `path`, and writes the header. Fails if `path` is the same
    /// file as `source`, from which `sheet` was read.
    pub(crate) fn create(path: &Path, source: &Path, sheet: &'a Sheet) -> io::Result<Self> {
        let mut file = create_beside(path, source)?;
        // A spreadsheet needs the byte-order mark to recognise UTF-8. The mark also overrides
        // `--encoding` when this file is imported.
        if !sheet.copy.is_ascii {
            file.write_all("\u{feff}".as_bytes())?;
        }
        let id = sheet.header.position("id").is_none().then_some("id");
        let mut rejects =
            Self { sheet, records: Box::new(sheet.records()), file: BufWriter::new(file) };
        rejects.write(&names(sheet).chain(id).map(Into::into).collect::<Vec<_>>())?;
        rejects.file.flush().map(|()| rejects)
    }

    /// Adds the row at `line`, which must come after the last one that was added.
    pub(crate) fn add(&mut self, line: u64, receipt: &Receipt) -> io::Result<()> {
        let record = self.records.by_ref().map_while(Result::ok).find(|it| it.line == line);
        let record = record.ok_or(io::Error::other("the copy of the file could not be read"))?;
        let header = &self.sheet.header;
        // A cell that was written as ="007" stays so. That form keeps a spreadsheet from dropping
        // the zeros.
        let as_saved = |(cell, raw): (&String, &str)| {
            let is_guarded = raw.contains("=\"") && cell.bytes().all(|it| it.is_ascii_digit());
            if is_guarded { format!("=\"{cell}\"") } else { cell.clone() }
        };
        let cells = record.cells.iter().zip(raw_cells(&record.raw, header.delimiter));
        let mut cells: Vec<_> = cells.map(as_saved).collect();
        cells.resize(header.names.len(), String::new());
        for column in NUMBER_COLUMNS {
            let Some(position) = header.position(column) else { continue };
            cells[position] = self.without_grouping(self.sheet.cell(&record, column));
        }
        match header.position("id") {
            Some(position) => cells[position] = id_for_retry(receipt),
            None => cells.push(id_for_retry(receipt)),
        }
        self.write(&cells)
    }

    /// Writes one row. If a comma would stand between two digits, all cells get quotes. Otherwise
    /// the next import could take the two cells for one number that a comma has split.
    fn write(&mut self, cells: &[String]) -> io::Result<()> {
        let (delimiter, is_digit) = (self.sheet.header.delimiter, |c: char| c.is_ascii_digit());
        let meet = |pair: &[String]| pair[0].ends_with(is_digit) && pair[1].starts_with(is_digit);
        let style = match delimiter == b',' && cells.windows(2).any(meet) {
            true => QuoteStyle::Always,
            false => QuoteStyle::Necessary,
        };
        let mut writer =
            WriterBuilder::new().delimiter(delimiter).quote_style(style).from_writer(Vec::new());
        writer.write_record(cells)?;
        self.file.write_all(&writer.into_inner().map_err(|error| error.into_error())?)
    }

    pub(crate) fn finish(mut self) -> io::Result<()> {
        self.file.flush()
    }

    /// Rewrites a number without group separators. The other rows, which showed that 1.234 means
    /// over a thousand, may not be in this file.
    fn without_grouping(&self, cell: &str) -> String {
        let number = self.sheet.number(cell).unwrap_or_else(|_| cell.into());
        if cell.rfind(',') > cell.rfind('.') { number.replace('.', ",") } else { number }
    }
}

/// Creates or replaces the file at `path`, unless that is the same file as `source`.
pub(crate) fn create_beside(path: &Path, source: &Path) -> io::Result<File> {
    let source = if source == Path::new("-") { Path::new("/dev/stdin") } else { source };
    let identity = |path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    if path == Path::new("-") || identity(path).is_some_and(|it| Some(it) == identity(source)) {
        return Err(io::Error::other("the rejected rows need a file of their own"));
    }
    File::create(path)
}

/// The names of the columns. If the user had a column `id` ignored, it is renamed to make way for
/// the new `id` column.
fn names(sheet: &Sheet) -> impl Iterator<Item = &str> {
    let has_ids = sheet.header.position("id").is_some();
    sheet
        .header
        .names
        .iter()
        .map(move |name| if name == "id" && !has_ids { "old id" } else { name })
}

/// The id that a rejected row gets in this file. It is the same each time that the import is
/// repeated, so that the mended row counts once.
pub(super) fn id_for_retry(receipt: &Receipt) -> String {
    let id = receipt.id.as_str();
    // These two keep their id. `FENCED_OUT` leaves the id free. `ID_REUSED` may mean that the row
    // was posted before and has been edited since, so a new id could post it twice.
    let reason = receipt.rejection.as_ref().map(|rejection| rejection.reason.as_str());
    if matches!(reason, Some("FENCED_OUT" | "ID_REUSED")) {
        return id.into();
    }
    id_after(id, receipt.index)
}

/// The id that follows `id`, which was used up by the rejection at `index`.
pub(super) fn id_after(id: &str, index: u64) -> String {
    format!("{}~{index}", &id[..id.floor_char_boundary(MAX_STEM_BYTES)])
}
