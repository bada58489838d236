//! Interest, on one account or on many. It is paid on the posted balance, held or not.

use std::collections::BTreeMap;
use std::ops::Bound;

use super::posting::{movement, posting};
use crate::{Account, AccountName, Effect, Ledger, Outcome, Period, Rate, Rejection, Selection};

impl Ledger {
    pub(super) fn pay_interest(&mut self, name: &AccountName, rate: Rate) -> Outcome {
        let account = self.customer(name)?;
        let source = AccountName::interest(account.currency().code());
        self.post(movement((&source, self.usable(&source)?), (name, account), due(account, rate)?)?)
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
        for (name, account) in self.selected(selection) {
            let (units, total) =
                (due(account, rate)?, totals.entry(account.currency().code()).or_default());
            *total = total.checked_sub(units).ok_or(Rejection::Overflow)?;
            if units != 0 {
                effect.postings.push(posting((name, account, units), account.minor_units)?);
            }
        }
        if totals.is_empty() {
            return Err(Rejection::NoneSelected(selection.clone()));
        }
        let sources = totals.into_iter().filter(|&(_, total)| total != 0).map(|(code, total)| {
            let name = AccountName::interest(code);
            self.usable(&name)
                .and_then(|source| posting((&name, source, total), source.minor_units))
        });
        effect.postings.insert_many(0, sources.collect::<Result<Vec<_>, _>>()?);
        self.paid.entry(period.clone()).or_default().push(selection.clone());
        self.post(effect)
    }

    fn selected(&self, selection: &Selection) -> impl Iterator<Item = (&AccountName, &Account)> {
        let prefix = selection.prefix();
        let from_prefix =
            self.accounts.range::<str, _>((Bound::Included(prefix), Bound::Unbounded));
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
