//! Deciding what each line of a statement is. A line with an amount is never passed over in silence: it is
//! posted, noted, or refused.

use super::super::dates;
use super::super::options::ReadOptions;
use super::super::records::Record;
use super::columns::{AMOUNTS, Columns};
use super::guess::{is_date, is_sum};
use super::money::Money;
use super::summaries::Summary;

/// What one record has.
pub(super) struct Facts {
    pub(super) date: String,
    pub(super) is_dated: bool,
    has_amount: bool,
    has_two_amounts: bool,
    /// Whether a cell for an amount has digits, and cannot be read.
    has_bad_amount: bool,
    /// Whether a cell for an amount has words only.
    has_words_for_amount: bool,
    pub(super) summary: Option<Summary>,
}

/// What a record is taken for.
pub(super) enum Role {
    Transaction,
    /// It has a date and no amount. The amount may be on a later line.
    Beginning,
    Continuation,
    /// It has an amount, or may have one, and is no transaction.
    Noted,
    Text,
}

impl Facts {
    pub(super) fn of(record: &Record, columns: &Columns, options: &ReadOptions) -> Self {
        let date = columns.likely_text(record, "date");
        let cells = AMOUNTS.map(|field| columns.cell(record, field));
        let unreadable = || cells.iter().filter(|cell| Money::of(cell).is_err());
        Self {
            is_dated: dates::spelt(&date, options.date_format.as_deref()).is_some(),
            date,
            has_amount: cells.iter().any(|cell| matches!(Money::of(cell), Ok(Some(_)))),
            has_two_amounts: cells.iter().filter(|cell| is_sum(cell)).count() > 1,
            has_bad_amount: unreadable().any(|cell| cell.contains(char::is_numeric)),
            has_words_for_amount: unreadable().any(|cell| !cell.contains(char::is_numeric)),
            summary: Summary::of(record),
        }
    }
}

/// What the whole file shows of its lines.
pub(super) struct Shape<'a> {
    columns: &'a Columns,
    pub(super) has_dates: bool,
    /// The positions of the first and the last record that have a date. The rest are title and footer.
    body: Option<(usize, usize)>,
    /// Whether the body has rows with an amount and no date, as when each day's date is written once.
    omits_dates: bool,
    /// The most cells that a row may have.
    width: usize,
}

impl<'a> Shape<'a> {
    pub(super) fn of(records: &[Record], facts: &[Facts], columns: &'a Columns) -> Self {
        let is_row = |it: &Facts| {
            it.is_dated && (it.has_amount || !it.summary.is_some_and(Summary::is_balance))
        };
        let body = facts.iter().position(is_row).zip(facts.iter().rposition(is_row));
        let is_undated = |it: &Facts| it.has_amount && it.date.is_empty() && it.summary.is_none();
        let rows =
            records.iter().zip(facts).filter(|(_, it)| it.has_amount && it.summary.is_none());
        // Some banks end each row with one more delimiter than the header has.
        let width = rows
            .map(|(record, _)| record.cells.len())
            .min()
            .unwrap_or(usize::MAX)
            .max(columns.names.len());
        let omits_dates =
            body.is_some_and(|(first, last)| facts[first..last].iter().any(is_undated));
        Self {
            columns,
            has_dates: columns.likely("date").next().is_some(),
            body,
            omits_dates,
            width,
        }
    }

    pub(super) fn role(
        &self,
        (at, record): (usize, &Record),
        facts: &Facts,
        (is_adjacent, is_begun): (bool, bool),
    ) -> Result<Role, String> {
        let may_have_amount = facts.has_amount || facts.has_bad_amount;
        let is_below = self.body.is_some_and(|(_, last)| at > last);
        let is_in_body = self.body.is_some_and(|(first, last)| (first..=last).contains(&at));
        // Whether it may be a row of the day above, in a file that writes each day's date once.
        let follows_a_row = self.omits_dates && is_adjacent && facts.date.is_empty();
        let is_summary = match facts.summary {
            Some(Summary::Opening) => !facts.has_amount || (self.has_dates && !facts.is_dated),
            Some(Summary::Word) => facts.has_two_amounts || (!facts.is_dated && !is_begun),
            Some(Summary::Mention) => {
                self.has_dates && !facts.is_dated && !is_begun && (is_below || !follows_a_row)
            }
            kind => kind.is_some(),
        };
        if is_summary {
            return Ok(if may_have_amount { Role::Noted } else { Role::Text });
        }
        if facts.is_dated {
            let is_unsplit = record.cells.len() == 1
                && is_in_body
                && record.raw.matches([',', ';', '\t', '|']).count() > 1;
            return match may_have_amount || facts.has_words_for_amount {
                true => Ok(Role::Transaction),
                false if is_unsplit => Err("is not split into cells as the other rows are".into()),
                false => Ok(Role::Beginning),
            };
        }
        if !may_have_amount {
            return Ok(if facts.date.is_empty() && is_adjacent {
                Role::Continuation
            } else {
                Role::Text
            });
        }
        let has_description = !self.columns.likely_text(record, "memo").is_empty();
        let takes_date_above =
            facts.date.is_empty() && (is_in_body || is_begun || (follows_a_row && has_description));
        if !self.has_dates || takes_date_above {
            Ok(Role::Transaction)
        } else if !is_in_body && self.is_title_or_footer(facts, has_description, is_adjacent) {
            Ok(Role::Noted)
        } else if facts.date.is_empty() {
            Err("has an amount and no date; give it one, or remove the line if it is no transaction".into())
        } else {
            Err(format!(
                "has an amount, but its date {:?} is no day with a year; remove the line if it is no transaction, or give the right --date-format",
                facts.date
            ))
        }
    }

    /// Whether a line outside the body that has a number and no date is surely no transaction.
    fn is_title_or_footer(&self, facts: &Facts, has_description: bool, is_adjacent: bool) -> bool {
        let has_label = !facts.date.is_empty() && !facts.date.contains(char::is_numeric);
        let is_bare_total = facts.date.is_empty()
            && !has_description
            && (self.columns.likely("memo").next().is_some() || !is_adjacent);
        self.body.is_some()
            && (has_label || is_bare_total || (!facts.has_amount && !has_description))
    }

    /// Checks that a transaction is split into the cells that the bank meant.
    pub(super) fn check_cells(
        &self,
        record: &Record,
        role: &Role,
        options: &ReadOptions,
    ) -> Result<(), String> {
        let delimiter = char::from(self.columns.delimiter);
        let needed = self.width.saturating_sub(1).clamp(1, 3);
        let looks_like_row = |line: &str| {
            line.matches(delimiter).count() >= needed && line.contains(char::is_numeric)
        };
        if !options.trust_quotes
            && record
                .raw
                .lines()
                .skip(1)
                .any(|line| looks_like_row(line) && line.split(delimiter).any(is_date))
        {
            return Err("has a quote that makes the next row part of a cell; mend it, or add --trust-quotes if the cell is meant so".into());
        }
        let named =
            if self.columns.names.is_empty() { self.width } else { self.columns.names.len() };
        let has_surplus = record.cells.len() > self.width
            || record.cells.iter().skip(named).any(|cell| !cell.is_empty());
        match matches!(role, Role::Transaction) && has_surplus {
            true => Err(format!(
                "has {} cells, where {named} are expected; put quotes around a cell that has the delimiter in it",
                record.cells.len()
            )),
            false => Ok(()),
        }
    }
}
