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
/// calendar. The most for closing an account is about ten years.
pub(super) const READ_WORK: usize = 450_000;
const CLOSE_WORK: usize = 4096;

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

    /// Whether the account has no unposted interest through yesterday, and will earn none on a posting
    /// with a future date.
    fn is_settled(
        &self,
        (name, account): (&AccountName, &Account),
        slice: &mut Slice,
    ) -> Result<bool, B::Error> {
        let (today, timeline) =
            (self.ledger.calendar.today(), self.ledger.plans.timeline(name, account));
        let (plans, mut allowance) = (timeline.plans(account), CLOSE_WORK);
        let stays_on =
            plans.iter().flat_map(|plan| timeline.stays(plan)).any(|stay| stay.end > today);
        let will_earn = stays_on && self.moves_after((name, account), today)?;
        let amounts = self.unposted((name, account), today.previous(), &mut allowance)?;
        let later_months = account.filed_months(today, Date::MAX).len();
        slice.examined = plans.len() + later_months + (CLOSE_WORK - allowance) / WORK_PER_ACCOUNT;
        Ok(!will_earn && amounts.is_some_and(|all| all.iter().all(|&amount| amount == 0)))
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
            // The total stays as it is once the account has left the plan.
            let last_day =
                timeline.stays(plan_name).last().map_or(Date::MIN, |stay| stay.end.previous());
            let (plan, through) = (self.plan(plan_name)?, through.min(last_day));
            let calculation =
                Calculation::of_accrual((name, account), &timeline, (plan_name, &plan), through);
            let Some(left) = allowance.checked_sub(calculation.work()) else { return Ok(None) };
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
        let (Self(name), view, mut slice) = (self, ledger.view(backing), Slice::default());
        let account = view.account(name.as_str())?.ok_or_else(|| backing.wrong_row())?;
        if !view.is_settled((name, &account), &mut slice)? {
            return Ok(Slice {
                verdict: Some(Err(Rejection::InterestUnsettled(name.clone()))),
                ..slice
            });
        }
        ledger.accounts.load(name.clone(), Some(account));
        ledger.change(name, |account| account.is_closed = true);
        Ok(Slice { verdict: Some(Ok(())), ..slice })
    }
}
