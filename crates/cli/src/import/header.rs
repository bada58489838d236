//! Finding the header, the delimiter, and where each column is.

use std::collections::BTreeSet;
use std::io::BufRead;

use super::records::RecordReader;

const COLUMNS: [&str; 9] =
    ["id", "kind", "account", "to", "amount", "currency", "scale", "overdraft", "memo"];
pub(super) const KINDS: [&str; 5] = ["open", "deposit", "withdraw", "transfer", "interest"];
const DELIMITERS: [u8; 4] = *b",;\t|";
/// The header must be within this many lines, and this many bytes, of the start of the file.
const MAX_LINES: u64 = 100;
const MAX_BYTES: u64 = 1 << 20;

pub(crate) struct Header {
    pub(super) line: u64,
    /// The offset of the first row, in bytes.
    pub(super) bytes: u64,
    pub(super) delimiter: u8,
    /// The names of the columns, in lower case.
    pub(crate) names: Vec<String>,
    /// The extra columns, sorted by name.
    pub(crate) extra: Vec<ExtraColumn>,
    /// The position of each of the [`COLUMNS`], if the file has that column.
    positions: [Option<usize>; COLUMNS.len()],
}

pub(crate) struct ExtraColumn {
    pub(crate) position: usize,
    /// Whether the user named the column in `--ignore-column`.
    pub(super) is_ignored: bool,
}

impl Header {
    /// Finds the header, which is the first line that has the columns `kind` and `account`.
    /// `ignored` has the names from `--ignore-column`.
    pub(super) fn find(file: impl BufRead, ignored: &[String]) -> Result<Self, String> {
        let mut bytes = 0;
        for (line, text) in (1..=MAX_LINES).zip(file.take(MAX_BYTES).lines().map_while(Result::ok))
        {
            bytes += text.len() as u64 + 1;
            for delimiter in DELIMITERS {
                let record =
                    RecordReader::new(text.as_bytes(), delimiter, line).read().ok().flatten();
                let cells = record.map(|record| record.cells).unwrap_or_default();
                let names: Vec<_> = cells.iter().map(|cell| cell.to_lowercase()).collect();
                if names.iter().any(|name| name == "kind")
                    && names.iter().any(|name| name == "account")
                {
                    let (extra, positions) = Default::default();
                    let header = Self { line, bytes, delimiter, names, extra, positions };
                    return header
                        .checked(ignored)
                        .map_err(|problem| format!("line {line}: {problem}"));
                }
                if names.len() > 2 && names.iter().any(|name| KINDS.contains(&name.as_str())) {
                    return Err(format!(
                        "line {line} is a row, but no header with the columns kind and account is above it"
                    ));
                }
            }
        }
        Err(format!(
            "there is no header with the columns kind and account; the others are {}",
            COLUMNS.join(", ")
        ))
    }

    fn checked(mut self, ignored: &[String]) -> Result<Self, String> {
        let ignored: BTreeSet<_> = ignored.iter().map(|name| name.trim().to_lowercase()).collect();
        for (position, name) in self.names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            let is_ignored = ignored.contains(name);
            match COLUMNS.iter().position(|column| column == name).filter(|_| !is_ignored) {
                None => self.extra.push(ExtraColumn { position, is_ignored }),
                Some(column) if self.positions[column].is_none() => {
                    self.positions[column] = Some(position)
                }
                Some(_) => return Err(format!("there are two columns named {name}")),
            }
        }
        let is_absent =
            |column: &&str| self.position(column).is_none() && !ignored.contains(*column);
        let absent: Vec<_> = COLUMNS.into_iter().filter(is_absent).collect();
        for name in self.extra.iter().filter(|it| !it.is_ignored).map(|it| &self.names[it.position])
        {
            if let Some(column) = absent.iter().find(|column| resembles(name, column)) {
                return Err(format!(
                    "the column {name:?} may be meant as {column}; rename it, or add --ignore-column {name:?}"
                ));
            }
        }
        self.extra.sort_by_key(|column| &self.names[column.position]);
        Ok(self)
    }

    /// Whether the column at `position` is an extra column.
    pub(super) fn is_extra(&self, position: usize) -> bool {
        !self.positions.contains(&Some(position))
    }

    pub(super) fn position(&self, column: &str) -> Option<usize> {
        self.positions[COLUMNS.iter().position(|&known| known == column)?]
    }
}

/// Whether `name` may be a misspelling of `column`. Ignoring a misspelt `id` or `overdraft` would
/// silently change what the file does.
fn resembles(name: &str, column: &str) -> bool {
    let typos = match column.len() {
        ..4 => 0,
        4..7 => 1,
        _ => 2,
    };
    let mut words = name.split(|c: char| !c.is_alphanumeric()).chain([name]);
    // `to` needs no such check, because a transfer without it is an error anyway.
    column != "to" && words.any(|word| strsim::damerau_levenshtein(word, column) <= typos)
}
