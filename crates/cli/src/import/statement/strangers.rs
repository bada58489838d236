//! The rows that other statements have posted to an account, and that this one does not have under the same id.
//! One of them may yet be a row of this statement, which the bank has changed or other flags have read.

use std::collections::{HashMap, HashSet};

use lockstep_client::{Account, Decimal, StatementLine, Update};

use super::Statement;
use super::ids::Parts;
use super::order::like;
use super::row::{Day, Row};

/// An amount in minor units, a year, and the lower and the higher of a month and a day.
type Key = (i128, i32, u8, u8);

pub(super) struct Strangers<'a> {
    all: HashMap<Key, Vec<(Day, Parts<'a>, &'a StatementLine)>>,
    /// The statement's first and last days. It may have only a part of those.
    ends: [Option<Day>; 2],
    /// Whether the statement begins at the balance that the account has now.
    continues: bool,
    /// A number with the places of the account's currency.
    model: Decimal,
}

impl<'a> Strangers<'a> {
    pub(super) fn of(
        lines: impl Iterator<Item = &'a StatementLine>,
        statement: &Statement,
        account: &Account,
    ) -> Self {
        let mut all = HashMap::<_, Vec<_>>::new();
        for (parts, line) in lines.filter_map(|line| Some((Parts::of(line.id.as_str())?, line))) {
            if let Some(day) =
                parts.day.or(line.update.as_ref().and_then(Update::date).map(Day::of))
            {
                all.entry(key(line.amount.units(), day)).or_default().push((day, parts, line));
            }
        }
        let by_day = |row: &&Row| row.day;
        let ends =
            [statement.rows.iter().min_by_key(by_day), statement.rows.iter().max_by_key(by_day)];
        let continues = statement.balances.is_some_and(|(opening, _)| opening == account.balance);
        Self {
            all,
            ends: ends.map(|row| row.and_then(|row| row.id.day)),
            continues,
            model: account.balance,
        }
    }

    /// Takes one that has the day and the amount of `row`, and gives its index.
    pub(super) fn take_like(&mut self, row: &Row) -> Option<u64> {
        let (day, own) = (row.id.day?, Parts::of(&row.id.text)?);
        let like = self.all.get_mut(&key(like(row.amount, self.model).units(), day))?;
        let may_be_it = |(other_day, other, _): &(Day, Parts, _)| {
            let is_same_day =
                other_day.numbers == day.numbers || other_day.is_as_written != day.is_as_written;
            let is_from_rest_of_day = self.ends.contains(&Some(day))
                && other.columns == own.columns
                && (other.row != own.row || self.continues);
            is_same_day && !is_from_rest_of_day
        };
        like.iter().position(may_be_it).map(|at| like.swap_remove(at).2.index)
    }

    /// The index of one that this statement ought to have, by its day, and that has the description or
    /// the size of one of the `new` rows.
    pub(super) fn missing(&self, new: &[&Row]) -> Option<u64> {
        let [first, last] =
            self.ends.map(|day| day.filter(|day| !day.is_as_written).map(|day| day.numbers));
        let (first, last, columns) = (first?, last?, Parts::of(&new.first()?.id.text)?.columns);
        let texts = HashSet::<_>::from_iter(
            new.iter().filter_map(|row| Some(Parts::of(&row.id.text)?.text)),
        );
        let sizes = HashSet::<_>::from_iter(
            new.iter().map(|row| like(row.amount, self.model).units().unsigned_abs()),
        );
        let within = self.all.values().flatten().filter(|(day, parts, line)| {
            let is_alike =
                texts.contains(parts.text) || sizes.contains(&line.amount.units().unsigned_abs());
            is_alike && !day.is_as_written && (first..=last).contains(&day.numbers)
        });
        let has_both_ends = first < last
            && [first, last].iter().all(|end| within.clone().any(|it| it.0.numbers == *end));
        let is_telling = |(day, parts, _): &&(Day, Parts, _)| {
            has_both_ends || parts.columns != columns || ![first, last].contains(&day.numbers)
        };
        within.filter(is_telling).map(|(.., line)| line.index).min()
    }
}

fn key(units: i128, Day { numbers: (year, month, day), .. }: Day) -> Key {
    (units, year, month.min(day), month.max(day))
}
