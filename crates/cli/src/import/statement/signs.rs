//! Working out how much a row moved, and which way.

use lockstep_client::Decimal;

use super::super::notation::{self, MarkEvidence};
use super::super::options::ReadOptions;
use super::super::records::Record;
use super::columns::{AMOUNTS, Columns};
use super::guess::plain;
use super::lines::Line;
use super::money::{Money, Side, add, negated};
use crate::parse::numbers::DecimalMark;

const TOO_LARGE: &str = "its amount is too large";

/// What the whole file shows of how its sums are written.
pub(super) struct Signs<'a> {
    columns: &'a Columns,
    options: &'a ReadOptions,
    evidence: MarkEvidence,
    /// Whether every debit has a minus sign, which then only repeats that it is a debit.
    debits_are_negative: bool,
    /// Whether every credit has a minus sign, and no debit has. It then says that the debt is less.
    credits_are_negative: bool,
    /// Whether a fee that is charged has a minus sign, so that one without is paid back.
    fees_are_signed: bool,
    /// Whether some amounts have `CR` and none has `DR` or a minus sign, as on a credit card's statement.
    marks_only_credits: bool,
}

impl<'a> Signs<'a> {
    pub(super) fn of(lines: &[Line], columns: &'a Columns, options: &'a ReadOptions) -> Self {
        let sums = |field| {
            lines.iter().filter_map(move |line| {
                Some((&line.record, Money::of(columns.cell(&line.record, field)).ok()??))
            })
        };
        let mut evidence = MarkEvidence::default();
        AMOUNTS
            .into_iter()
            .chain(["fee", "balance"])
            .flat_map(sums)
            .for_each(|(_, money)| evidence.add(money.digits));
        let marks_only_credits = sums("amount").any(|(_, it)| it.side == Some(Side::In))
            && sums("amount").all(|(_, it)| !it.is_negative && it.side != Some(Side::Out));
        let credits_are_negative = sums("credit").all(|(_, it)| it.is_negative || it.is_zero())
            && sums("debit").all(|(_, it)| !it.is_negative);
        let fees_are_signed = sums("fee").any(|(_, fee)| fee.is_negative && !fee.is_zero());
        let mut signs = Self {
            columns,
            options,
            evidence,
            debits_are_negative: false,
            credits_are_negative,
            fees_are_signed,
            marks_only_credits,
        };
        let by_kind =
            sums("amount").filter(|(record, _)| signs.side_of_kind(record) == Ok(Side::Out));
        let debits_are_negative =
            sums("debit").chain(by_kind).all(|(_, it)| it.is_negative || it.is_zero());
        signs.debits_are_negative = debits_are_negative;
        signs
    }

    pub(super) fn shown_mark(&self) -> Option<DecimalMark> {
        self.evidence.only_mark()
    }

    /// What the row adds to the account, less its fee.
    pub(super) fn amount(&self, record: &Record) -> Result<Decimal, String> {
        let mut moved = None;
        for field in AMOUNTS {
            let Some(money) = self.money(record, field)?.filter(|money| !money.is_zero()) else {
                continue;
            };
            let side = self.side(record, field, &money)?;
            if moved.replace(self.signed(&money, side, field)?).is_some() {
                return Err("it has both a debit and a credit".into());
            }
        }
        let side_of_fee = |fee: &Money| {
            if self.fees_are_signed && !fee.is_negative { Side::In } else { Side::Out }
        };
        let fee = self
            .money(record, "fee")?
            .map(|fee| self.signed(&fee, side_of_fee(&fee), "fee"))
            .transpose()?;
        let zero = Decimal::try_from((0, 0)).map_err(|error| error.to_string())?;
        add(moved.unwrap_or(zero), fee.unwrap_or(zero)).ok_or(TOO_LARGE.into())
    }

    pub(super) fn balance(&self, cell: &str) -> Result<Option<Decimal>, String> {
        let read = |money: Money| {
            // If amounts above zero are money out, then a balance above zero is money that is owed.
            let usual = if self.is_one_signed_column("debit") { Side::Out } else { Side::In };
            self.signed(
                &money,
                money.side.unwrap_or(if money.is_negative { usual.opposite() } else { usual }),
                "balance",
            )
        };
        Money::of(cell).map_err(|_| unreadable("balance", cell))?.map(read).transpose()
    }

    fn side(&self, record: &Record, field: &str, money: &Money) -> Result<Side, String> {
        let cell = self.columns.cell(record, field);
        let has_kind = self.columns.is_mapped("kind");
        let usual = match field {
            "debit" => Side::Out,
            _ if has_kind => self.side_of_kind(record)?,
            _ => Side::In,
        };
        let is_signed = (field == "amount" && !has_kind) || self.is_one_signed_column(field);
        match money.side {
            Some(side) if side == usual || is_signed => Ok(side),
            None if is_signed
                && !money.is_negative
                && field == "amount"
                && self.marks_only_credits =>
            {
                Err(format!(
                    "amount {cell:?} has no sign, while others have CR; if it is money out, map its column to debit, and if in, to credit"
                ))
            }
            None if !money.is_negative => Ok(usual),
            None if !is_signed && usual == Side::Out && self.debits_are_negative => Ok(usual),
            None if !is_signed && field == "credit" && self.credits_are_negative => Ok(usual),
            // A running balance will show whether the row really undoes another.
            _ if is_signed || self.columns.is_mapped("balance") => Ok(usual.opposite()),
            _ => Err(format!(
                "{field} {cell:?} has a sign that goes against its column or its kind; map the running balance, or mend the row"
            )),
        }
    }

    /// Whether `field` is a debit with no credit beside it, or the reverse. Its signs then say which way.
    fn is_one_signed_column(&self, field: &str) -> bool {
        self.columns.is_mapped(field)
            && AMOUNTS.iter().all(|other| *other == field || !self.columns.is_mapped(other))
            && field != "amount"
    }

    fn side_of_kind(&self, record: &Record) -> Result<Side, String> {
        let word = self.columns.cell(record, "kind");
        let given =
            [(&self.options.debit_words, Side::Out), (&self.options.credit_words, Side::In)];
        let given =
            given.into_iter().find(|(words, _)| words.iter().any(|it| plain(it) == plain(word)));
        given.map(|(_, side)| side).or(Side::of_word(word)).ok_or_else(|| {
            format!("kind {word:?} is no known word for money in or out; name it with --credit-word or --debit-word")
        })
    }

    fn money<'r>(&self, record: &'r Record, field: &str) -> Result<Option<Money<'r>>, String> {
        let cell = self.columns.cell(record, field);
        Money::of(cell).map_err(|_| unreadable(field, cell))
    }

    fn signed(&self, money: &Money, side: Side, field: &str) -> Result<Decimal, String> {
        let plain =
            notation::read(money.digits, (self.options.decimal, self.columns.delimiter), || {
                &self.evidence
            });
        let plain = plain.map_err(|problem| format!("{field} {:?} {problem}", money.digits))?;
        let size: Decimal =
            plain.parse().map_err(|error: lockstep_client::Invalid| error.to_string())?;
        if side == Side::In { Ok(size) } else { negated(size).ok_or(TOO_LARGE.into()) }
    }
}

fn unreadable(field: &str, cell: &str) -> String {
    format!("{field} {cell:?} is not a sum of money")
}
