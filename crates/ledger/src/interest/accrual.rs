//! One page of an accrual: finding the plan's next accounts, working out their interest, and posting it.
//!
//! A page is worked out without changing anything, so a dry run takes the same steps.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};

use serde::{Deserialize, Serialize};

use super::calculation::{Calculation, Failure, MonthRows};
use super::earnings::Earnings;
use super::plans::Plan;
use super::{PlanNumber, Sums};
use crate::accounts::postings::posting;
use crate::accounts::{Named, PrefixScan};
use crate::movements::MonthRow;
use crate::rows::{Backing, View};
use crate::task::Slice;
use crate::{
    AccountName, Calendar, CurrencyCode, Date, Decimal, Ledger, PlanName, Rejection, StoredPosting,
};

/// A page looks at this many accounts at most. It also ends with the account that brings it to this
/// much [work](Calculation::work), or to this many currencies.
const PAGE_ACCOUNTS: usize = 1024;
const PAGE_WORK: usize = 65_536;
const PAGE_CURRENCIES: usize = 128;
/// This much work takes about as long as looking at one account.
pub(super) const WORK_PER_ACCOUNT: usize = 8;

/// What a page of an accrual has done, beside its postings.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AccrualPage {
    /// The value date of its postings. It is later than the day that was asked for if their accounts
    /// had been accrued further already.
    pub date: Date,
    /// How many accounts it has brought up to date, whether or not they got a posting.
    pub accounts: u32,
    /// The account after which the next page begins, unless the accrual is complete.
    pub next: Option<AccountName>,
    /// An account that it has passed over, because its balance or its interest is beyond 128 bits.
    pub too_large: Option<AccountName>,
}

impl AccrualPage {
    /// A page from its parts.
    #[doc(hidden)]
    pub fn new(date: Date, accounts: u32, [next, too_large]: [Option<AccountName>; 2]) -> Self {
        Self { date, accounts, next, too_large }
    }
}

/// What an accrual would post to one account.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AccrualLine {
    /// The account.
    pub account: AccountName,
    /// Its currency.
    pub currency: CurrencyCode,
    /// What it would get; below zero if it would be charged.
    pub amount: Decimal,
}

impl AccrualLine {
    /// A line from its parts.
    #[doc(hidden)]
    pub fn new(account: AccountName, currency: CurrencyCode, amount: Decimal) -> Self {
        Self { account, currency, amount }
    }
}

/// What a page of an accrual would do and would post, or why it would be rejected.
#[doc(hidden)]
pub type Preview = Result<(AccrualPage, Vec<AccrualLine>), Rejection>;

/// The request for one page.
#[derive(Debug)]
pub(crate) struct Accrual {
    pub(crate) plan: PlanName,
    pub(crate) through: Date,
    pub(crate) after: Option<AccountName>,
}

/// A page that has been worked out.
struct Draft {
    page: AccrualPage,
    /// The accounts that it has looked at, and what is to change in each.
    accounts: Vec<Named>,
    changes: Vec<Option<Change>>,
    /// For each currency: its `@interest` account, and the posting to that.
    sources: BTreeMap<CurrencyCode, (Named, StoredPosting)>,
    work: usize,
}

struct Change {
    posting: StoredPosting,
    earnings: Earnings,
    year_starts: Vec<(Date, Sums)>,
}

