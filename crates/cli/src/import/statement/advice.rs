//! Listing the columns of a file that cannot be read as it is, and suggesting the flags for it.

use super::super::decoding::FileCopy;
use super::super::options::flag;
use super::super::records::{DELIMITERS, cells_of};
use super::guess::{self, is_date, is_sum, plain};
use super::money::Money;

const MAX_COLUMNS_NAMED: usize = 30;

type Cells = Vec<String>;

/// The start of a file, as a table.
struct Table<'a> {
    header: Option<&'a Cells>,
    rows: Vec<&'a Cells>,
}

/// The lines to add to an error. There are none unless the file has the look of a table with amounts.
pub(crate) fn advice(copy: &FileCopy) -> String {
    let lines = Vec::from_iter(copy.early_lines());
    let splits = DELIMITERS
        .map(|delimiter| Vec::from_iter(lines.iter().map(|line| cells_of(&line.text, delimiter))));
    let Some(table) = Table::find(&splits) else { return String::new() };
    let (words, shown) = table
        .header
        .map_or(("It has no header, and a row is", table.rows[0]), |it| ("Its columns are", it));
    let name = |at: usize| table.header.map_or(format!("#{}", at + 1), |names| names[at].clone());
    let mut fields = table.fields();
    fields.sort_by_key(|&(_, at)| at);
    let has = |wanted| fields.iter().any(|(field, _)| *field == wanted);
    let caution = match (has("amount"), has("kind")) {
        (true, true) => "",
        (true, false) => {
            "\nThat takes an amount above zero for money in. If it is money out, as on many cards, map it to debit."
        }
        (false, _) => "\nCheck that debit is the money out, and credit the money in.",
    };
    let flags = Vec::from_iter(
        fields.iter().map(|&(field, at)| flag("map", &format!("{field}={}", name(at)))),
    )
    .join(" ");
    let shown = &shown[..shown.len().min(MAX_COLUMNS_NAMED)];
    format!(
        "\n{words} {shown:?}.\nIf it is a bank's statement, try: --account NAME {flags}{caution}"
    )
}

impl<'a> Table<'a> {
    /// `splits` has the lines as each delimiter would split them.
    fn find(splits: &'a [Vec<Cells>]) -> Option<Self> {
        let is_row = |cells: &&Cells| cells.len() > 1 && cells.iter().any(|cell| is_sum(cell));
        let lines = splits
            .iter()
            .flat_map(|lines| (0..lines.len()).map(|at| (&lines[at], &lines[at + 1..])));
        let headers = lines.clone().filter(|(cells, below)| {
            !is_row(cells) && cells.len() > 1 && below.iter().any(|it| is_row(&it))
        });
        let header = headers.rev().max_by_key(|(cells, _)| {
            (named(cells).len(), cells.iter().filter(|it| !it.is_empty()).count())
        });
        let dated =
            lines.filter(|(cells, _)| is_row(cells) && cells.iter().any(|cell| is_date(cell)));
        let dated = dated.rev().max_by_key(|(cells, _)| cells.len());
        let is_header = |(cells, _): &(&Cells, _)| {
            !named(cells).is_empty() || dated.is_none_or(|(row, _)| row.len() <= cells.len() + 1)
        };
        let rows = |first: &Cells, below: &'a [Cells]| {
            Vec::from_iter(below.iter().filter(|it| it.len() + 1 >= first.len()).filter(is_row))
        };
        match (header.filter(is_header), dated) {
            (Some((names, below)), _) => {
                Some(Self { header: Some(names), rows: rows(names, below) })
            }
            (None, Some((first, below))) => {
                Some(Self { header: None, rows: [vec![first], rows(first, below)].concat() })
            }
            (None, None) => None,
        }
        .filter(|table| !table.rows.is_empty())
    }

    fn column(&self, at: usize) -> Vec<&str> {
        self.rows.iter().map(|row| row.get(at).map_or("", String::as_str)).collect()
    }

    /// Each field with its column, by the names or else by the cells.
    fn fields(&self) -> Vec<(&'static str, usize)> {
        let (named, all) = (
            self.header.map(|names| named(names)).unwrap_or_default(),
            0..self.header.unwrap_or(self.rows[0]).len(),
        );
        let by_name = |field| named.iter().find(|it| it.0 == field).map(|it| it.1);
        let has = |at, test: fn(&str) -> bool| self.column(at).into_iter().any(test);
        let date = by_name("date").or(all.clone().find(|&at| has(at, is_date)));
        let letters = |&at: &usize| self.column(at).concat().matches(char::is_alphabetic).count();
        let memo = by_name("memo").or(all
            .clone()
            .filter(|&at| Some(at) != date)
            .max_by_key(letters)
            .filter(|at| letters(at) > 0));
        let is_balance = |at: usize| {
            self.header.is_some_and(|names| guess::has_any(&plain(&names[at]), guess::BALANCES))
        };
        let is_free = |at: &usize| ![date, memo].contains(&Some(*at)) && !is_balance(*at);
        let sums = Vec::from_iter(all.clone().filter(is_free).filter(|&at| has(at, is_sum)));
        let with_decimals =
            sums.iter().copied().find(|&at| has(at, |cell| cell.contains(['.', ','])));
        let amount = by_name("amount")
            .or(by_name("debit"))
            .or(by_name("credit"))
            .or(with_decimals)
            .or(sums.first().copied());
        let sides = by_name("debit").zip(by_name("credit")).or_else(|| {
            let other = sums.iter().copied().find(|&at| {
                amount.is_some_and(|own| guess::complement(&self.column(own), &self.column(at)))
            });
            // Most banks put the money out first.
            let is_out = |one, other| {
                by_name("debit") == Some(one) || (by_name("credit") != Some(one) && one < other)
            };
            amount
                .zip(other)
                .map(|(one, other)| if is_out(one, other) { (one, other) } else { (other, one) })
        });
        let is_unsigned = |at: &usize| {
            self.column(*at)
                .into_iter()
                .all(|cell| Money::of(cell).ok().flatten().is_none_or(|it| it.is_bare()))
        };
        let kind = amount
            .filter(is_unsigned)
            .and_then(|_| all.clone().find(|&at| guess::says_which_way(&self.column(at))));
        let money = match sides {
            Some((debit, credit)) => [("debit", Some(debit)), ("credit", Some(credit))],
            None => [("amount", amount), ("kind", kind)],
        };
        let fields = [("date", date), ("memo", memo), ("balance", by_name("balance"))]
            .into_iter()
            .chain(money);
        fields.filter_map(|(field, at)| Some((field, at?))).collect()
    }
}

/// The fields that the names in a header suggest.
fn named(header: &[String]) -> Vec<(&'static str, usize)> {
    let names = Vec::from_iter(header.iter().map(|cell| plain(cell)));
    guess::fields().filter_map(|field| Some((field, guess::column(field, &names)?))).collect()
}
