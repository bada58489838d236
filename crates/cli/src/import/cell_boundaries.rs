//! Checking that a record is split into the cells that its author meant.
//!
//! A comma or a quote that was meant as text can result in valid CSV with a different meaning.

use super::header::KINDS;
use super::notation::without_currency;
use super::records::{Record, raw_cells};
use super::rows::Row;
use super::sheet::{NUMBER_COLUMNS, Sheet};
use crate::parse::numbers::{DecimalMark, plain_number};

/// The most cells that commas can split one number into. It is enough for the largest amount, in
/// groups of three digits.
const MAX_PIECES: usize = 14;
/// If more digits than this follow a comma, they are taken for a separate number, such as a year,
/// and not for decimals.
const MAX_DECIMALS: usize = 3;

pub(super) fn check(sheet: &Sheet, record: &Record) -> Result<(), String> {
    let doubt =
        || (!sheet.options.trust_commas).then(|| number_split_by_comma(sheet, record)).flatten();
    if !sheet.options.trust_quotes && has_swallowed_a_row(sheet, record) {
        return Err(format!(
            "line {}: a quote here makes the next row part of a cell. If it is a ditto mark, write \
             out what it stands for; if the cell is meant so, add --trust-quotes",
            record.line
        ));
    }
    match surplus_cell(sheet, record).or_else(doubt) {
        Some(problem) => Err(format!("line {} {problem}", record.line)),
        None => Ok(()),
    }
}

/// Describes a cell that has no column in the header, which suggests a delimiter that was meant as
/// text. A row may have fewer cells than the header, and a column with no name may be empty.
fn surplus_cell(sheet: &Sheet, Record { cells, .. }: &Record) -> Option<String> {
    let names = &sheet.header.names;
    if cells.len() > names.len() {
        let (found, wanted) = (cells.len(), names.len());
        return Some(format!(
            "has {found} cells, but the header has {wanted}; put quotes around a cell that has the \
             delimiter in it"
        ));
    }
    let (_, cell) =
        names.iter().zip(cells).find(|(name, cell)| name.is_empty() && !cell.is_empty())?;
    Some(format!("has {cell:?} in a column with no name"))
}

/// Describes adjacent cells that may be one value split by a comma, as in 1,234.50 without quotes.
/// They count only if the row is still valid when they are joined.
fn number_split_by_comma(sheet: &Sheet, record: &Record) -> Option<String> {
    let (header, cells) = (&sheet.header, &record.cells);
    let may_be_cut = |&at: &usize| {
        matches!(cells.get(at..at + 2), Some([left, right])
            if left.ends_with(|c: char| c.is_ascii_digit())
                && right.starts_with(|c: char| c.is_ascii_digit()))
    };
    // The cell before a number is checked too: if that cell is split, its second half is read as
    // the number.
    let is_free_text = |&at: &usize| header.position("memo") == Some(at) || header.is_extra(at);
    let numbers = NUMBER_COLUMNS.iter().filter_map(|column| header.position(column));
    let starts = numbers.flat_map(|at| [Some(at), at.checked_sub(1).filter(is_free_text)]);
    let mut starts = starts.flatten().filter(may_be_cut).peekable();
    starts.peek().filter(|_| header.delimiter == b',')?;

    let raw: Vec<_> = raw_cells(&record.raw, b',').collect();
    let spans =
        |start| (start + 2..=raw.len().min(start + MAX_PIECES)).rev().map(move |end| start..end);
    starts.flat_map(spans).find_map(|span| {
        let joined = raw[span.clone()].join(",");
        // Free text in which a comma stands between numbers, such as `Nov 2, 2026` or `invoices
        // 12,13`.
        let is_list = is_free_text(&span.start)
            && span.len() == 2
            && cells[span.start]
                .rsplit_once(' ')
                .is_some_and(|(_, last)| last.parse::<u64>().is_ok())
            && !joined.contains('"');
        let whole = if is_list { String::new() } else { as_number(sheet, &joined)? };
        let cells = [&cells[..span.start], &[whole], &cells[span.end..]].concat();
        let mended = Record { line: record.line, cells, raw: String::new() };
        Row::new(sheet, &mended).ok()?.update(|| "-".into()).ok()?;
        Some(format!(
            "has {}, which may be one cell that a comma has cut. If so, put quotes around it; if \
             not, add --trust-commas",
            joined.trim()
        ))
    })
}

/// If `text` looks like a number, gives `1` or `1%` to stand in for it. The caller only tests
/// whether the row is valid, so the value does not matter.
fn as_number(sheet: &Sheet, text: &str) -> Option<String> {
    // If the first cell has a space before it, the file pads its cells, so a space after a comma
    // marks a new cell. Otherwise that space may be inside the number.
    let text = if text.starts_with(' ') { text.into() } else { text.replace(", ", ",") };
    let text = match text.trim().split_once(' ') {
        Some((number, _)) if number.contains('.') => number,
        _ => text.trim(),
    };
    let text = without_currency(text);
    let has_few_decimals = || text.rsplit(',').next().is_some_and(|it| it.len() <= MAX_DECIMALS);
    let is_number = plain_number(text, DecimalMark::Point).is_some()
        || (plain_number(text, DecimalMark::Comma).is_some()
            && has_few_decimals()
            && sheet.may_have_decimal_commas());
    is_number.then(|| if text.ends_with('%') { "1%" } else { "1" }.into())
}

/// Whether a stray quote has joined several rows into this record: that is, whether two of the
/// record's lines each look like a row when a lone quote is read as text.
fn has_swallowed_a_row(sheet: &Sheet, record: &Record) -> bool {
    let is_row = |line: &&str| {
        let delimiter = char::from(sheet.header.delimiter);
        let pieces = line.split(delimiter).map(|it| if it.trim() == "\"" { "" } else { it });
        let line = pieces.collect::<Vec<_>>().join(&delimiter.to_string());
        let cells = raw_cells(&line, sheet.header.delimiter);
        let cells: Vec<_> = cells.map(|cell| cell.trim().trim_matches('"')).collect();
        let cell = |column| sheet.header.position(column).and_then(|at| cells.get(at).copied());
        match cell("kind").unwrap_or_default().to_lowercase().as_str() {
            "open" => cell("currency").is_some_and(|code| !code.contains(' ')),
            kind => {
                let is_amount = |cell: &str| cell.is_empty() || cell.contains(char::is_numeric);
                KINDS.contains(&kind) && cell("amount").is_some_and(is_amount)
            }
        }
    };
    record.raw.contains('\n') && record.raw.lines().filter(is_row).nth(1).is_some()
}
