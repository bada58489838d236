//! The rows that have an account's older movements, one for each month.

use serde::{Deserialize, Serialize};

use super::{Movement, add};
use crate::calendar::Month;
use crate::interest::{PlanNumber, Sums};
use crate::rows::{Backing, Letter, Row, RowKey};
use crate::{AccountName, Ledger};

pub(crate) type MonthKey = (AccountName, Month);

/// What is filed for one account and one month.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct MonthRow {
    pub(crate) movements: Vec<Movement>,
    /// In a January: where the interest of each plan stood as the year began.
    pub(crate) year_starts: Vec<(PlanNumber, Sums)>,
}

impl MonthRow {
    fn merge(&mut self, newer: Self) {
        newer.movements.into_iter().for_each(|movement| add(&mut self.movements, movement));
        for (plan, sums) in newer.year_starts {
            self.year_starts.retain(|&(its, _)| its != plan);
            self.year_starts.push((plan, sums));
        }
    }
}

impl Row for MonthRow {
    const LETTER: Letter = Letter::Month;
    type Key = MonthKey;

    fn extra_bytes(&self) -> usize {
        size_of_val(&self.movements[..]) + size_of_val(&self.year_starts[..])
    }
}

impl Ledger {
    /// Files the movements of each account that has come to have too many. This follows every operation
    /// and every slice of a task, while the accounts that they changed are still in memory.
    #[inline]
    pub(crate) fn file_movements<B: Backing>(&mut self, backing: &B) -> Result<(), B::Error> {
        if self.accounts.to_file.is_empty() { Ok(()) } else { self.file_due_movements(backing) }
    }

    #[cold]
    fn file_due_movements<B: Backing>(&mut self, backing: &B) -> Result<(), B::Error> {
        let mut additions = Vec::new();
        for name in std::mem::take(&mut self.accounts.to_file) {
            let unfiled = self.accounts.resize(&name, |account| {
                std::mem::take(&mut account.dates.past.get_or_insert_default().unfiled)
            });
            let month = |movement: &Movement| movement.dating.0.whole_month();
            for movements in unfiled.chunk_by(|a, b| month(a) == month(b)) {
                let row = MonthRow { movements: movements.into(), year_starts: Vec::new() };
                additions.push(((name.clone(), month(&movements[0])), row));
            }
        }
        self.file(backing, additions)
    }

    /// Merges each of `additions` into the row with its key. Their accounts must be in memory.
    pub(crate) fn file<B: Backing>(
        &mut self,
        backing: &B,
        additions: Vec<(MonthKey, MonthRow)>,
    ) -> Result<(), B::Error> {
        let may_be_stored = |(name, month): &MonthKey| {
            let filed = self.account(name.as_str()).and_then(|account| account.dates.filed());
            filed.is_some_and(|(first, last)| (first..=last).contains(month))
        };
        let keys = additions.iter().map(|(key, _)| key);
        let lacking = keys.filter(|&key| self.months.known(key).is_none() && may_be_stored(key));
        self.fetch(backing, lacking.map(|key| RowKey::new(Letter::Month, key)).collect())?;

        for (key, addition) in additions {
            self.accounts.resize(&key.0, |account| {
                let filed = &mut account.dates.past.get_or_insert_default().filed;
                let (first, last) = filed.unwrap_or((key.1, key.1));
                *filed = Some((first.min(key.1), last.max(key.1)));
            });
            match self.months.place_of(&key).filter(|&place| self.months.at(place).is_some()) {
                Some(place) => self.months.resize_at(place, |row| row.merge(addition)),
                None => _ = self.months.set(key, addition),
            }
        }
        Ok(())
    }
}
