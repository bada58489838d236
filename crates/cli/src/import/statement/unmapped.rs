//! Noticing that a column which is not mapped seems to matter.

use super::super::notation::is_currency_code;
use super::super::options::{ReadOptions, flag};
use super::columns::Columns;
use super::guess;
use super::lines::Line;
use super::money::Money;

pub(super) fn note(columns: &Columns) -> Option<String> {
    let all = ReadOptions::default();
    let names = Vec::from_iter(columns.unmapped(&all).map(|(_, name)| name).take(20));
    (!names.is_empty()).then(|| format!("passing over the columns {names:?}"))
}

/// Fails if a column that is not mapped seems to say which way the money went.
pub(super) fn check_sides(
    columns: &Columns,
    lines: &[Line],
    options: &ReadOptions,
) -> Result<(), String> {
    let mapped = |field| {
        lines.iter().filter_map(move |line| Money::of(columns.cell(&line.record, field)).ok()?)
    };
    let has_one_side = columns.is_mapped("debit") != columns.is_mapped("credit");
    let has_no_signs = columns.is_mapped("amount")
        && !columns.is_mapped("kind")
        && mapped("amount").all(|it| it.is_bare());
    for (at, name) in columns.unmapped(options) {
        let cells = Vec::from_iter(
            lines.iter().filter_map(|line| line.record.cells.get(at)).map(String::as_str),
        );
        let other_side = ["debit", "credit"].into_iter().find(|side| !columns.is_mapped(side));
        let field = match other_side
            .filter(|side| has_one_side && guess::column(side, &columns.names) == Some(at))
        {
            Some(side) => side,
            None if has_no_signs && guess::says_which_way(&cells) => "kind",
            None => continue,
        };
        let (map, ignore) = (flag("map", &format!("{field}={name}")), flag("ignore-column", name));
        return Err(format!(
            "the column {name:?} seems to say which way money went; add {map}, or {ignore}"
        ));
    }
    Ok(())
}

/// The name and the value of an unmapped column for the currency, if it has one code in every row. With
/// several, it is taken for the currency in which things were bought.
pub(super) fn currency(
    columns: &Columns,
    lines: &[Line],
    options: &ReadOptions,
) -> Option<(String, String)> {
    let at =
        guess::column("currency", &columns.names).filter(|_| !columns.is_mapped("currency"))?;
    let (_, name) = columns.unmapped(options).find(|&(own, _)| own == at)?;
    let code = lines.first()?.record.cells.get(at).filter(|code| is_currency_code(code))?;
    lines
        .iter()
        .all(|line| line.record.cells.get(at) == Some(code))
        .then(|| (name.clone(), code.clone()))
}
