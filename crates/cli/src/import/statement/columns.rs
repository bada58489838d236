//! Finding a statement's header, and the columns that are mapped.
//!
//! Only a mapped column counts, whatever its name. But a row's date, description and balance also tell
//! it from other rows, so their columns are guessed if they are not mapped.

use super::super::decoding::{EarlyLine, FileCopy};
use super::super::options::{Mapping, ReadOptions};
use super::super::records::{DELIMITERS, Record, RecordReader, cells_of};
use super::advice::advice;
use super::guess::{self, plain};
use super::money::Money;

const FIELDS: [&str; 10] =
    ["amount", "debit", "credit", "kind", "fee", "balance", "currency", "id", "memo", "date"];
/// The fields of which a row needs one to be a transaction.
pub(super) const AMOUNTS: [&str; 3] = ["amount", "debit", "credit"];
/// A statement is held in memory, since its rows have to be put in order.
const MAX_RECORDS: usize = 500_000;

pub(super) struct Columns {
    pub(super) delimiter: u8,
    /// The line on which the rows begin, and its offset in bytes.
    start: (u64, u64),
    /// The names in the header, in their [`plain`] form. There are none if the columns go by number.
    pub(super) names: Vec<String>,
    mapped: Vec<(&'static str, usize)>,
    guessed: Vec<(&'static str, usize)>,
}

impl Columns {
    /// The header is the first line that has all the mapped names.
    pub(super) fn find(copy: &FileCopy, options: &ReadOptions) -> Result<Self, String> {
        let with_advice = |problem: String| problem + &advice(copy);
        check_fields(&options.mapped).map_err(with_advice)?;
        let is_by_number = options.mapped.iter().all(|it| number(&it.column).is_some());
        for EarlyLine { number: line, text, end } in copy.early_lines() {
            // Of the delimiters that fit, the one that makes the most cells is the file's.
            let split = DELIMITERS.map(|delimiter| {
                (delimiter, Vec::from_iter(cells_of(&text, delimiter).iter().map(|it| plain(it))))
            });
            let place = |names: &[String], Mapping { column, .. }: &Mapping| {
                names
                    .iter()
                    .position(|name| *name == plain(column) && !name.is_empty())
                    .or(number(column).filter(|&at| at < names.len()))
            };
            let fits = |(_, names): &(u8, Vec<String>)| {
                options.mapped.iter().all(|it| place(names, it).is_some())
            };
            let Some((delimiter, names)) =
                split.into_iter().rev().filter(fits).max_by_key(|it| it.1.len())
            else {
                continue;
            };
            let mapped = Vec::from_iter(
                options.mapped.iter().filter_map(|it| Some((it.field, place(&names, it)?))),
            );
            if is_by_number {
                return Ok(Self {
                    delimiter,
                    start: (1, 0),
                    names: Vec::new(),
                    mapped,
                    guessed: Vec::new(),
                });
            }
            let is_twice =
                |it: &&Mapping| names.iter().filter(|name| **name == plain(&it.column)).count() > 1;
            if let Some(Mapping { field, column }) = options.mapped.iter().find(is_twice) {
                return Err(format!(
                    "line {line}: there are two columns named {column:?}; give the number of one, as in --map '{field}=#3'"
                ));
            }
            let guessed = ["memo", "balance"]
                .into_iter()
                .filter_map(|field| Some((field, guess::column(field, &names)?)));
            let guessed = guessed.collect();
            return Ok(Self { delimiter, start: (line + 1, end), names, mapped, guessed });
        }
        let wanted = Vec::from_iter(options.mapped.iter().map(|it| &it.column));
        Err(with_advice(format!("there is no header with the columns {wanted:?}")))
    }

    /// The records below the header, but for those that are empty, repeat the header, or are named in `--skip`.
    pub(super) fn records(
        &self,
        copy: &FileCopy,
        options: &ReadOptions,
    ) -> Result<Vec<Record>, String> {
        let skip = |(column, value): &(String, String)| {
            let at = self.names.iter().position(|name| *name == plain(column)).or(number(column));
            Ok((
                at.ok_or_else(|| format!("there is no column {column:?} for --skip"))?,
                plain(value),
            ))
        };
        let skips = options.skipped.iter().map(skip).collect::<Result<Vec<_>, String>>()?;
        let mut reader =
            RecordReader::new(copy.read_from(self.start.1), self.delimiter, self.start.0);
        let mut records = Vec::new();
        while let Some(record) = reader.read()? {
            let is_header =
                record.cells.iter().map(|cell| plain(cell)).eq(self.names.iter().cloned());
            if records.len() == MAX_RECORDS {
                return Err(format!(
                    "a statement may have {MAX_RECORDS} lines; split this one between two days"
                ));
            }
            let is_skipped = skips
                .iter()
                .any(|(at, value)| record.cells.get(*at).is_some_and(|cell| plain(cell) == *value));
            if !is_header && !is_skipped && record.cells.iter().any(|cell| !cell.is_empty()) {
                records.push(record);
            }
        }
        Ok(records)
    }

    /// Takes the first column that has dates in at least a third of the rows with an amount.
    pub(super) fn guess_dates(&mut self, records: &[Record]) {
        let has_amount = |record: &&Record| {
            AMOUNTS.iter().any(|field| matches!(Money::of(self.cell(record, field)), Ok(Some(_))))
        };
        let sample = Vec::from_iter(records.iter().filter(has_amount).take(1000));
        let has_dates = |at: &usize| {
            let dates = sample
                .iter()
                .filter(|record| record.cells.get(*at).is_some_and(|cell| guess::is_date(cell)));
            !self.mapped.iter().any(|&(field, own)| own == *at && field != "memo")
                && 3 * dates.count() >= sample.len()
        };
        let width = sample.iter().map(|record| record.cells.len()).max().unwrap_or(0);
        let named = guess::column("date", &self.names);
        self.guessed
            .extend(named.into_iter().chain(0..width).find(has_dates).map(|at| ("date", at)));
    }

    pub(super) fn is_mapped(&self, field: &str) -> bool {
        self.mapped.iter().any(|(own, _)| *own == field)
    }

    /// The cell that is mapped to `field`. It is empty if there is none.
    pub(super) fn cell<'a>(&self, record: &'a Record, field: &str) -> &'a str {
        let found = self.mapped.iter().find(|(own, _)| *own == field);
        found.and_then(|&(_, at)| record.cells.get(at)).map_or("", String::as_str)
    }

