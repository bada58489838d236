//! Paying interest on many accounts, once for a period.

use std::collections::BTreeMap;
use std::fmt;

use super::rules::{Context, Rules, Shown, Stop, text};
use crate::accounts::postings::posting;
use crate::accounts::{Named, PrefixScan};
use crate::paid::{Payment, PeriodCheck};
use crate::rows::{Backing, View};
use crate::task::{Begun, Slice, Work};
use crate::{
    Account, AccountName, CurrencyCode, Date, Invalid, Ledger, Operation, Period, Rate, Rejection,
    Selection, StoredPosting, UpdateId,
};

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
    const MAY_BE_STEP: bool = false;
    const POSTS: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Result<Begun, Stop> {
        let (key, selection) = ((self.period.clone(), 0), self.accounts.clone());
        let period = PeriodCheck { key, selection, counts_reversed: ledger.has_first_rules };
        let (id, date, scan) = (context.id.clone(), context.date, PrefixScan::default());
        let run = InterestRun { id, date, period, rate: *self.rate, pass: Pass::Period, scan };
        Ok(Work::InterestRun(run).into())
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
    id: UpdateId,
    date: Date,
    period: PeriodCheck,
    rate: Rate,
    pass: Pass,
    /// How far this pass has come.
    scan: PrefixScan,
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
                let has_more = ledger.with_rows(backing, |it| self.period.go_on(it, &mut slice))?;
                self.pass =
                    if has_more == Ok(true) { Pass::Period } else { Pass::Checking(Totals::new()) };
                has_more.map(drop)
            }
            Pass::Checking(mut totals) => {
                let (accounts, is_last) =
                    self.next_page(&ledger.view(backing), most, &mut slice)?;
                let mut checked = accounts.iter().try_for_each(|(_, it)| self.add(it, &mut totals));
                if !is_last {
                    self.pass = Pass::Checking(totals);
                } else if checked.is_ok() {
                    let sources =
                        ledger.with_rows(backing, |it| self.begin_posting(it, &totals))?;
                    checked = sources.map(|sources| slice.postings = sources);
                }
                checked
            }
            Pass::Posting => {
                let (accounts, is_last) =
                    self.next_page(&ledger.view(backing), most, &mut slice)?;
                for (name, account) in accounts {
                    let share = self.share_of(&account).map_err(|_| backing.wrong_row())?;
                    if share.amount != 0 {
                        ledger.accounts.load(name, Some(account));
                        ledger.post_one(&share, self.date);
                        slice.postings.push(share);
                    }
                }
                slice.verdict = is_last.then_some(Ok(()));
                Ok(())
            }
        };
        Ok(Slice { verdict: went.err().map(Err).or(slice.verdict), ..slice })
    }

    /// The next of the selected accounts, in the order of their names, and whether they are the last of
    /// this pass.
    fn next_page<B: Backing>(
        &mut self,
        view: &View<B>,
        most: usize,
        slice: &mut Slice,
    ) -> Result<(Vec<Named>, bool), B::Error> {
        let selection = &self.period.selection;
        let mut accounts = self.scan.next_page(view, selection.prefix(), most)?;
        slice.examined = accounts.len();
        accounts.retain(|(name, account)| selection.admits(name, account));
        let is_last = self.scan.is_over();
        if is_last {
            self.scan = PrefixScan::default();
        }
        Ok((accounts, is_last))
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
            return Err(Rejection::NoneSelected(self.period.selection.clone()).into());
        }
        let owed = totals.iter().filter(|&(_, &total)| total != 0);
        let owed = Vec::from_iter(owed.map(|(code, &total)| (AccountName::interest(code), total)));
        ledger.accounts.need(owed.iter().map(|(name, _)| name))?;
        let mut paid = ledger.paid.get(&self.period.key)?.cloned().unwrap_or_default();
        let sources = owed.iter().map(|(name, total)| {
            let source = ledger.usable(name)?;
            Ok(posting(source, source.minor_units, *total)?)
        });
        let sources = sources.collect::<Result<Vec<_>, Stop>>()?;
        let (key, place) = (self.period.key.clone(), paid.selections.len() as u8);
        paid.selections.push(self.period.selection.clone());
        ledger.note_payment(
            std::slice::from_ref(&self.id),
            &Payment { key, place, is_paid: true },
            paid,
        );
        sources.iter().for_each(|posting| ledger.post_one(posting, self.date));
        Ok(sources)
    }
}
