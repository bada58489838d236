//! Noticing that a column which is not mapped seems to matter.

use std::collections::BTreeSet;

use super::super::dates::Spelling;
use super::super::notation::is_currency_code;
use super::super::options::{ReadOptions, flag};
use super::super::records::Record;
use super::columns::{AMOUNTS, Columns};
use super::guess::{self, plain};
use super::lines::Line;
use super::money::Money;

/// The states of a payment that has not moved any money.
const UNSETTLED: &str =
    "pending cancelled canceled reverted declined denied failed rejected vorgemerkt storniert";
const MAX_COLUMNS_NAMED: usize = 20;

pub(super) fn note(columns: &Columns) -> Option<String> {
    let all = ReadOptions::default();
    let names =
        Vec::from_iter(columns.unmapped(&all).map(|(_, name)| name).take(MAX_COLUMNS_NAMED));
    (!names.is_empty()).then(|| format!("passing over the columns {names:?}"))
}

/// Fails if a column seems to have the other side of the amounts, to say which way they went, or to say
/// that they never did.
pub(super) fn check(
    columns: &Columns,
    records: &[Record],
    options: &ReadOptions,
) -> Result<(), String> {
    let has_dates = columns.likely("date").next().is_some();
    let is_row = |record: &&Record| {
        !has_dates
            || Spelling::of(&columns.likely_text(record, "date")).is_some()
            || options.date_format.is_some()
    };
    let rows = Vec::from_iter(records.iter().filter(is_row));
    let mapped = Vec::from_iter(AMOUNTS.into_iter().filter(|field| columns.is_mapped(field)));
    let amounts = Vec::from_iter(rows.iter().map(|row| columns.cell(row, mapped[0])));
    let is_unsigned = mapped == ["amount"]
        && !columns.is_mapped("kind")
        && amounts
            .iter()
            .all(|cell| Money::of(cell).ok().flatten().is_none_or(|money| money.is_bare()));
    for (at, name) in columns.unmapped(options) {
        let cells =
            Vec::from_iter(rows.iter().map(|row| row.cells.get(at).map_or("", String::as_str)));
        let ignore = flag("ignore-column", name);
        let is_state = guess::has_any(name, "state status statut estado");
        if let Some(state) =
            cells.iter().find(|cell| is_state && guess::has_any(&plain(cell), UNSETTLED))
        {
            let skip = flag("skip", &format!("{name}={state}"));
            return Err(format!(
                "the column {name:?} has {state:?}, so such rows may have moved no money; add {skip}, or {ignore}"
            ));
        }
        if mapped.len() == 1
            && !guess::has_any(name, guess::BALANCES)
            && !guess::has_any(name, "fee")
            && guess::complement(&amounts, &cells)
        {
            return Err(format!(
                "the column {name:?} has money in rows that have no {}; map the money out to debit and the money in to credit, or add {ignore}",
                mapped[0]
            ));
        }
        if is_unsigned && guess::says_which_way(&cells) {
            let map = flag("map", &format!("kind={name}"));
            return Err(format!(
                "the column {name:?} seems to say which way money went; add {map}, or {ignore}"
            ));
        }
    }
    Ok(())
}

/// The name and the codes of a column that seems to have the currency of the amounts. It does not if it
/// is blank in some rows, or if there are foreign amounts that it may belong to. And a running balance that
/// adds up shows that the amounts have one currency.
pub(super) fn currencies(
    columns: &Columns,
    lines: &[Line],
    options: &ReadOptions,
) -> Option<(String, BTreeSet<String>)> {
    let has_foreign = columns.names.iter().any(|name| guess::has_any(name, guess::FOREIGN));
    let at = guess::column("currency", &columns.names)
        .filter(|_| !has_foreign && !columns.is_mapped("currency"))?;
    let (_, name) = columns.unmapped(options).find(|&(own, _)| own == at)?;
    let code =
        |line: &Line| line.record.cells.get(at).filter(|code| is_currency_code(code)).cloned();
    let codes: BTreeSet<_> = lines.iter().map(code).collect::<Option<_>>()?;
    (codes.len() == 1 || !columns.is_mapped("balance")).then(|| (name.clone(), codes))
}

/// What to add to an error about the running balance.
pub(super) fn fee_advice(columns: &Columns) -> String {
    let fee = guess::column("fee", &columns.names).filter(|_| !columns.is_mapped("fee"));
    fee.map(|at| format!(", or it may need {}", flag("map", &format!("fee={}", columns.names[at]))))
        .unwrap_or_default()
}
