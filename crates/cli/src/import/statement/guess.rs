//! Guessing what a statement's columns hold, to suggest the flags for it.

use unicode_normalization::UnicodeNormalization;

use super::super::dates::Spelling;
use super::super::decoding::FileCopy;
use super::super::options::flag;
use super::super::records::{DELIMITERS, cells_of};
use super::money::{Money, Side};

/// For each field, the words that its column's name may have. An earlier word is a better sign.
const NAMES: [(&str, &str); 8] = [
    ("date", "date datum buchungstag buchung fecha data booked posted day"),
    ("balance", "balance bal saldo solde kontostand"),
    (
        "debit",
        "debit debits withdrawal withdrawals out outflow spent dr soll ausgang débit cargo addebiti af",
    ),
    (
        "credit",
        "credit credits deposit deposits in inflow received cr haben eingang crédit abono accrediti bij",
    ),
    (
        "amount",
        "amount net betrag umsatz bedrag montant importe importo valor belopp kwota částka sum value",
    ),
    ("fee", "fee fees gebühr frais"),
    ("currency", "currency ccy währung waehrung devise moneda"),
    (
        "memo",
        "description details narrative narration particulars verwendungszweck libellé concepto omschrijving \
              descrizione payee merchant memo text buchungstext name naam reference",
    ),
];
/// Words that show that a column has something else than the statement's own amounts.
const OTHERS: [&str; 7] = ["original", "foreign", "local", "date", "card", "type", "indicator"];
const MAX_COLUMNS_NAMED: usize = 30;

/// A name in the form in which names are compared.
pub(super) fn plain(name: &str) -> String {
    Vec::from_iter(name.split_whitespace()).join(" ").to_lowercase().nfc().collect()
}

/// The position of the column that seems to have `field`, among `names` in their [`plain`] form.
pub(super) fn column(field: &str, names: &[String]) -> Option<usize> {
    let has =
        |name: &String, word: &str| name.split(|c: char| !c.is_alphabetic()).any(|it| it == word);
    let words_of =
        |field| NAMES.iter().filter(move |it| it.0 == field).flat_map(|it| it.1.split_whitespace());
    let is_other = |name: &String| {
        let is_of = |other| words_of(other).any(|word| has(name, word));
        match field {
            "date" | "memo" => false,
            _ if OTHERS.iter().any(|word| has(name, word)) => true,
            "debit" => is_of("credit") || is_of("amount") && is_of("currency"),
            "credit" => is_of("debit") || name.contains(" in "),
            "amount" => {
                is_of("balance")
                    || is_of("fee")
                    || is_of("debit")
                    || is_of("credit") && !name.contains(" in ")
            }
            _ => false,
        }
    };
    words_of(field)
        .find_map(|word| names.iter().position(|name| has(name, word) && !is_other(name)))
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

/// Whether these cells are all words for money in or out, and some is for money out.
pub(super) fn says_which_way(cells: &[&str]) -> bool {
    let sides = || cells.iter().filter(|cell| !cell.is_empty()).map(|cell| Side::of_word(cell));
    sides().all(|side| side.is_some()) && sides().any(|side| side == Some(Side::Out))
}

/// Lines that list the columns of a file and suggest the flags for it. There are none unless it has the look
/// of a table with amounts.
pub(crate) fn advice(copy: &FileCopy) -> String {
    let lines = Vec::from_iter(copy.early_lines());
    let tables = DELIMITERS
        .map(|delimiter| Vec::from_iter(lines.iter().map(|line| cells_of(&line.text, delimiter))));
    let is_money = |cell: &String| !is_date(cell) && matches!(Money::of(cell), Ok(Some(_)));
    let is_row = |cells: &Vec<String>| cells.len() > 1 && cells.iter().any(is_money);
    let candidates =
        tables.iter().flat_map(|table| (0..table.len()).map(|at| (&table[at], &table[at + 1..])));
    let headers = candidates
        .filter(|(cells, below)| !is_row(cells) && cells.len() > 1 && below.iter().any(is_row));
    let fields = |cells: &[String]| {
        let names = Vec::from_iter(cells.iter().map(|cell| plain(cell)));
        Vec::from_iter(NAMES.iter().filter_map(|&(field, _)| Some((field, column(field, &names)?))))
    };
    let header = headers.rev().max_by_key(|(cells, _)| {
        (fields(cells).len(), cells.iter().filter(|it| !it.is_empty()).count())
    });
    let first_dated =
        tables.iter().flatten().filter(|cells| is_row(cells) && cells.iter().any(|it| is_date(it)));
    let first_dated = first_dated.rev().max_by_key(|cells| cells.len());
    let header = header.filter(|(cells, _)| {
        !fields(cells).is_empty() || first_dated.is_none_or(|row| row.len() <= cells.len() + 1)
    });

    let (listing, names, mut found, rows): (_, Vec<String>, _, Vec<&Vec<String>>) =
        match (header, first_dated) {
            (Some((names, below)), _) => {
                let listing =
                    format!("Its columns are {:?}", &names[..names.len().min(MAX_COLUMNS_NAMED)]);
                (
                    listing,
                    names.clone(),
                    fields(names),
                    below.iter().filter(|it| it.len() + 1 >= names.len() && is_row(it)).collect(),
                )
            }
            (None, Some(row)) => {
                let listing = format!(
                    "It has no header, and a row is {:?}",
                    &row[..row.len().min(MAX_COLUMNS_NAMED)]
                );
                let wordiest = (0..row.len())
                    .max_by_key(|&at| row[at].chars().filter(|c| c.is_alphabetic()).count());
                (
                    listing,
                    (1..=row.len()).map(|at| format!("#{at}")).collect(),
                    Vec::from_iter(wordiest.map(|at| ("memo", at))),
                    vec![row],
                )
            }
            (None, None) => return String::new(),
        };
    let cells =
        |at: usize| Vec::from_iter(rows.iter().filter_map(|row| row.get(at)).map(String::as_str));
    let has = |found: &[(&str, usize)], field: &str| found.iter().any(|it| it.0 == field);
    let first_is = |at: usize, test: &dyn Fn(&String) -> bool| {
        rows.first().and_then(|row| row.get(at)).is_some_and(test)
    };
    if !has(&found, "date") {
        found.extend(
            (0..names.len()).find(|&at| first_is(at, &|cell| is_date(cell))).map(|at| ("date", at)),
        );
    }
    // Whether a fee is part of the amount, and whose currency a column has, cannot be told from their names.
    let has_sides = has(&found, "debit") && has(&found, "credit");
    found.retain(|&(field, _)| match field {
        "debit" | "credit" => has_sides,
        "amount" => !has_sides,
        _ => !matches!(field, "fee" | "currency"),
    });
    if !has_sides {
        let is_free = |at: &usize| found.iter().all(|it| it.1 != *at) && first_is(*at, &is_money);
        let decimals = (0..names.len())
            .filter(is_free)
            .find(|&at| first_is(at, &|cell| cell.contains(['.', ','])));
        let amount = decimals.or((0..names.len()).find(is_free)).filter(|_| !has(&found, "amount"));
        found.extend(amount.map(|at| ("amount", at)));
        found
            .extend((0..names.len()).find(|&at| says_which_way(&cells(at))).map(|at| ("kind", at)));
    }
    found.sort_by_key(|&(_, at)| at);
    let flags = Vec::from_iter(
        found.iter().map(|&(field, at)| flag("map", &format!("{field}={}", names[at]))),
    );
    format!("\n{listing}.\nIf it is a bank's statement, try: --account NAME {}", flags.join(" "))
}
