//! Noticing that a column which would be passed over has money to post, or its currency.

use super::header::Header;
use super::notation::is_currency_code;
use super::rows::Row;
use crate::parse::numbers::ParsedNumber;

/// Names of money that moves.
const AMOUNT_WORDS: &str = "amount amt sum value debit credit dr cr deposit withdrawal payment paid fee \
    charge commission tax vat tip interest bonus price cost gross net cash funds money opening \
    initial starting discount refund penalty betrag gebühr montant frais importe importo bedrag";
/// These are money to post when an account is opened. Beside a payment, they only report.
const BALANCE_WORDS: &str = "balance bal total limit forward saldo solde stand guthaben";
const CURRENCY_WORDS: &str = "currency ccy cur curr währung waehrung devise moneda moeda valuta";
/// Ending in one of these, a name such as `value date` or `tax id` is not that of a sum.
const NON_AMOUNT_ENDINGS: &str = "id ref reference no nr num number code date day time year month period \
    type method card account name rate score count center centre";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Meaning {
    Amount,
    Balance,
    Currency,
    /// Its name shows nothing, but it may have only currency codes.
    Unknown,
    /// It has turned out to have something else.
    Text,
}

struct Column {
    position: usize,
    meaning: Meaning,
    /// The first line and cell that would be lost.
    first_lost: Option<(u64, String)>,
}

/// The columns that are passed over without the user's word, as far as they are under suspicion.
pub(super) struct ExtraColumnCheck<'a> {
    header: &'a Header,
    /// By rising place.
    columns: Vec<Column>,
}

impl<'a> ExtraColumnCheck<'a> {
    pub(super) fn new(header: &'a Header) -> Self {
        let positions = header.extra.iter().filter(|it| !it.is_ignored).map(|it| it.position);
        let column = |position: usize| Column {
            position,
            meaning: meaning(&header.names[position]),
            first_lost: None,
        };
        let mut columns: Vec<_> = positions.map(column).collect();
        columns.sort_by_key(|column| column.position);
        Self { header, columns }
    }

    pub(super) fn add(&mut self, row: &Row) {
        let cells = &row.record.cells;
        let present = self.columns.partition_point(|column| column.position < cells.len());
        for column in &mut self.columns[..present] {
            let (cell, currency) = (&cells[column.position], row.cell("currency"));
            // Under most names, `all` or `bob` in small letters is no currency.
            let is_unit = self.header.names[column.position] == "unit";
            let spelt = |cell: &str| if is_unit { cell.to_uppercase() } else { cell.into() };
            let is_lost = match column.meaning {
                _ if cell.is_empty() => false,
                Meaning::Amount => is_amount(cell) || (is_currency_code(cell) && cell != currency),
                Meaning::Balance => {
                    row.cell("kind").eq_ignore_ascii_case("open") && is_amount(cell)
                }
                Meaning::Currency => !cell.eq_ignore_ascii_case(currency),
                Meaning::Unknown if is_currency_code(&spelt(cell)) => currency.is_empty(),
                Meaning::Unknown => {
                    (column.meaning, column.first_lost) = (Meaning::Text, None);
                    false
                }
                Meaning::Text => false,
            };
            if is_lost && column.first_lost.is_none() {
                column.first_lost = Some((row.record.line, cell.clone()));
            }
        }
    }

    /// What is wrong, once all rows have been seen.
    pub(super) fn problems(&self) -> impl Iterator<Item = String> {
        self.columns.iter().filter_map(|column| {
            let ((line, cell), name) =
                (column.first_lost.as_ref()?, &self.header.names[column.position]);
            let advice = match column.meaning {
                Meaning::Amount | Meaning::Balance => "give that money a row of its own",
                _ => "rename the column to currency",
            };
            Some(format!(
                "line {line}: the column {name:?} has {cell:?}, which would be passed over; \
                 {advice}, or add --ignore-column {name:?}"
            ))
        })
    }
}

fn meaning(name: &str) -> Meaning {
    // What is in brackets is a unit or a remark.
    let words = name.split(['(', '[']).next().unwrap_or(name).split(|c: char| !c.is_alphabetic());
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    let has = |list: &str| {
        // Words are found in `OpeningBalance` and `CardFee` too, unless they are very short.
        let is_in = |known: &str, word: &str| match known.len() {
            ..3 => word == known,
            3..6 => {
                word.ends_with(known)
                    || word.strip_suffix('s').is_some_and(|it| it.ends_with(known))
            }
            _ => word.contains(known),
        };
        list.split(' ').any(|known| words.iter().any(|word| is_in(known, word)))
    };
    match words.last() {
        _ if has(CURRENCY_WORDS) && !has(AMOUNT_WORDS) && !has(BALANCE_WORDS) && !has("rate") => {
            Meaning::Currency
        }
        Some(last) if NON_AMOUNT_ENDINGS.split(' ').any(|label| label == *last) => Meaning::Unknown,
        _ if has(AMOUNT_WORDS) || is_currency_code(&name.to_uppercase()) => Meaning::Amount,
        _ if has(BALANCE_WORDS) => Meaning::Balance,
        _ => Meaning::Unknown,
    }
}

/// Whether `cell` is a number other than zero, with at most a sign and a short unit around it.
fn is_amount(cell: &str) -> bool {
    let number = cell.trim_matches(|c: char| !c.is_ascii_digit());
    ParsedNumber::of(number) != ParsedNumber::NotANumber
        && number.contains(|c| matches!(c, '1'..='9'))
        && cell.chars().filter(|c| c.is_alphabetic()).count() <= 3
}
