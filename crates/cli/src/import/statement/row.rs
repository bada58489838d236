//! One transaction of a statement, and what tells it from others.

use lockstep_client::{AccountName, Amount, Date, Decimal, Invalid, Operation, Update};

use super::super::dates::{Numbers, Spelling};
use super::super::notation::without_spare_zeros;
use super::columns::Columns;
use super::guess::plain;
use super::lines::Line;
use super::money::{Money, Side};
use super::summaries::Summary;
use crate::parse::numbers::ParsedNumber;

const MAX_MEMO_BYTES: usize = 512;

/// One transaction.
pub(crate) struct Row {
    pub(crate) line: u64,
    /// Above zero for money in.
    pub(super) amount: Decimal,
    /// The running balance after it, if that is mapped.
    pub(super) balance: Option<Decimal>,
    /// The day by which it is put in order, if the file has dates.
    pub(super) day: Option<Numbers>,
    pub(super) value_date: Option<Date>,
    pub(super) memo: String,
    /// What its words suggest that it may be instead, such as the opening balance.
    pub(super) summary: Option<Summary>,
    pub(super) id: RowId,
}

/// What its id is made from.
pub(super) struct RowId {
    /// It is empty until it is assigned.
    pub(super) text: String,
    /// The bank's own id, if it has one.
    pub(super) given: String,
    pub(super) day: Option<Day>,
    pub(super) description: String,
    pub(super) balance: String,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Day {
    pub(super) numbers: Numbers,
    /// Whether the month and the day may be the other way round.
    pub(super) is_as_written: bool,
}

impl Row {
    pub(super) fn update(&self, account: &AccountName, id: &str) -> Result<Update, Invalid> {
        let size = Amount::parse(self.amount.to_string().trim_start_matches('-'), "")?;
        let operation = match self.amount.units() < 0 {
            true => Operation::withdraw(account.as_str(), size)?,
            false => Operation::deposit(account.as_str(), size)?,
        };
        let memo = &self.memo[..self.memo.floor_char_boundary(MAX_MEMO_BYTES)];
        Update::new(id.parse()?, operation).with_memo(memo.parse()?).with_date(self.value_date)
    }
}

impl RowId {
    pub(super) fn new(
        given: &str,
        (value_date, spelling): (Option<Date>, Option<Spelling>),
        line: &Line,
        columns: &Columns,
    ) -> Self {
        let day = match (value_date, spelling) {
            (Some(date), _) => Some(Day::of(date)),
            (None, Some(Spelling::Certain(numbers))) => Some(Day { numbers, is_as_written: false }),
            (None, Some(Spelling::Digits { numbers: (first, second, year), .. })) => {
                Some(Day { numbers: (year, first, second), is_as_written: true })
            }
            (None, None) => None,
        };
        let balance = columns.likely_text(&line.record, "balance");
        let balance = Money::of(&balance)
            .ok()
            .flatten()
            .map(|money| standard_form(&money))
            .unwrap_or_default();
        Self {
            text: String::new(),
            given: given.into(),
            day,
            description: plain(&line.text[0]),
            balance,
        }
    }
}

impl Day {
    pub(super) fn of(date: Date) -> Self {
        Self { numbers: (date.year(), date.month(), date.day()), is_as_written: false }
    }
}

/// A sum in a form that does not depend on its notation. It need not be mapped, so it must not fail.
fn standard_form(money: &Money) -> String {
    let number = match ParsedNumber::of(money.digits) {
        ParsedNumber::Certain(number, _) => number,
        _ => money.digits.replace([',', '.'], ""),
    };
    let sign = if money.is_negative || money.side == Some(Side::Out) { "-" } else { "" };
    format!("{sign}{}", without_spare_zeros(&number))
}
