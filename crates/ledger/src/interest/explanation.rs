//! An account's interest as a table of days, balances and rates.

use ethnum::I256;

use super::calculation::Calculation;
use super::unposted::READ_WORK;
use super::walk::Step;
use crate::calendar::Month;
use crate::money::{MAX_PLACES, divide_half_even};
use crate::rows::{Backing, View};
use crate::{Account, AccountName, Date, DayCount, Decimal, PlanName, Rate};

/// The table has this many places beyond the currency's, as far as a [`Decimal`] has room.
const SHOWN_PLACES: u8 = 6;

/// Days of one month on which an account has earned on one balance, at the same rates.
///
/// Its sums are rounded to six places beyond the currency's, or to fewer if they are very large.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct InterestSpan {
    /// The plan that the account was in.
    pub plan: PlanName,
    /// The first day.
    pub first: Date,
    /// The last day.
    pub last: Date,
    /// The balance that earned: the one by value date without the plan's own postings, plus the interest
    /// that has joined it.
    pub balance: Decimal,
    /// The yearly rate. With banded tiers, the rate of each band that the balance reaches.
    pub rates: Vec<Rate>,
    /// How the days were counted.
    pub day_count: DayCount,
    /// What these days earned.
    pub interest: Decimal,
    /// What all days in the plan have earned, through the last of these.
    pub total: Decimal,
}

impl InterestSpan {
    /// A span from its parts.
    #[doc(hidden)]
    pub fn new(
        plan: PlanName,
        [first, last]: [Date; 2],
        (rates, day_count): (Vec<Rate>, DayCount),
        [balance, interest, total]: [Decimal; 3],
    ) -> Self {
        Self { plan, first, last, balance, rates, day_count, interest, total }
    }
}

/// The spans of one calendar year.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Explanation {
    /// The spans, in the order of their days.
    pub spans: Vec<InterestSpan>,
    /// The day with which the next page begins, if there may be one.
    pub next: Option<Date>,
}

impl<B: Backing> View<'_, B> {
    /// The account's days in any plan from `first` through `last`, or to the end of the first year that has
    /// any. It is `None` in the cases in which [`Accrued::amount`](crate::Accrued::amount) is.
    pub fn explain(
        &self,
        (name, account): (&AccountName, &Account),
        (first, last): (Date, Date),
    ) -> Result<Option<Explanation>, B::Error> {
        let timeline = self.ledger.plans.timeline(name, account);
        let plans =
            Vec::from_iter(timeline.plans(account).into_iter().map(|it| (it, timeline.stays(it))));
        let stays = plans.iter().flat_map(|(_, stays)| stays).filter(|stay| stay.end > first);
        let Some(first) = stays.map(|stay| stay.start.max(first)).min().filter(|&it| it <= last)
        else {
            return Ok(Some(Explanation::default()));
        };
        let through = last.min(Month(first.start_of_year().whole_month().0 + 11).day(31));
        let next = (through < last).then(|| through.next());

        let (mut spans, mut work) = (Vec::new(), 0);
        for (plan_name, stays) in plans {
            if !stays.iter().any(|stay| stay.start <= through && stay.end > first) {
                continue;
            }
            let plan = self.plan(plan_name)?;
            let calculation =
                Calculation::new((name, account), &timeline, (plan_name, &plan), (first, through));
            work += calculation.work();
            let scale = account.currency().scale();
            let add = |step: Step| {
                spans.extend(
                    (step.days.start >= first).then(|| span(plan_name, &step, scale)).flatten(),
                )
            };
            if work > READ_WORK || self.calculate(&calculation, first, add)?.is_err() {
                return Ok(None);
            }
        }
        let Some(mut spans) = spans.into_iter().collect::<Option<Vec<_>>>() else {
            return Ok(None);
        };
        spans.sort_by_key(|span| span.first);
        Ok(Some(Explanation { spans, next }))
    }
}

/// The span for a step in the plan, which is itself `None` if a sum is too large to show.
fn span(plan: &PlanName, step: &Step, scale: u8) -> Option<Option<InterestSpan>> {
    let (schedule, total) = (step.schedule?, step.sums.interest());
    let span = || {
        Some(InterestSpan {
            plan: plan.clone(),
            first: step.days.start,
            last: step.days.end.previous(),
            balance: shown(step.balance, scale)?,
            rates: schedule.rates(step.balance),
            day_count: schedule.terms.day_count(),
            interest: shown(total - step.before.interest(), scale)?,
            total: shown(total, scale)?,
        })
    };
    Some(span())
}

/// This many fine units, as a number.
fn shown(fine_units: I256, scale: u8) -> Option<Decimal> {
    (0..=SHOWN_PLACES.min(MAX_PLACES - scale)).rev().find_map(|more| {
        let units = divide_half_even(fine_units, 10u128.pow((MAX_PLACES - more).into()));
        Some(Decimal::new(units.try_into().ok().filter(|&it| it != i128::MIN)?, scale + more))
    })
}
