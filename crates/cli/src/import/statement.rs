//! Reading a bank's statement of one account.
//!
//! [`columns`] finds the header. [`lines`] and [`roles`] tell transactions from titles, continuations and footers.
//! [`money`] reads a cell, and [`signs`] decides which way a row's money went. [`order`] puts the oldest
//! first, and checks the running balance. [`ids`] gives each row an id that is the same in every statement
//! that has the row, and [`overlap`] looks for those ids in the ledger.

mod advice;
mod columns;
mod guess;
mod ids;
mod lines;
mod money;
mod order;
pub(crate) mod overlap;
pub(crate) mod rejects;
mod roles;
mod row;
mod signs;
mod strangers;
mod summaries;
mod unmapped;

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use lockstep_client::{AccountName, Currency, Decimal};

pub(crate) use self::advice::advice;
use self::columns::{AMOUNTS, Columns};
use self::lines::{Line, Lines};
use self::money::Money;
pub(crate) use self::order::like;
use self::row::{Row, RowId};
use self::signs::Signs;
use self::summaries::Summary;
use super::dates::{self, DateOrder, OrderEvidence, Spelling};
use super::decoding::FileCopy;
use super::options::{ReadOptions, flag};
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
    /// The name and the codes of a column that is not mapped, and seems to have the currency.
    unmapped_currency: Option<(String, BTreeSet<String>)>,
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
        let records = columns.records(copy, options)?;
        columns.guess_dates(&records);
        unmapped::check(&columns, &records, options)?;
        let mut lines = Lines::sort_out(records, &columns, options)?;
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
        let stated = Vec::from_iter(stated);
        lines.passed_over.extend(remove_total(&mut rows));
        let balances = order::oldest_first(&mut rows, &stated)
            .map_err(|it| it + &unmapped::fee_advice(&columns))?;
        let mut notes = lines.notes();
        notes.extend(unmapped::note(&columns));
        rows.retain(|row| row.amount.units() != 0);
        notes.extend(ids::assign(&mut rows, &account, (&columns, label))?);

        let mut options = options.clone();
        options.decimal = options.decimal.or(signs.shown_mark());
        options.date_order =
            dates.order.filter(|_| columns.is_mapped("date") && options.date_format.is_none());
        let (units, unmapped_currency) = (
            units(&columns, &lines.transactions),
            unmapped::currencies(&columns, &lines.transactions, &options),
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
        if let Some((name, codes)) = &self.unmapped_currency
            && let Some(other) = codes.iter().find(|other| *other != code)
        {
            let (ignore, skip) =
                (flag("ignore-column", name), flag("skip", &format!("{name}={other}")));
            problems.push(format!(
                "the column {name:?} has {other}, but {account} is in {code}; add {ignore} if all amounts are in {code}, or else {skip}"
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
        summary: line.summary,
        id: RowId::new(given_id, (value_date, spelling), line, columns),
    })
}

/// Removes a last row that has a date, but is called a total and is the sum of the others. Gives its line.
fn remove_total(rows: &mut Vec<Row>) -> Option<u64> {
    let [others @ .., last] = &rows[..] else { return None };
    let sum = |is_counted: fn(i128) -> bool| {
        let mut amounts = others.iter().map(|row| row.amount).filter(|it| is_counted(it.units()));
        amounts.next().and_then(|first| amounts.try_fold(first, money::add))
    };
    let sums = [sum(|_| true), sum(|units| units > 0), sum(|units| units < 0)];
    let is_sum = sums.contains(&Some(last.amount)) && others.len() > 1;
    let is_named_so = last.summary == Some(Summary::Word)
        || (last.summary == Some(Summary::Mention) && last.id.description.starts_with("total"));
    rows.pop_if(|last| is_sum && is_named_so && last.balance.is_none()).map(|row| row.line)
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