impl Accrual {
    /// Works the page out and posts it, in one slice.
    pub(crate) fn run<B: Backing>(
        &self,
        ledger: &mut Ledger,
        backing: &B,
    ) -> Result<Slice, B::Error> {
        let draft = match ledger.view(backing).draft(self, &ledger.calendar)? {
            Ok(draft) => draft,
            Err(rejection) => {
                return Ok(Slice { verdict: Some(Err(rejection)), ..Slice::default() });
            }
        };
        let Draft { page, accounts, changes, sources, work } = draft;
        let (mut postings, mut filed) = (Vec::new(), Vec::new());
        for ((name, account), posting) in sources.into_values().filter(|(_, it)| it.amount != 0) {
            ledger.accounts.load(name, Some(account));
            ledger.accounts.post(&posting, (page.date, PlanNumber::NONE));
            postings.push(posting);
        }
        let examined = accounts.len() + work / WORK_PER_ACCOUNT;
        for ((name, account), change) in accounts.into_iter().zip(changes) {
            let Some(Change { posting, earnings, year_starts }) = change else { continue };
            let (date, plan) = (earnings.through, earnings.number);
            filed.extend(year_starts.into_iter().map(|(day, sums)| {
                let row = MonthRow { movements: Vec::new(), year_starts: vec![(plan, sums)] };
                ((name.clone(), day.whole_month()), row)
            }));
            ledger.accounts.load(name, Some(account));
            // A new run begins even if nothing is posted. Otherwise a later posting could join the open
            // run, and nothing would note that its day has changed.
            ledger
                .accounts
                .begin_run(&posting, (date, plan), |it| it.dates.interest_mut().set(earnings));
            postings.extend((posting.amount != 0).then_some(posting));
        }
        ledger.file(backing, filed)?;
        Ok(Slice { examined, postings, verdict: Some(Ok(())), page: Some(page.into()) })
    }
}

