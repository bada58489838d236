//! The id of a statement's row. It is the same in every statement that has the row, so statements that overlap
//! post each row once. Every release must derive the same ids.
//!
//! A row with an id of the bank's gets `statement:ACCOUNT:ID`, since two accounts may have the same one. Any other
//! gets `statement-DAY-COLUMNS-TEXT-ROW-BALANCE-N`:
//!
//! - `DAY` is its date. A date such as `03/04/2026` that is not mapped may be ambiguous, so it is taken as it
//!   is written, and marked with a `w`.
//! - `COLUMNS` is a hash of the names of the columns that were used.
//! - `TEXT` is a hash of the description, without the lines that continue it.
//! - `ROW` is a hash of that, the account and the amount.
//! - `BALANCE` is a hash of the running balance.
//! - `N` counts the rows of the file that agree in all of that, so true twins are both posted.

use std::collections::HashMap;

use blake3::Hasher;
use lockstep_client::{AccountName, UpdateId};

use super::columns::Columns;
use super::row::{Day, Row};

const DERIVED: &str = "statement-";
const GIVEN: &str = "statement:";
/// An id has 128 bytes, and needs room for what a retry adds to it.
const MAX_ID_BYTES: usize = 107;

/// What can be told from the id of a row that was imported before.
pub(super) struct Parts<'a> {
    pub(super) day: Option<Day>,
    pub(super) columns: &'a str,
    pub(super) text: &'a str,
    pub(super) row: &'a str,
}

impl<'a> Parts<'a> {
    /// There are none unless `id` is that of a statement's row.
    pub(super) fn of(id: &'a str) -> Option<Self> {
        if id.starts_with(GIVEN) {
            return Some(Self { day: None, columns: GIVEN, text: id, row: id });
        }
        let [day, columns, text, row, ..] =
            Vec::from_iter(id.strip_prefix(DERIVED)?.split('-'))[..]
        else {
            return None;
        };
        let number = |range: std::ops::Range<usize>| day.get(range)?.parse::<u8>().ok();
        let numbers = || Some((day.get(..4)?.parse().ok()?, number(4..6)?, number(6..8)?));
        Some(Self {
            day: numbers().map(|numbers| Day { numbers, is_as_written: day.ends_with('w') }),
            columns,
            text,
            row,
        })
    }
}

/// Gives each row its id, and removes rows that are copies of others, the bank's id included. Gives notes for the user.
pub(super) fn assign(
    rows: &mut Vec<Row>,
    account: &AccountName,
    (columns, label): (&Columns, Option<&str>),
) -> Result<Vec<String>, String> {
    if label.is_some() && columns.is_mapped("id") {
        return Err("--again is for files with no ids".into());
    }
    let name = |at: usize| columns.names.get(at).cloned().unwrap_or(at.to_string());
    let mut used = Vec::from_iter(
        ["date", "memo", "balance"].map(|field| String::from_iter(columns.likely(field).map(name))),
    );
    used.push(rows.iter().any(|row| row.id.day.is_some_and(|day| day.is_as_written)).to_string());
    let (used, mut notes) = (hash(&used, 4), Vec::new());
    // With no date, equal rows in two files may well be different payments. So the whole file counts.
    let is_undated = |row: &Row| row.id.day.is_none() && row.id.given.is_empty();
    let whole = rows.iter().any(is_undated).then(|| {
        notes.push("the rows have no dates, so those that another statement has too will not be recognised".into());
        hash(&Vec::from_iter(rows.iter().flat_map(|row| [row.amount.to_string(), row.id.description.clone(), row.id.balance.clone()])), 32)
    });
    let mut counts = HashMap::<String, u64>::new();
    for Row { id, amount, .. } in rows.iter_mut() {
        if !id.given.is_empty() {
            let readable = format!("{GIVEN}{account}:{}", id.given);
            let fits = readable.len() <= MAX_ID_BYTES
                && readable
                    .chars()
                    .all(|c| c.is_ascii_graphic() || c.is_alphanumeric() || c == ' ');
            let readable =
                readable.parse::<UpdateId>().ok().filter(|_| fits).map(|id| id.to_string());
            id.text = readable
                .unwrap_or_else(|| format!("{GIVEN}{}", hash(&[account.as_str(), &id.given], 32)));
            continue;
        }
        let day = id.day.map_or(
            "undated".into(),
            |Day { numbers: (year, month, day), is_as_written }| {
                format!("{year:04}{month:02}{day:02}{}", if is_as_written { "w" } else { "" })
            },
        );
        let (amount, whole) = (amount.to_string(), whole.as_deref().unwrap_or_default());
        let row = hash(
            &[account.as_str(), &amount, &id.description, label.unwrap_or_default(), whole],
            24,
        );
        let stem = format!(
            "{DERIVED}{day}-{used}-{}-{row}-{}",
            hash(&[&id.description], 6),
            hash(&[&id.balance], 6)
        );
        let count = counts.entry(stem.clone()).and_modify(|count| *count += 1).or_insert(1);
        id.text = format!("{stem}-{count}");
    }
    notes.extend(remove_copies(rows)?);
    Ok(notes)
}

fn remove_copies(rows: &mut Vec<Row>) -> Result<Option<String>, String> {
    let (mut firsts, mut copies) = (HashMap::new(), Vec::new());
    for row in rows.iter().filter(|row| !row.id.given.is_empty()) {
        let first: &Row = firsts.entry(&row.id.text).or_insert(row);
        let content =
            |it: &Row| (it.amount, it.id.day, it.id.description.clone(), it.id.balance.clone());
        if content(first) != content(row) {
            let (one, other) = (first.line.min(row.line), first.line.max(row.line));
            return Err(format!(
                "line {other} has the same id as line {one}; if that column does not tell rows apart, leave out --map id"
            ));
        }
        copies.extend((first.line != row.line).then_some((row.line, first.line)));
    }
    let note = copies.first().map(|(line, first)| {
        format!("line {line} is a copy of line {first}, with the same id; such rows count once")
    });
    copies.sort_unstable();
    rows.retain(|row| copies.binary_search_by_key(&row.line, |it| it.0).is_err());
    Ok(note)
}

fn hash(texts: &[impl AsRef<str>], digits: usize) -> String {
    let mut hasher = Hasher::new();
    for text in texts.iter().map(AsRef::as_ref) {
        hasher.update(&(text.len() as u64).to_le_bytes()).update(text.as_bytes());
    }
    hasher.finalize().to_hex()[..digits].into()
}
