//! The interest that an account has earned in all its plans, and that is not posted yet.

use std::collections::BTreeSet;

use ethnum::I256;

use super::accrual::WORK_PER_ACCOUNT;
use super::calculation::Calculation;
use super::enrolment::Timeline;
use crate::rows::{Backing, View};
use crate::task::Slice;
use crate::{Account, AccountName, Date, Decimal, Ledger, PlanName, Rejection};

/// The most [work](Calculation::work) for one read, which is enough for three plans over the whole
/// calendar. The most for closing an account is about seventeen years of one plan.
pub(super) const READ_WORK: usize = 450_000;
const CLOSE_WORK: usize = 8192;
/// The work of finding a plan.
pub(super) const PLAN_WORK: usize = 256;

/// The interest that an account has earned, and that no accrual has posted.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Accrued {
    /// The plan that the account is in today, if any.
    pub plan: Option<PlanName>,
    /// The last day that has ended.
    pub through: Date,
    /// What accruals through that day would post. It is `None` if that is beyond 128 bits, or if the
    /// account has been in too many plans for too long without an accrual.
    pub amount: Option<Decimal>,
}

impl Accrued {
    /// An `Accrued` from its parts.
    #[doc(hidden)]
    pub fn new(plan: Option<PlanName>, through: Date, amount: Option<Decimal>) -> Self {
        Self { plan, through, amount }
    }
}

impl Timeline<'_> {
    /// Each plan that may owe `account` something.
    pub(super) fn plans<'a>(&'a self, account: &'a Account) -> BTreeSet<&'a PlanName> {
        let accrued = account.dates.interest().earnings.iter().map(|earnings| &earnings.plan);
        self.enrolments.iter().flat_map(|enrolment| &enrolment.plan).chain(accrued).collect()
    }
}

impl Ledger {
    /// Whether an open account is in a plan on any day, or has been accrued in one.
    #[doc(hidden)]
    pub fn has_plan(&self, name: &AccountName, account: &Account) -> bool {
        !account.is_closed && !self.plans.timeline(name, account).plans(account).is_empty()
    }
}

impl<B: Backing> View<'_, B> {
    /// The account's interest through the day before `today`, if it [has a plan](Ledger::has_plan).
    pub fn accrued(
        &self,
        (name, account): (&AccountName, &Account),
        today: Date,
    ) -> Result<Option<Accrued>, B::Error> {
        if !self.ledger.has_plan(name, account) {
            return Ok(None);
        }
        let (timeline, through) = (self.ledger.plans.timeline(name, account), today.previous());
        let plan =
            timeline.enrolments.iter().rfind(|it| it.from <= today).and_then(|it| it.plan.clone());
        let amounts = self.unposted((name, account), through, &mut { READ_WORK })?;
        let amount = amounts.and_then(|all| account.currency().narrow(all.into_iter().sum()));
        Ok(Some(Accrued { plan, through, amount }))
    }

    /// What an accrual through a day would post, for each plan. It takes its work off `allowance`, and
    /// gives `None` if that runs out or a sum is too large.
    fn unposted(
        &self,
        (name, account): (&AccountName, &Account),
        through: Date,
        allowance: &mut usize,
    ) -> Result<Option<Vec<I256>>, B::Error> {
        let (timeline, mut amounts) = (self.ledger.plans.timeline(name, account), Vec::new());
        for plan_name in timeline.plans(account) {
            let plan = self.plan(plan_name)?;
            let calculation =
                Calculation::of_accrual((name, account), &timeline, (plan_name, &plan), through);
            let Some(left) = allowance.checked_sub(PLAN_WORK + calculation.work()) else {
                return Ok(None);
            };
            *allowance = left;
            let Ok(sums) = self.calculate(&calculation, Date::MIN, |_| {})? else {
                return Ok(None);
            };
            amounts.push(calculation.unposted(sums.as_ref()));
        }
        Ok(Some(amounts))
    }
}

/// Closing an empty account that has a plan. No plan may owe it anything, or be owed anything.
#[derive(Debug)]
pub(crate) struct Settlement(pub(crate) AccountName);

impl Settlement {
    pub(crate) fn run<B: Backing>(
        &self,
        ledger: &mut Ledger,
        backing: &B,
    ) -> Result<Slice, B::Error> {
        let (Self(name), view, mut allowance) = (self, ledger.view(backing), CLOSE_WORK);
        let account = view.account(name.as_str())?.ok_or_else(|| backing.wrong_row())?;
        // Until a posting with a future date takes effect, the account is not empty by value date.
        let emptied = view.last_value_date((name, &account))?.unwrap_or(Date::MIN);
        let through = emptied.max(ledger.calendar.today()).previous();
        let amounts = view.unposted((name, &account), through, &mut allowance)?;

        let mut verdict = Err(Rejection::InterestUnsettled(name.clone()));
        if amounts.is_some_and(|all| all.iter().all(|&amount| amount == 0)) {
            ledger.accounts.load(name.clone(), Some(account));
            ledger.change(name, |account| account.is_closed = true);
            verdict = Ok(());
        }
        let examined = (CLOSE_WORK - allowance) / WORK_PER_ACCOUNT;
        Ok(Slice { examined, verdict: Some(verdict), ..Slice::default() })
    }
}
