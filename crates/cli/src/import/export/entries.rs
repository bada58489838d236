//! The entries of an export, in CSV or in JSON Lines.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::iter::Peekable;

use lockstep_ledger::spreadsheet::text_of;
use serde_json::Value;
use serde_json::value::RawValue;

use super::super::decoding::FileCopy;
use super::super::records::{DELIMITERS, Record, RecordReader, cells_of};

/// A receipt has no more postings than this, so no more are compared.
pub(super) const MAX_BALANCES: usize = 256;
/// The columns that only an export has together.
const COLUMNS: [&str; 5] = ["index", "time", "kind", "outcome", "balance"];

pub(super) enum Format {
    JsonLines,
    /// It has the line and the offset at which the rows begin, and the positions of three columns.
    Csv {
        delimiter: u8,
        start: (u64, u64),
        index: usize,
        balance: usize,
        update: usize,
    },
}

pub(super) struct ExportedEntry {
    pub(super) line: u64,
    pub(super) index: u64,
    /// Its update, if that was applied.
    pub(super) update: Option<Value>,
    /// The balance after each of its first postings.
    pub(super) balances: Vec<Balance>,
}

/// A balance as it is written.
pub(super) struct Balance(pub(super) String);

type Records = Box<dyn Iterator<Item = Result<Record, String>> + Send>;
type Entries = Box<dyn Iterator<Item = Result<ExportedEntry, String>> + Send>;

impl Format {
    /// The format, if the file is an export.
    pub(super) fn of(copy: &FileCopy) -> Result<Option<Self>, String> {
        for line in copy.early_lines().filter(|line| !line.text.trim().is_empty()) {
            if line.text.trim_start().starts_with('{') && line.text.contains("\"index\"") {
                return Ok(Some(Self::JsonLines));
            }
            if line.text == "decimal-mark ." {
                return Err(
                    "this is a journal for hledger; export the ledger as csv or jsonl".into()
                );
            }
            for delimiter in DELIMITERS {
                let names = cells_of(&line.text, delimiter);
                let position =
                    |wanted| names.iter().position(|name| name.eq_ignore_ascii_case(wanted));
                let [Some(index), Some(_), Some(_), Some(_), Some(balance)] = COLUMNS.map(position)
                else {
                    continue;
                };
                let update = position("update").ok_or(
                    "this export has no column \"update\", and so not all that the ledger had; export it again with this release, or as jsonl",
                )?;
                return Ok(Some(Self::Csv {
                    delimiter,
                    start: (line.number + 1, line.end),
                    index,
                    balance,
                    update,
                }));
            }
        }
        Ok(None)
    }

    pub(super) fn entries(&self, copy: &FileCopy) -> Entries {
        let &Self::Csv { delimiter, start, index, balance, update } = self else {
            let lines = BufReader::new(copy.read_from(0)).lines().zip(1..);
            let lines =
                lines.filter(|(text, _)| !text.as_ref().is_ok_and(|text| text.trim().is_empty()));
            return Box::new(lines.map(|(text, line)| {
                let entry = from_json(&text.map_err(|error| error.to_string())?, line);
                entry.map_err(|error| format!("line {line} is not an entry in JSON: {error}"))
            }));
        };
        let mut reader = RecordReader::new(copy.read_from(start.1), delimiter, start.0);
        let records = std::iter::from_fn(move || reader.read().transpose());
        let records: Records = Box::new(
            records.filter(|it| !it.as_ref().is_ok_and(|it| it.cells.iter().all(String::is_empty))),
        );
        let mut records = records.peekable();
        let cell = |record: &Record, at: usize| record.cells.get(at).cloned().unwrap_or_default();
        let entry = move |first: Record, records: &mut Peekable<Records>| {
            let (line, own) = (first.line, cell(&first, index));
            let json = Some(text_of(&cell(&first, update))).filter(|text| !text.is_empty());
            let json = json.map(|text| serde_json::from_str(&text)).transpose();
            let is_own = |next: &Result<Record, String>| {
                next.as_ref().is_ok_and(|next| cell(next, index) == own)
            };
            let rest = std::iter::from_fn(|| records.next_if(is_own)?.ok());
            let mut balances = [first]
                .into_iter()
                .chain(rest)
                .map(|row| cell(&row, balance))
                .filter(|it| !it.is_empty());
            let kept = Vec::from_iter(balances.by_ref().take(MAX_BALANCES).map(Balance));
            balances.for_each(drop);
            let update: Option<Value> =
                json.map_err(|error| format!("line {line}: its update is not JSON: {error}"))?;
            if update.is_none() && !kept.is_empty() {
                return Err(format!("line {line} has a posting and no update"));
            }
            let index = own
                .parse()
                .map_err(|_| format!("line {line}: index {own:?} is not a whole number"))?;
            Ok(ExportedEntry { line, index, update, balances: kept })
        };
        Box::new(std::iter::from_fn(move || {
            Some(records.next()?.and_then(|first| entry(first, &mut records)))
        }))
    }
}

/// An entry may have millions of postings, so only the first are parsed in full.
fn from_json(text: &str, line: u64) -> serde_json::Result<ExportedEntry> {
    let mut fields: BTreeMap<String, &RawValue> = serde_json::from_str(text)?;
    let postings: Vec<&RawValue> =
        serde_json::from_str(fields.remove("postings").map_or("[]", RawValue::get))?;
    let balance = |posting: &&RawValue| {
        let posting: Value = serde_json::from_str(posting.get())?;
        Ok(Balance(posting["balance"].as_str().unwrap_or_default().into()))
    };
    let balances =
        postings.iter().take(MAX_BALANCES).map(balance).collect::<serde_json::Result<_>>()?;
    let json = serde_json::to_value(fields)?;
    let index = serde_json::from_value(json["index"].clone())?;
    Ok(ExportedEntry {
        line,
        index,
        update: Some(json).filter(|json| json["outcome"] != "rejected"),
        balances,
    })
}