impl<B: Backing> View<'_, B> {
    /// What a page of an accrual would do on the day of `calendar`.
    pub fn preview_accrual(
        &self,
        (plan, through, after): (PlanName, Date, Option<AccountName>),
        calendar: &Calendar,
    ) -> Result<Preview, B::Error> {
        let line = |((name, account), change): (Named, Option<Change>)| {
            let (currency, units) = (account.currency(), change?.posting.amount);
            (units != 0)
                .then(|| AccrualLine::new(name, currency.code().clone(), currency.decimal(units)))
        };
        Ok(self.draft(&Accrual { plan, through, after }, calendar)?.map(|draft| {
            (draft.page, draft.accounts.into_iter().zip(draft.changes).filter_map(line).collect())
        }))
    }

    fn draft(
        &self,
        accrual: &Accrual,
        calendar: &Calendar,
    ) -> Result<Result<Draft, Rejection>, B::Error> {
        let (plans, through) = (&self.ledger.plans, accrual.through);
        let Some(plan) = self.row(&plans.by_name, &accrual.plan)? else {
            return Ok(Err(Rejection::NoSuchPlan(accrual.plan.clone())));
        };
        if let Err(rejection) = calendar.check_ended(through).and(calendar.check_open(through)) {
            return Ok(Err(rejection));
        }
        let accounts = self.next_accounts(accrual, &plan)?;

        let (mut calculations, mut work) = (Vec::with_capacity(accounts.len()), 0);
        for (name, account) in accounts.iter().take(PAGE_ACCOUNTS) {
            let timeline = plans.timeline(name, account);
            let calculation = Calculation::of_accrual(
                (name, account),
                &timeline,
                (&accrual.plan, &plan),
                through,
            );
            let calculation = Some(calculation).filter(|it| it.is_needed() && !account.is_closed);
            work += timeline.work + calculation.as_ref().map_or(0, Calculation::work);
            calculations.push(calculation);
            if work >= PAGE_WORK {
                break;
            }
        }
        let keys = Vec::from_iter(calculations.iter().flatten().flat_map(Calculation::keys));
        let rows = self.many(&self.ledger.months, &keys)?;

        let page = AccrualPage::new(through, 0, [None, None]);
        let (changes, sources) = (Vec::with_capacity(calculations.len()), BTreeMap::new());
        let (mut draft, mut rows) =
            (Draft { page, accounts: Vec::new(), changes, sources, work }, &rows[..]);
        for calculation in calculations {
            let Some(calculation) = calculation else {
                draft.changes.push(None);
                continue;
            };
            let own = rows.split_off(..calculation.keys().len()).unwrap_or_default();
            let change =
                self.unless_wrong_row(change(&calculation, (&accrual.plan, &plan), own))?;
            if !self.add(&mut draft, &calculation, change.ok())? {
                break;
            }
        }
        let done = &accounts[..draft.changes.len()];
        draft.page.next =
            done.last().filter(|_| done.len() < accounts.len()).map(|(name, _)| name.clone());
        Ok(Ok(Draft { accounts, ..draft }))
    }

    /// Adds one account to the page if it fits, and tells whether the page may go on. A page has one
    /// value date, and ends with an account whose sums are too large.
    fn add(
        &self,
        draft: &mut Draft,
        calculation: &Calculation,
        mut change: Option<Change>,
    ) -> Result<bool, B::Error> {
        if let Some(amount) = change.as_ref().map(|it| it.posting.amount).filter(|&it| it != 0) {
            if !draft.sources.is_empty() && calculation.through != draft.page.date {
                return Ok(false);
            }
            let code = calculation.account.currency().code();
            let ((_, source), sum) = match draft.sources.get_mut(code) {
                Some(known) => known,
                None => draft.sources.entry(code.clone()).or_insert(self.source(code)?),
            };
            let total = sum.amount.checked_sub(amount);
            match total.and_then(|total| posting(source, source.minor_units, total).ok()) {
                Some(new) => (*sum, draft.page.date) = (new, calculation.through),
                None => change = None,
            }
        }
        match &change {
            Some(_) => draft.page.accounts += 1,
            None => draft.page.too_large = Some(calculation.name.clone()),
        }
        draft.changes.push(change.filter(|it| Some(&it.earnings) != calculation.earlier));
        Ok(draft.page.too_large.is_none() && draft.sources.len() < PAGE_CURRENCIES)
    }

    /// A currency's `@interest` account, with a posting of nothing.
    fn source(&self, code: &CurrencyCode) -> Result<(Named, StoredPosting), B::Error> {
        let name = AccountName::interest(code);
        let account = self.account(name.as_str())?.ok_or_else(|| self.backing.wrong_row())?;
        let nothing =
            StoredPosting { account: account.number(), amount: 0, balance: account.minor_units };
        Ok(((name, account), nothing))
    }

    /// The next accounts that may be in the plan or may have been, in the order of their names. There is
    /// one more than a page takes if the accrual goes on after them.
    fn next_accounts(&self, accrual: &Accrual, plan: &Plan) -> Result<Vec<Named>, B::Error> {
        let (most, mut found) = (PAGE_ACCOUNTS + 1, Vec::new());
        for prefix in &plan.prefixes {
            let mut scan = PrefixScan::after(prefix.as_str(), accrual.after.as_ref());
            while !scan.is_over() && found.len() < most {
                found.append(&mut scan.next_page(self, prefix.as_str(), most - found.len())?);
            }
        }
        let first =
            (accrual.plan.clone(), accrual.after.clone().unwrap_or_else(AccountName::lowest));
        let first = if accrual.after.is_some() { Excluded(&first) } else { Included(&first) };
        let by_name = self.ledger.plans.enrolled.page(&self.backing, first, most)?.rows.into_iter();
        let by_name = by_name.map(|(key, _)| key).take_while(|(its, _)| *its == accrual.plan);
        let is_new = |name: &AccountName| found.binary_search_by(|(it, _)| it.cmp(name)).is_err();
        let names = Vec::from_iter(by_name.map(|(_, name)| name).filter(is_new));
        if !names.is_empty() {
            let accounts = self.many(self.ledger.accounts.by_name(), &names)?;
            for (name, account) in names.into_iter().zip(accounts) {
                found.push((
                    name,
                    account.map(Cow::into_owned).ok_or_else(|| self.backing.wrong_row())?,
                ));
            }
            found.sort_by(|(a, _), (b, _)| a.cmp(b));
            found.truncate(most);
        }
        Ok(found)
    }
}

fn change(
    calculation: &Calculation,
    (name, plan): (&PlanName, &Plan),
    rows: &MonthRows,
) -> Result<Change, Failure> {
    let mut year_starts = Vec::new();
    let sums = calculation.run(rows, Date::MIN, |step| {
        let day = step.days.end;
        year_starts.extend((day == day.start_of_year()).then_some((day, *step.sums)));
    })?;
    let Calculation { account, through, revision, .. } = *calculation;
    let amount = i128::try_from(calculation.unposted(sums.as_ref())).ok();
    let posted = amount.and_then(|amount| calculation.posted().checked_add(amount));
    let posting = amount.and_then(|amount| posting(account, account.minor_units, amount).ok());
    let (posted, posting) = posted.zip(posting).ok_or(Failure::TooLarge)?;
    let (plan, number) = (name.clone(), plan.number);
    let earnings = Earnings { plan, number, through, posted, sums, revision, changed_from: None };
    Ok(Change { posting, earnings, year_starts })
}
