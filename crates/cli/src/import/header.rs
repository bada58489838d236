//! Finding the header, the delimiter, and where each column is.

use std::io::BufRead;

use super::records::Records;

const COLUMNS: [&str; 9] =
    ["id", "kind", "account", "to", "amount", "currency", "scale", "overdraft", "memo"];
const DELIMITERS: [u8; 4] = *b",;\t|";
/// The header is looked for in this many lines, and bytes.
const MAX_LINES: u64 = 100;
const MAX_BYTES: u64 = 1 << 20;

pub(super) struct Header {
    pub(super) line: u64,
    /// The bytes up to the first row.
    pub(super) bytes: u64,
    pub(super) delimiter: u8,
    /// In lower case.
    pub(super) names: Vec<String>,
    /// The columns that mean nothing here.
    pub(super) extra: Vec<String>,
}

impl Header {
    /// Takes the first line that has the columns `kind` and `account`. `ignored` are columns that
    /// the user has said are extra.
    pub(super) fn find(file: impl BufRead, ignored: &[String]) -> Result<Self, String> {
        let mut bytes = 0;
        for (line, text) in (1..=MAX_LINES).zip(file.take(MAX_BYTES).lines().map_while(Result::ok))
        {
            bytes += text.len() as u64 + 1;
            for delimiter in DELIMITERS {
                let record = Records::new(text.as_bytes(), delimiter, line).read().ok().flatten();
                let cells = record.map(|record| record.cells).unwrap_or_default();
                let names: Vec<_> = cells.iter().map(|cell| cell.to_lowercase()).collect();
                if names.iter().any(|name| name == "kind")
                    && names.iter().any(|name| name == "account")
                {
                    let header = Self { line, bytes, delimiter, names, extra: Vec::new() };
                    return header
                        .checked(ignored)
                        .map_err(|problem| format!("line {line}: {problem}"));
                }
                if names.len() > 2
                    && names.iter().any(|name| super::rows::KINDS.contains(&name.as_str()))
                {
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
        let is_ignored = |name: &str| ignored.iter().any(|it| it.trim().to_lowercase() == name);
        for (at, name) in self.names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            let mut absent = COLUMNS.into_iter().filter(|column| self.place(column).is_none());
            if is_ignored(name) {
                self.extra.push(name.clone());
            } else if COLUMNS.contains(&name.as_str()) {
                if self.names[..at].contains(name) {
                    return Err(format!("there are two columns named {name}"));
                }
            } else if let Some(column) = absent.find(|column| resembles(name, column)) {
                return Err(format!(
                    "the column {name:?} may be meant as {column}; rename it, or add --ignore-column {name:?}"
                ));
            } else {
                self.extra.push(name.clone());
            }
        }
        Ok(self)
    }

    pub(super) fn place(&self, column: &str) -> Option<usize> {
        self.names.iter().position(|name| name == column && !self.extra.contains(name))
    }
}

/// To pass over a misspelt `id` or `overdraft` would quietly change what the file does.
fn resembles(name: &str, column: &str) -> bool {
    let slips = match column.len() {
        ..4 => 0,
        4..7 => 1,
        _ => 2,
    };
    let mut words = name.split(|c: char| !c.is_alphanumeric()).chain([name]);
    // A missing `to` stops the first transfer anyway.
    column != "to" && words.any(|word| strsim::damerau_levenshtein(word, column) <= slips)
}
