//! Finding the header, the delimiter, and where each column is.

use std::collections::BTreeSet;

use super::decoding::FileCopy;
use super::options::{COLUMNS, DATE, Mapping};
use super::records::{DELIMITERS, cells_of};

pub(super) const KINDS: [&str; 5] = ["open", "deposit", "withdraw", "transfer", "interest"];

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
    /// The position of the value dates. Derived ids count them as an extra column, so that a file has the
    /// same ids with and without that mapping, and is never posted twice.
    pub(crate) date: Option<usize>,
}

/// The name of the column that has `field`, unless that is the value date and is not mapped.
fn column_of<'a>(field: &'a str, mapped: &'a [Mapping]) -> Option<&'a str> {
    let mapping = mapped.iter().find(|mapping| mapping.field == field);
    mapping.map(|mapping| &*mapping.column).or((field != DATE).then_some(field))
}

pub(crate) struct ExtraColumn {
    pub(crate) position: usize,
    /// Whether the user named the column in `--ignore-column`.
    pub(super) is_ignored: bool,
}

impl Header {
    /// Finds the header, which is the first line that has the columns `kind` and `account`.
    /// `ignored` has the names from `--ignore-column`.
    pub(super) fn find(
        file: &FileCopy,
        ignored: &[String],
        mapped: &[Mapping],
    ) -> Result<Self, String> {
        if let Some(Mapping { field, .. }) =
            mapped.iter().find(|it| it.field != DATE && !COLUMNS.contains(&it.field))
        {
            return Err(format!(
                "--map {field} is for a bank's statement, which needs --account NAME"
            ));
        }
        if let Some(twice) =
            mapped.iter().find(|it| column_of(it.field, mapped) != Some(&it.column))
        {
            return Err(format!("--map gives two columns for {}", twice.field));
        }
        let [kind, account] =
            ["kind", "account"].map(|field| column_of(field, mapped).unwrap_or(field));
        for early in file.early_lines() {
            let (line, bytes) = (early.number, early.end);
            for delimiter in DELIMITERS {
                let cells = cells_of(&early.text, delimiter);
                let names: Vec<_> = cells.iter().map(|cell| cell.to_lowercase()).collect();
                if names.iter().any(|name| name == kind) && names.iter().any(|name| name == account)
                {
                    let (extra, positions) = Default::default();
                    let header =
                        Self { line, bytes, delimiter, names, extra, positions, date: None };
                    return header
                        .checked(ignored, mapped)
                        .map_err(|problem| format!("line {line}: {problem}"));
                }
                if names.len() > 2 && names.iter().any(|name| KINDS.contains(&name.as_str())) {
                    return Err(format!(
                        "line {line} is a row, but no header with the columns {kind} and {account} is above it"
                    ));
                }
            }
        }
        Err(format!(
            "there is no header with the columns {kind} and {account}; the others are {}",
            COLUMNS.join(", ")
        ))
    }

    fn checked(mut self, ignored: &[String], mapped: &[Mapping]) -> Result<Self, String> {
        let ignored: BTreeSet<_> = ignored.iter().map(|name| name.trim().to_lowercase()).collect();
        for (position, name) in self.names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            let is_ignored = ignored.contains(name);
            let fields =
                COLUMNS.into_iter().zip(&mut self.positions).chain([(DATE, &mut self.date)]);
            let mut is_used = false;
            for (_, found) in
                fields.filter(|(field, _)| !is_ignored && column_of(field, mapped) == Some(name))
            {
                if found.replace(position).is_some() {
                    return Err(format!("there are two columns named {name}"));
                }
                is_used = true;
            }
            self.extra.extend((!is_used).then_some(ExtraColumn { position, is_ignored }));
        }
        let is_missing = |it: &&Mapping| {
            !self.names.contains(&it.column) || it.column.is_empty() || ignored.contains(&it.column)
        };
        if let Some(Mapping { field, column }) = mapped.iter().find(is_missing) {
            return Err(format!(
                "there is no column {column:?} for {field}; the columns are {:?}",
                self.names
            ));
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
