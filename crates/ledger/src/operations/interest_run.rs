//! Paying interest on many accounts, once for a period.

use std::collections::BTreeMap;
use std::fmt;

use super::rules::{Context, Rules, Shown, text};
use crate::accounts::postings::posting;
use crate::{
    AccountName, Effect, Invalid, Ledger, Operation, Period, Rate, Rejection, Selection,
    StoredOutcome,
};

/// Comparing this many selections takes about as long as paying one account.
const SELECTIONS_PER_ACCOUNT: usize = 16;

operation! {
    /// Pays interest on many accounts.
    InterestRun = "interest-run" {
        /// No account is paid twice for one period.
        period: Period,
        /// Who gets the interest.
        accounts: Selection,
        /// The share of each balance.
        rate: Rate,
    }
}

impl Operation {
    /// Pays `rate` on all of `accounts`, unless some of them may have been paid for `period`.
    pub fn interest_run(period: &str, accounts: Selection, rate: Rate) -> Result<Self, Invalid> {
        Ok(Self::InterestRun { period: period.parse()?, accounts, rate })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = true;

    fn apply(self, ledger: &mut Ledger, _: Context) -> StoredOutcome {
        let Self { period, accounts: selection, rate } = self;
        let mut earlier = ledger.paid.get(period).into_iter().flatten();
        if let Some(paid) = earlier.find(|paid| paid.overlaps(selection)) {
            return Err(Rejection::PeriodPaid(period.clone(), paid.clone()));
        }
        let (mut effect, mut totals) = (Effect::default(), BTreeMap::<_, i128>::new());
        for account in ledger.accounts.selected(selection) {
            let units = account.interest_at(*rate)?;
            let total = totals.entry(account.currency().code()).or_default();
            *total = total.checked_sub(units).ok_or(Rejection::Overflow)?;
            if units != 0 {
                effect.postings.push(posting(account, account.minor_units, units)?);
            }
        }
        if totals.is_empty() {
            return Err(Rejection::NoneSelected(selection.clone()));
        }
        // Each currency's total comes first, and then the accounts' shares.
        let sources = totals.into_iter().filter(|&(_, total)| total != 0).map(|(code, total)| {
            let source = ledger.usable(&AccountName::interest(code))?;
            posting(source, source.minor_units, total)
        });
        effect.postings.insert_many(0, sources.collect::<Result<Vec<_>, _>>()?);
        ledger.paid.entry(period.clone()).or_default().push(selection.clone());
        ledger.post(effect)
    }

    fn shown(self) -> Shown<'a> {
        let mut shown = vec![("period", text(self.period)), ("rate", text(self.rate))];
        shown.extend(self.accounts.currency().map(|code| ("currency", text(code))));
        let prefix = self.accounts.prefix();
        shown.extend((!prefix.is_empty()).then(|| ("prefix", text(prefix))));
        shown
    }

    fn new_name(&self) -> Option<(&'static str, &'a str)> {
        Some(("period", self.period.as_str()))
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "interest of {} for {} on {}", self.rate, self.period, self.accounts)
    }
}

impl Ledger {
    /// About how many accounts an interest run would have to look at, counted up to `most`. It is
    /// compared with the period's earlier interest runs, and that work is counted too.
    pub fn size_of_interest_run(
        &self,
        period: &Period,
        selection: &Selection,
        most: usize,
    ) -> usize {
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
}
