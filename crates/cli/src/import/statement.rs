//! Reading a bank's statement of one account.
//!
//! [`columns`] finds the header. [`lines`] tells transactions from titles, continuations and footers.
//! [`money`] reads a cell, and [`signs`] decides which way a row's money went. [`order`] puts the oldest
//! first, and checks the running balance. [`ids`] gives each row an id that is the same in every statement
//! that has the row, and [`overlap`] looks for those ids in the ledger.

mod columns;
mod guess;
mod ids;
mod lines;
mod money;
mod order;
pub(crate) mod overlap;
pub(crate) mod rejects;
mod row;
mod signs;
mod summaries;
mod unmapped;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use lockstep_client::{AccountName, Currency, Decimal};

use self::columns::{AMOUNTS, Columns};
pub(crate) use self::guess::advice;
use self::lines::{Line, Lines};
use self::money::Money;
use self::row::{Row, RowId};
use self::signs::Signs;
use super::dates::{self, DateOrder, OrderEvidence, Spelling};
use super::decoding::FileCopy;
use super::options::ReadOptions;
use super::rows::unrounded;
use super::validation::MAX_PROBLEMS;

/// A statement that has passed every check that does not need the ledger.
pub(crate) struct Statement {
    pub(crate) account: AccountName,
    /// The oldest first.
    pub(crate) rows: Vec<Row>,
    /// The balances before the first row and after the last, if the running balance is mapped.
    pub(crate) balances: Option<(Decimal, Decimal)>,
    /// What the user should be told.
    pub(crate) notes: Vec<String>,
    /// The options, with what the file has settled, so that a mapping serves for files that do not settle it.
    pub(crate) options: ReadOptions,
    /// Each sign or code of a currency that the file has, with the first line that has it.
    units: BTreeMap<String, u64>,
    /// The name and the only value of a column that is not mapped, and seems to have the currency.
    unmapped_currency: Option<(String, String)>,
}

impl Statement {
    /// The error lists the first few problems, one on each line. `label` is the value of `--again`.
    pub(crate) fn read(
        copy: &FileCopy,
        options: &ReadOptions,
        account: AccountName,
        label: Option<&str>,
    ) -> Result<Self, String> {
        let mut columns = Columns::find(copy, options)?;
        let records = columns.records(copy)?;
        columns.guess_dates(&records);
        let mut lines = Lines::sort_out(records, &columns, options)?;
        unmapped::check_sides(&columns, &lines.transactions, options)?;
        let signs = Signs::of(&lines.transactions, &columns, options);
        let dates = Dates::of(&lines.transactions, options);

        let (mut rows, mut problems) = (Vec::new(), Vec::new());
        for line in &lines.transactions {
            match row(line, &columns, (&signs, &dates)) {
                Ok(row) => rows.push(row),
                Err(problem) => problems.push(format!("line {}: {problem}", line.record.line)),
            }
        }
        problems.truncate(MAX_PROBLEMS);
        if !problems.is_empty() {
            return Err(problems.join("\n"));
        }
        let stated = lines
            .stated
            .iter()
            .filter_map(|(kind, line, cell)| Some((*kind, *line, signs.balance(cell).ok()??)));
        let balances = order::oldest_first(&mut rows, &Vec::from_iter(stated))?;
        let mut notes = std::mem::take(&mut lines.notes);
        notes.extend(unmapped::note(&columns));
        rows.retain(|row| row.amount.units() != 0);
        notes.extend(ids::assign(&mut rows, &account, (&columns, label))?);

        let mut options = options.clone();
        options.decimal = options.decimal.or(signs.shown_mark());
        options.date_order =
            dates.order.filter(|_| columns.is_mapped("date") && options.date_format.is_none());
        let (units, unmapped_currency) = (
            units(&columns, &lines.transactions),
            unmapped::currency(&columns, &lines.transactions, &options),
        );
        Ok(Self { account, rows, balances, notes, options, units, unmapped_currency })
    }

    /// Checks that the statement is in the account's `currency`.
    pub(crate) fn check_currency(&self, currency: &Currency) -> Result<(), String> {
        let (account, code) = (&self.account, currency.code().as_str());
        let foreign = self.units.iter().filter(|(unit, _)| !money::may_mean(unit, code));
        let mut problems =
            Vec::from_iter(foreign.map(|(unit, line)| {
                format!("line {line} is in {unit}, but {account} is in {code}")
            }));
        if let Some((name, other)) =
            self.unmapped_currency.as_ref().filter(|(_, other)| other != code)
        {
            problems.push(format!(
                "the column {name:?} has {other} in every row, but {account} is in {code}; if the amounts are in {code}, add --ignore-column {name:?}"
            ));
        }
        let too_fine = self.rows.iter().filter(|row| row.amount.places() > currency.scale());
        problems.extend(too_fine.take(MAX_PROBLEMS).map(|row| {
            format!(
                "line {}: amount {} has too many places; {code} has {}",
                row.line,
                row.amount,
                currency.scale()
            )
        }));
        if problems.is_empty() { Ok(()) } else { Err(problems.join("\n")) }
    }
}

/// How the file's dates are read.
struct Dates<'a> {
    format: Option<&'a str>,
    order: Option<DateOrder>,
    /// The order by which rows are sorted. It may be a guess, if the dates are not mapped.
    sorting: DateOrder,
}

impl<'a> Dates<'a> {
    fn of(lines: &[Line], options: &'a ReadOptions) -> Self {
        let mut evidence = OrderEvidence::default();
        lines.iter().for_each(|line| evidence.add(&line.date));
        let order = options.date_order.or(evidence.order());
        let is_sorted = |order: &DateOrder| {
            let days =
                || lines.iter().filter_map(|line| Spelling::of(&line.date)?.0.in_order(*order));
            days().is_sorted() || days().rev().is_sorted()
        };
        let sorting =
            order.or([DateOrder::Day].into_iter().find(is_sorted)).unwrap_or(DateOrder::Month);
        Self { format: options.date_format.as_deref(), order, sorting }
    }
}

fn row(line: &Line, columns: &Columns, (signs, dates): (&Signs, &Dates)) -> Result<Row, String> {
    let cell = |field| columns.cell(&line.record, field);
    let value_date =
        columns.is_mapped("date").then(|| dates::read(&line.date, dates.format, || dates.order));
    let value_date = value_date.transpose().map_err(|error| error.to_string())?;
    let spelling = dates::spelt(&line.date, dates.format).map(|(spelling, _)| spelling);
    let given_id = unrounded("id", cell("id")).map_err(|error| error.to_string())?;
    Ok(Row {
        line: line.record.line,
        amount: signs.amount(&line.record)?,
        balance: signs.balance(cell("balance"))?,
        day: spelling.and_then(|spelling| spelling.in_order(dates.sorting)),
        value_date,
        memo: if columns.is_mapped("memo") { line.text.join(" ") } else { String::new() },
        is_opening: line.is_opening,
        id: RowId::new(given_id, (value_date, spelling), line, columns),
    })
}

/// Each sign or code of a currency that the amounts have, with the first line that has it.
fn units(columns: &Columns, lines: &[Line]) -> BTreeMap<String, u64> {
    let mut units = BTreeMap::new();
    for Line { record, .. } in lines {
        let beside = AMOUNTS
            .iter()
            .chain(&["fee"])
            .filter_map(|field| Money::of(columns.cell(record, field)).ok()?);
        let in_column =
            Some(columns.cell(record, "currency").to_uppercase()).filter(|code| !code.is_empty());
        for unit in beside.flat_map(|money| money.units).chain(in_column) {
            units.entry(unit).or_insert(record.line);
        }
    }
    units
}
