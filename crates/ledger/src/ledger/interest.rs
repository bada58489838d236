//! Interest, on one account or on many. It is paid on the posted balance, held or not.

use std::collections::BTreeMap;
use std::ops::Bound;

use super::Outcome;
use super::posting::{booking, movement};
use crate::{Account, AccountName, Effect, Ledger, Period, Rate, Rejection, Selection};

/// To compare so many selections takes about as long as to pay one account.
const SELECTIONS_PER_ACCOUNT: usize = 16;

impl Ledger {
    /// About how many accounts an interest run would have to look at, counted up to `most`. The
    /// period's earlier runs, which it is checked against, count too.
    pub fn size_of_run(&self, period: &Period, selection: &Selection, most: usize) -> usize {
        let earlier = self.paid.get(period).map_or(&[][..], Vec::as_slice);
        let size = match earlier.iter().position(|paid| paid.overlaps(selection)) {
            Some(place) => place / SELECTIONS_PER_ACCOUNT,
            None => {
                let accounts = match selection.prefix() {
                    "" => self.accounts.len(),
                    prefix => self.accounts.names_with(prefix).take(most).count(),
                };
                earlier.len() / SELECTIONS_PER_ACCOUNT + accounts
            }
        };
        size.min(most)
    }

    pub(super) fn pay_interest(&mut self, name: &AccountName, rate: Rate) -> Outcome {
        let account = self.customer(name)?;
        let source = AccountName::interest(account.currency().code());
        self.post(movement(self.usable(&source)?, account, due(account, rate)?)?)
    }

    /// Posts each currency's total, and then each account's share unless that is nothing.
    pub(super) fn run_interest(
        &mut self,
        period: &Period,
        selection: &Selection,
        rate: Rate,
    ) -> Outcome {
        let mut earlier = self.paid.get(period).into_iter().flatten();
        if let Some(paid) = earlier.find(|paid| paid.overlaps(selection)) {
            return Err(Rejection::PeriodPaid(period.clone(), paid.clone()));
        }
        let (mut effect, mut totals) = (Effect::default(), BTreeMap::<_, i128>::new());
        for (_, account) in self.selected(selection) {
            let (units, total) =
                (due(account, rate)?, totals.entry(account.currency().code()).or_default());
            *total = total.checked_sub(units).ok_or(Rejection::Overflow)?;
            if units != 0 {
                effect.postings.push(booking(account, account.minor_units, units)?);
            }
        }
        if totals.is_empty() {
            return Err(Rejection::NoneSelected(selection.clone()));
        }
        let sources = totals.into_iter().filter(|&(_, total)| total != 0).map(|(code, total)| {
            let source = self.usable(&AccountName::interest(code))?;
            booking(source, source.minor_units, total)
        });
        effect.postings.insert_many(0, sources.collect::<Result<Vec<_>, _>>()?);
        self.paid.entry(period.clone()).or_default().push(selection.clone());
        self.post(effect)
    }

    fn selected(&self, selection: &Selection) -> impl Iterator<Item = (&AccountName, &Account)> {
        let prefix = selection.prefix();
        let from_prefix = self.accounts.sorted_from(Bound::Included(prefix));
        from_prefix.take_while(move |(name, _)| name.as_str().starts_with(prefix)).filter(
            |(name, account)| {
                !name.is_counter_account()
                    && !account.is_closed
                    && selection.currency().is_none_or(|code| code == account.currency().code())
            },
        )
    }
}

fn due(account: &Account, rate: Rate) -> Result<i128, Rejection> {
    rate.of(account.minor_units.max(0)).ok_or(Rejection::Overflow)
}
