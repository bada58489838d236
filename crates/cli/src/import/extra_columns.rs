//! Noticing that an extra column seems to hold money to post, or a currency, which the import would
//! silently drop.

use super::header::Header;
use super::notation::is_currency_code;
use super::rows::Row;
use crate::parse::numbers::ParsedNumber;

/// Words in a column's name that suggest an amount to post.
const AMOUNT_WORDS: &str = "amount amt sum value debit credit dr cr deposit withdrawal payment paid fee \
    charge commission tax vat tip interest bonus price cost gross net cash funds money opening \
    initial starting discount refund penalty betrag gebühr montant frais importe importo bedrag";
/// Words that suggest a balance. In a row that opens an account, a balance is money to post. In any
/// other row it is only information.
const BALANCE_WORDS: &str = "balance bal total limit forward saldo solde stand guthaben";
const CURRENCY_WORDS: &str = "currency ccy cur curr währung waehrung devise moneda moeda valuta";
/// A name that ends in one of these words, such as `value date` or `tax id`, is not the name of an
/// amount.
const NON_AMOUNT_ENDINGS: &str = "id ref reference no nr num number code date day time year month period \
    type method card account name rate score count center centre";

/// What an extra column seems to hold.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Meaning {
    Amount,
    Balance,
    Currency,
    /// The name suggests nothing. The column counts as a currency if all its cells are currency
    /// codes.
    Unknown,
    /// The name suggests nothing, and some cell is not a currency code.
    Text,
}

struct Column {
    position: usize,
    meaning: Meaning,
    /// The line number and text of the first cell whose money or currency would be dropped.
    first_lost: Option<(u64, String)>,
}

/// Watches the extra columns that the user has not named in `--ignore-column`.
pub(super) struct ExtraColumnCheck<'a> {
    header: &'a Header,
    /// Sorted by position.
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
            // Words such as `all` and `bob` are currency codes in capitals. In lower case they
            // count as codes only in a column named `unit`.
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

    /// Gives a message for each column whose money or currency would be dropped. Call it after all
    /// rows have been added.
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
    // Text in brackets is a unit or a remark, and is left out.
    let words = name.split(['(', '[']).next().unwrap_or(name).split(|c: char| !c.is_alphabetic());
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    let has = |list: &str| {
        // A known word also matches inside a longer one, as in `OpeningBalance` and `CardFee`,
        // unless the known word is very short.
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
