//! Deriving ids for rows that have none. Such an id is a hash of the whole file's content, followed
//! by the row's number.
//!
//! Every release must derive the same ids, or an import that is repeated would post its rows twice.

use std::collections::BTreeSet;

use blake3::Hasher;
use unicode_normalization::UnicodeNormalization;

use super::header::Header;
use super::notation::without_spare_zeros;
use super::rows::Row;
use crate::parse::numbers::ParsedNumber;

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// The start of a file's derived ids.
///
/// It is `import-ROWS.FORMATS.CELLS-` if any extra column has a value, and otherwise
/// `import-ROWS-`. Each word in capitals is a hash. Release 0.1.0 gave every file the shorter
/// prefix.
pub(crate) struct IdPrefix {
    /// `import-ROWS`, where `ROWS` is the hash of the known columns.
    rows: String,
    /// `FORMATS` and `CELLS`: a hash of the formats of the extra columns, and a hash of their
    /// values.
    extras: Option<(String, String)>,
}

impl IdPrefix {
    /// The prefix of this file.
    pub(crate) fn full(&self) -> String {
        match &self.extras {
            Some((format, cells)) => format!("{}.{format}.{cells}-", self.rows),
            None => self.rows_only(),
        }
    }

    /// The prefix that the file would have without its extra columns.
    pub(super) fn rows_only(&self) -> String {
        format!("{}-", self.rows)
    }

    /// The prefix of `id`, if `id` was derived from a file with the same rows whose extra columns
    /// had other formats. That file may be this one, before or after a spreadsheet saved it.
    pub(super) fn prefix_in_other_format<'a>(&self, id: &'a str) -> Option<&'a str> {
        let (format, _) = id.strip_prefix(&self.rows)?.strip_prefix('.')?.split_once('.')?;
        let is_other = self.extras.as_ref().is_none_or(|(own, _)| own != format);
        is_other.then(|| id.trim_end_matches(|c: char| c.is_ascii_digit()))
    }
}

/// Computes an [`IdPrefix`] from the rows of a file.
pub(super) struct FileHasher<'a> {
    header: &'a Header,
    /// Hashes the cells of the known columns.
    rows: Hasher,
    /// Hashes the cells of the extra columns.
    cells: Hasher,
    /// The name and position of each extra column, with each format that occurs in it.
    formats: BTreeSet<(&'a str, usize, CellFormat)>,
    count: u64,
}

/// The formats of a cell, between which a spreadsheet converts without being asked. The number of
/// each variant is hashed, so their order must not change.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum CellFormat {
    Text,
    Number,
    Exponent,
    /// A date in which the year, month and day cannot be confused.
    Date,
    /// A date such as 11/2/26, in which either the month or the day may come first.
    Slashes,
    MonthName,
    /// A time without seconds.
    Minutes,
    /// A time with seconds.
    Seconds,
    /// A time with AM or PM.
    HalfDay,
}

impl<'a> FileHasher<'a> {
    pub(super) fn new(header: &'a Header, label: Option<&str>) -> Self {
        let mut rows = Hasher::new();
        hash_text(&mut rows, label.unwrap_or_default());
        Self { header, rows, cells: Hasher::new(), formats: BTreeSet::new(), count: 0 }
    }

    /// Hashes a row, given its [`Row::normalized_cells`].
    pub(super) fn add(&mut self, row: &Row, normalized_cells: &[String]) {
        self.count += 1;
        normalized_cells.iter().for_each(|text| hash_text(&mut self.rows, text));
        let named =
            |(position, cell): (usize, _)| (self.header.names[position].as_str(), position, cell);
        let mut extras: Vec<_> = row.extra_cells().map(named).collect();
        extras.sort_unstable();
        for (name, position, cell) in extras {
            let (text, format) = normalize_cell(cell);
            hash_text(self.cells.update(&self.count.to_le_bytes()), &text);
            let formats = [format].into_iter().chain(time_format(cell));
            self.formats.extend(formats.map(|format| (name, position, format)));
        }
    }

    pub(super) fn id_prefix(self) -> IdPrefix {
        let hex = |hasher: &Hasher, digits| hasher.finalize().to_hex()[..digits].to_owned();
        let mut formats = Hasher::new();
        for &(name, _, format) in &self.formats {
            hash_text(formats.update(&[format as u8]), name);
        }
        IdPrefix {
            rows: format!("import-{}", hex(&self.rows, 24)),
            extras: (!self.formats.is_empty()).then(|| (hex(&formats, 6), hex(&self.cells, 16))),
        }
    }
}

fn hash_text(hasher: &mut Hasher, text: &str) {
    hasher.update(&(text.len() as u64).to_le_bytes()).update(text.as_bytes());
}

/// Gives a cell's value in a standard spelling, and the cell's format. Spellings that are sure to
/// mean the same get the same standard spelling.
fn normalize_cell(cell: &str) -> (String, CellFormat) {
    let text: String = cell.nfc().collect();
    match ParsedNumber::of(cell) {
        _ if let Some(date) = date(cell) => date,
        ParsedNumber::Certain(number, _) => (without_spare_zeros(&number), CellFormat::Number),
        // Both marks are dropped: a spreadsheet in another country writes 1,234 as 1.234, whichever
        // of the two numbers it means.
        ParsedNumber::Ambiguous(..) => {
            (without_spare_zeros(&cell.replace([',', '.'], "")), CellFormat::Number)
        }
        _ if matches!(cell, "TRUE" | "FALSE") => (cell.to_lowercase(), CellFormat::Text),
        _ if cell.contains("E+") => (text, CellFormat::Exponent),
        _ if cell.contains(char::is_numeric)
            && MONTHS.iter().any(|it| cell.to_lowercase().contains(it)) =>
        {
            (text, CellFormat::MonthName)
        }
        _ => (text, CellFormat::Text),
    }
}

/// Normalizes a date such as 2026-11-02, 2.11.2026 or 11/2/26. A time after the date is kept,
/// without the zeros that do not change it.
fn date(cell: &str) -> Option<(String, CellFormat)> {
    let (day, time) = cell.split_once([' ', 'T']).unwrap_or((cell, ""));
    let mark = day.chars().find(|c| "-./".contains(*c))?;
    let parts: Vec<_> = day.split(mark).take(4).collect();
    let numbers: Vec<u16> = parts.iter().map(|it| it.parse().ok()).collect::<Option<_>>()?;
    let (year, first, second, format) = match numbers[..] {
        [year, month, day] if parts[0].len() == 4 => (year, month, day, CellFormat::Date),
        [day, month, year] if mark == '.' && parts[2].len() != 3 => {
            (year, month, day, CellFormat::Date)
        }
        [first, second, year] if parts[2].len() != 3 => (year, first, second, CellFormat::Slashes),
        _ => return None,
    };
    let time: Vec<_> = time.split(':').map(|part| part.trim_start_matches('0')).collect();
    let (year, time) = (if year < 100 { 2000 + year } else { year }, time.join(":"));
    Some((
        format!("{} {year} {first} {second} {}", format as u8, time.trim_end_matches(':')),
        format,
    ))
}

fn time_format(cell: &str) -> Option<CellFormat> {
    match cell.matches(':').count() {
        0 => None,
        _ if cell.ends_with("AM") || cell.ends_with("PM") => Some(CellFormat::HalfDay),
        1 => Some(CellFormat::Minutes),
        _ => Some(CellFormat::Seconds),
    }
}
