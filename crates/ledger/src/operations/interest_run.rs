//! Paying interest on many accounts, once for a period.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Bound::{Excluded, Included};

use super::rules::{Context, Rules, Shown, Stop, text};
use crate::accounts::postings::posting;
use crate::paid::PaidKey;
use crate::rows::Backing;
use crate::task::{Begun, Slice};
use crate::{
    Account, AccountName, CurrencyCode, Invalid, Ledger, Operation, Period, Rate, Rejection,
    Selection, StoredPosting,
};

/// A first slice looks at this many accounts, and each further one at up to four times as many as
/// the last. So an interest run over few accounts reads few others.
const FIRST_PAGE: usize = 4;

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

impl<'a> Rules<'a, Begun> for Fields<'a> {
    const MAY_BE_COSTLY: bool = true;

    fn apply(self, _: &mut Ledger, _: Context) -> Result<Begun, Stop> {
        let (period, selection) = (self.period.clone(), self.accounts.clone());
        let (rate, pass) = (*self.rate, Pass::Period);
        Ok(InterestRun {
            paid_key: (period, 0),
            selection,
            rate,
            pass,
            last: None,
            page_size: FIRST_PAGE,
        }
        .into())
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

/// An interest run that is being carried out.
#[derive(Debug)]
pub(crate) struct InterestRun {
    /// Its period, and the first part of that which it has not found to be full.
    paid_key: PaidKey,
    selection: Selection,
    rate: Rate,
    pass: Pass,
    /// The last name that this pass has looked at.
    last: Option<AccountName>,
    page_size: usize,
}

#[derive(Debug)]
enum Pass {
    /// It has yet to look at the period's earlier interest runs.
    Period,
    /// It has what the accounts so far would take from each currency's `@interest`.
    Checking(Totals),
    Posting,
}

type Totals = BTreeMap<CurrencyCode, i128>;

impl InterestRun {
    pub(crate) fn go_on<B: Backing>(
        &mut self,
        ledger: &mut Ledger,
        backing: &B,
        most: usize,
    ) -> Result<Slice, B::Error> {
        let mut slice = Slice::default();
        let went = match std::mem::replace(&mut self.pass, Pass::Posting) {
            Pass::Period => {
                let has_more = ledger.with_rows(backing, |it| self.check_period(it, &mut slice))?;
                match has_more {
                    Ok(true) => (self.pass, self.paid_key.1) = (Pass::Period, self.paid_key.1 + 1),
                    _ => self.pass = Pass::Checking(Totals::new()),
                }
                has_more.map(drop)
            }
            Pass::Checking(mut totals) => {
                let accounts = self.next_page(ledger, backing, most, &mut slice)?;
                let mut checked = accounts.iter().try_for_each(|(_, it)| self.add(it, &mut totals));
                if self.last.is_some() {
                    self.pass = Pass::Checking(totals);
                } else if checked.is_ok() {
                    let sources =
                        ledger.with_rows(backing, |it| self.begin_posting(it, &totals))?;
                    checked = sources.map(|sources| slice.postings = sources);
                }
                checked
            }
            Pass::Posting => {
                for (name, account) in self.next_page(ledger, backing, most, &mut slice)? {
                    let share = self.share_of(&account).map_err(|_| backing.wrong_row())?;
                    if share.amount != 0 {
                        ledger.accounts.load(name, Some(account));
                        ledger.post_one(&share);
                        slice.postings.push(share);
                    }
                }
                slice.verdict = self.last.is_none().then_some(Ok(()));
                Ok(())
            }
        };
        Ok(Slice { verdict: went.err().map(Err).or(slice.verdict), ..slice })
    }

    /// Looks at one part of the period's earlier interest runs, and tells whether there may be another.
    fn check_period(&self, ledger: &Ledger, slice: &mut Slice) -> Result<bool, Stop> {
        let Some(paid) = ledger.paid.get(&self.paid_key)? else { return Ok(false) };
        let earlier;
        (earlier, slice.examined) = paid.overlap(&self.selection);
        match earlier {
            Some(it) => Err(Rejection::PeriodPaid(self.paid_key.0.clone(), it.clone()).into()),
            None => Ok(paid.is_full()),
        }
    }

    /// The next of the selected accounts, in the order of their names. `last` is then `None` if the
    /// pass is over.
    fn next_page<B: Backing>(
        &mut self,
        ledger: &Ledger,
        backing: &B,
        most: usize,
        slice: &mut Slice,
    ) -> Result<Vec<(AccountName, Account)>, B::Error> {
        let (prefix, size) = (self.selection.prefix(), self.page_size.min(most));
        let first = self.last.as_ref().map_or(Included(prefix), |name| Excluded(name.as_str()));
        let mut page = ledger.accounts.by_name().page(backing, first, size)?;
        let is_within = |name: &AccountName| name.as_str().starts_with(prefix);
        slice.examined = page.rows.len();
        page.rows.retain(|(name, account)| is_within(name) && self.selection.admits(name, account));
        self.last = page.next.filter(is_within);
        self.page_size = if self.last.is_some() { size.saturating_mul(4) } else { FIRST_PAGE };
        Ok(page.rows)
    }

    fn share_of(&self, account: &Account) -> Result<StoredPosting, Rejection> {
        posting(account, account.minor_units, account.interest_at(self.rate)?)
    }

    fn add(&self, account: &Account, totals: &mut Totals) -> Result<(), Rejection> {
        let total = totals.entry(account.currency().code().clone()).or_default();
        *total = total.checked_sub(self.share_of(account)?.amount).ok_or(Rejection::Overflow)?;
        Ok(())
    }

    /// Makes the last checks, and posts each currency's total. The accounts' shares follow those.
    fn begin_posting(
        &self,
        ledger: &mut Ledger,
        totals: &Totals,
    ) -> Result<Vec<StoredPosting>, Stop> {
        if totals.is_empty() {
            return Err(Rejection::NoneSelected(self.selection.clone()).into());
        }
        let owed = totals.iter().filter(|&(_, &total)| total != 0);
        let owed = Vec::from_iter(owed.map(|(code, &total)| (AccountName::interest(code), total)));
        ledger.accounts.need(owed.iter().map(|(name, _)| name))?;
        let mut paid = ledger.paid.get(&self.paid_key)?.cloned().unwrap_or_default();
        let sources = owed.iter().map(|(name, total)| {
            let source = ledger.usable(name)?;
            Ok(posting(source, source.minor_units, *total)?)
        });
        let sources = sources.collect::<Result<Vec<_>, Stop>>()?;
        paid.0.push(self.selection.clone());
        ledger.paid.set(self.paid_key.clone(), paid);
        sources.iter().for_each(|posting| ledger.post_one(posting));
        Ok(sources)
    }
}