    /// The positions of the columns that are mapped to `field`, or else of the one that is guessed for it.
    pub(super) fn likely(&self, field: &str) -> impl Iterator<Item = usize> {
        let all = if self.is_mapped(field) { &self.mapped } else { &self.guessed };
        all.iter().filter(move |(own, _)| *own == field).map(|&(_, at)| at)
    }

    /// The text in the [`likely`](Self::likely) columns.
    pub(super) fn likely_text(&self, record: &Record, field: &str) -> String {
        let cells = self.likely(field).filter_map(|at| record.cells.get(at));
        Vec::from_iter(cells.flat_map(|cell| cell.split_whitespace())).join(" ")
    }

    /// The columns that are neither mapped nor named in `--ignore-column`.
    pub(super) fn unmapped(&self, options: &ReadOptions) -> impl Iterator<Item = (usize, &String)> {
        let is_used = |at, name: &str| {
            self.mapped.iter().any(|it| it.1 == at)
                || options.ignored.iter().any(|it| plain(it) == name)
        };
        self.names
            .iter()
            .enumerate()
            .filter(move |&(at, name)| !name.is_empty() && !is_used(at, name))
    }
}

/// The position of a column that is given as `#N`.
fn number(column: &str) -> Option<usize> {
    column.strip_prefix('#')?.parse::<usize>().ok()?.checked_sub(1)
}

fn check_fields(mapped: &[Mapping]) -> Result<(), String> {
    let count = |field: &str| mapped.iter().filter(|it| it.field == field).count();
    let column = |field| mapped.iter().find(|it| it.field == field).map(|it| &it.column);
    let has_sides = count("debit") + count("credit") > 0;
    Err(
        match mapped
            .iter()
            .find(|it| !FIELDS.contains(&it.field) || (it.field != "memo" && count(it.field) > 1))
        {
            Some(Mapping { field, .. }) if FIELDS.contains(field) => {
                format!("--map gives two columns for {field}")
            }
            Some(Mapping { field, .. }) => {
                format!("a statement has no field {field}; it has {}", FIELDS.join(", "))
            }
            None if count("amount") == 0 && !has_sides => {
                "--account needs --map for amount, or for debit and credit".into()
            }
            None if count("amount") + count("kind") > 0 && has_sides => {
                "map either amount, perhaps with kind, or debit and credit".into()
            }
            None if has_sides && column("debit") == column("credit") => {
                "debit and credit need a column each".into()
            }
            None => return Ok(()),
        },
    )
}
