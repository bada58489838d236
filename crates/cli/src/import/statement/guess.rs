//! Guessing what a statement's columns hold.

use unicode_normalization::UnicodeNormalization;

use super::super::dates::Spelling;
use super::money::{Money, Side};

/// For each field, the words that its column's name may have. An earlier word is a better sign. The guesses
/// for `date`, `memo` and `balance` go into ids, so a change to their words makes imports stop and ask.
const NAMES: [(&str, &str); 8] = [
    ("date", "date datum buchungstag buchung fecha data dato datetime booked posted day"),
    ("balance", BALANCES),
    (
        "debit",
        "debit debits withdrawal withdrawals out outflow spent dr soll ausgang belastung lastschrift débit cargo addebiti af ut uttag",
    ),
    (
        "credit",
        "credit credits deposit deposits in inflow received cr haben eingang gutschrift crédit abono accrediti bij inn insättning",
    ),
    (
        "amount",
        "amount net betrag umsatz bedrag montant importe importo valor belopp beløb beløp kwota částka sum value",
    ),
    ("fee", "fee fees gebühr frais"),
    ("currency", "currency ccy währung waehrung devise moneda"),
    (
        "memo",
        "description details narrative narration particulars verwendungszweck libellé concepto omschrijving descrizione \
         beskrivning forklaring payee merchant memo text tekst buchungstext rubrik note name naam reference",
    ),
];
pub(super) const BALANCES: &str = "balance bal saldo solde kontostand";
/// Words that show that a column has amounts in another currency than the account's.
pub(super) const FOREIGN: &str = "original foreign local exchange fx";
/// Words that show that a column has something else than each row's own amount.
const OTHERS: &str = "date card type indicator beginning opening ending";

pub(super) fn fields() -> impl Iterator<Item = &'static str> {
    NAMES.iter().map(|(field, _)| *field)
}

/// Whether `name` has one of `words`.
pub(super) fn has_any(name: &str, words: &str) -> bool {
    name.split(|c: char| !c.is_alphabetic())
        .any(|own| words.split_whitespace().any(|word| word == own))
}

/// A name in the form in which names are compared.
pub(super) fn plain(name: &str) -> String {
    Vec::from_iter(name.split_whitespace()).join(" ").to_lowercase().nfc().collect()
}

/// The position of the column that seems to have `field`, among `names` in their [`plain`] form.
pub(super) fn column(field: &str, names: &[String]) -> Option<usize> {
    let words_of = |field| NAMES.iter().find(|it| it.0 == field).map_or("", |it| it.1);
    let is_other = |name: &str| {
        // The "in" of `Amount in EUR` says nothing of money in.
        let name = name.replace(" in ", " ");
        let is_of = |other| has_any(&name, words_of(other));
        match field {
            "date" | "memo" => false,
            _ if has_any(&name, FOREIGN) || has_any(&name, OTHERS) => true,
            "debit" => is_of("credit"),
            "credit" => is_of("debit") || !is_of("credit"),
            "amount" => ["balance", "fee", "debit", "credit"].into_iter().any(is_of),
            _ => false,
        }
    };
    let find = |word| names.iter().position(|name| has_any(name, word) && !is_other(name));
    words_of(field).split_whitespace().find_map(find)
}

/// Whether a cell has a day of the calendar. Eight digits may also be a reference, so the day is checked.
pub(super) fn is_date(cell: &str) -> bool {
    Spelling::of(cell).is_some_and(|(spelling, _)| match spelling {
        Spelling::Certain((year, month, day)) => {
            lockstep_client::Date::new(year, month, day).is_ok()
        }
        Spelling::Digits { numbers: (first, second, _), .. } => first.min(second) <= 12,
    })
}

/// Whether a cell has a sum of money other than zero.
pub(super) fn is_sum(cell: &str) -> bool {
    !is_date(cell) && Money::of(cell).is_ok_and(|money| money.is_some_and(|money| !money.is_zero()))
}

/// Whether a fair share of these cells are words for money in or out, and some is for money out.
pub(super) fn says_which_way(cells: &[&str]) -> bool {
    let sides = Vec::from_iter(
        cells.iter().filter(|cell| !cell.is_empty()).map(|cell| Side::of_word(cell)),
    );
    4 * sides.iter().flatten().count() >= sides.len() && sides.contains(&Some(Side::Out))
}

/// Whether two columns are the two sides of a statement: the second has sums, but only where the first has none.
pub(super) fn complement(one: &[&str], other: &[&str]) -> bool {
    let mut beside_sums = one.iter().zip(other).filter(|(_, other)| is_sum(other)).peekable();
    beside_sums.peek().is_some() && beside_sums.all(|(one, _)| !is_sum(one))
}
