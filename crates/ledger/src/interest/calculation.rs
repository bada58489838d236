//! Working out what one plan owes one account, from the latest day before which nothing has changed.
//!
//! That is the day after the last accrual. If an earlier day has changed since, it is the start of that
//! day's year, for which the sums are on file. So the work follows what has changed, and not the
//! account's age.

use std::borrow::Cow;
use std::ops::Range;

use ethnum::I256;
use smallvec::SmallVec;

use super::earnings::Earnings;
use super::enrolment::Timeline;
use super::plans::{Plan, Revision};
use super::walk::{Step, Sums, TooLarge, Walk};
use crate::money::{FINE, divide_half_even};
use crate::movements::{MonthKey, MonthRow, Movement};
use crate::rows::{Backing, View};
use crate::{Account, AccountName, Date, PlanName};

/// Work is counted in days of daily compounding. Reading one month's row is this much.
const MONTH_WORK: usize = 8;

/// What a calculation has read: the rows for its [`keys`](Calculation::keys).
pub(super) type MonthRows<'a> = [Option<Cow<'a, MonthRow>>];

pub(super) struct Calculation<'a> {
    pub(super) name: &'a AccountName,
    pub(super) account: &'a Account,
    plan: &'a Plan,
    pub(super) earlier: Option<&'a Earnings>,
    pub(super) revision: Revision,
    stays: SmallVec<[Range<Date>; 1]>,
    /// The last day that counts.
    pub(super) through: Date,
    /// The day with which it begins, unless the account has no day in the plan.
    start: Option<(Date, Start)>,
}

/// Where the sums for the first day come from.
#[derive(Clone, Copy)]
enum Start {
    LastAccrual(Sums),
    YearOnFile,
    /// It is the account's first day in the plan.
    Afresh,
}

/// Why a calculation has no result.
pub(super) enum Failure {
    TooLarge,
    /// The sums for the start of a year are not on file.
    WrongRow,
}

impl From<TooLarge> for Failure {
    fn from(_: TooLarge) -> Self {
        Self::TooLarge
    }
}

impl<'a> Calculation<'a> {
    /// Prepares to work out the interest through a day, with a walk that begins no later than
    /// `latest_start`.
    pub(super) fn new(
        (name, account): (&'a AccountName, &'a Account),
        timeline: &Timeline,
        (plan_name, plan): (&PlanName, &'a Plan),
        (latest_start, through): (Date, Date),
    ) -> Self {
        let (earlier, stays) =
            (account.dates.interest().in_plan(plan.number), timeline.stays(plan_name));
        let revisions = [
            plan.terms.last().map(|terms| terms.revision),
            timeline.enrolments.last().map(|enrolment| enrolment.revision),
        ];
        let first_day = stays.first().map(|stay| stay.start).filter(|&day| day <= through);
        let start = first_day.map(|first_day| {
            let Some((earlier, sums)) = earlier.and_then(|it| Some((it, it.sums?))) else {
                return (first_day, Start::Afresh);
            };
            match first_change(earlier, plan, timeline).min(latest_start) {
                changed if changed > earlier.through => {
                    (earlier.through.next(), Start::LastAccrual(sums))
                }
                changed if changed.start_of_year() > first_day => {
                    (changed.start_of_year(), Start::YearOnFile)
                }
                _ => (first_day, Start::Afresh),
            }
        });
        let revision = revisions.into_iter().flatten().max().unwrap_or(0);
        Self { name, account, plan, earlier, revision, stays, through, start }
    }

    /// The same, for an accrual. A day before the account's last accrual counts as that day.
    pub(super) fn of_accrual(
        account: (&'a AccountName, &'a Account),
        timeline: &Timeline,
        plan: (&PlanName, &'a Plan),
        through: Date,
    ) -> Self {
        let last = account.1.dates.interest().in_plan(plan.1.number).map(|earlier| earlier.through);
        Self::new(account, timeline, plan, (Date::MAX, through.max(last.unwrap_or(through))))
    }

    /// Whether the account has a day in the plan, or has had one at an earlier accrual.
    pub(super) fn is_needed(&self) -> bool {
        self.start.is_some() || self.earlier.is_some()
    }

    /// How much work it is, in days. Where a page of an accrual ends follows from this, so the way of
    /// counting is one of the rules of a cluster version.
    pub(super) fn work(&self) -> usize {
        let days = self.start.map_or(0, |(day, _)| day.rough_days_to(self.through.next()));
        days + MONTH_WORK * self.keys().len()
    }

    /// The rows that it has to read. Starting afresh, it finds the first balance by going back from the
    /// posted one.
    pub(super) fn keys(&self) -> impl ExactSizeIterator<Item = MonthKey> {
        let (first, last) = match self.start {
            Some((day, Start::Afresh)) => (day, Date::MAX),
            Some((day, _)) if day <= self.through => (day, self.through),
            _ => (Date::MAX, Date::MIN),
        };
        self.account.filed_months(first, last).map(|month| (self.name.clone(), month))
    }

    /// Gives the sums at the end of the last day, unless the account has no day in the plan. `each` sees
    /// every step, and one of them begins with the day `cut`.
    pub(super) fn run(
        &self,
        rows: &MonthRows,
        cut: Date,
        mut each: impl FnMut(Step),
    ) -> Result<Option<Sums>, Failure> {
        let Some((first, start)) = self.start else { return Ok(None) };
        let counts = |&Movement { dating: (date, plan), .. }: &Movement| {
            date >= first && plan != self.plan.number
        };
        let movements = self.account.movements(rows).filter(counts);
        let mut movements: SmallVec<[_; 16]> =
            movements.map(|it| (it.dating.0, it.net.get())).collect();
        movements.sort_unstable_by_key(|&(date, _)| date);
        let mut sums = match start {
            Start::LastAccrual(sums) => sums,
            Start::YearOnFile => {
                let mut on_file =
                    rows.first().into_iter().flatten().flat_map(|row| &row.year_starts);
                on_file.find(|(plan, _)| *plan == self.plan.number).ok_or(Failure::WrongRow)?.1
            }
            Start::Afresh => {
                let since = movements.iter().map(|(_, net)| net).sum::<I256>();
                Sums::opening(
                    I256::from(self.account.minor_units) - I256::from(self.posted()) - since,
                )
            }
        };
        let (terms, scale) = (&self.plan.terms[..], self.account.currency().scale());
        let mut walk = Walk { terms, stays: &self.stays, movements: &movements, scale };
        let end = self.through.next();
        let cut = cut.min(end).max(first);
        walk.go(first..cut, &mut sums, &mut each)?;
        walk.go(cut..end, &mut sums, &mut each)?;
        Ok(Some(sums))
    }

    /// All that the plan has posted to the account, in minor units.
    pub(super) fn posted(&self) -> i128 {
        self.earlier.map_or(0, |earlier| earlier.posted)
    }

    /// What is owed beyond that if the walk has ended with `sums`, in minor units.
    pub(super) fn unposted(&self, sums: Option<&Sums>) -> I256 {
        sums.map_or(I256::ZERO, |sums| divide_half_even(sums.interest(), FINE))
            - I256::from(self.posted())
    }
}

/// The first day for which something has changed since the accrual that left `earlier`.
fn first_change(earlier: &Earnings, plan: &Plan, timeline: &Timeline) -> Date {
    let terms = &plan.terms[plan.terms.partition_point(|it| it.revision <= earlier.revision)..];
    let enrolment = timeline.enrolments.iter().find(|it| it.revision > earlier.revision);
    let days = [earlier.changed_from, terms.first().map(|it| it.from), enrolment.map(|it| it.from)];
    days.into_iter().flatten().min().unwrap_or(Date::MAX)
}

impl<B: Backing> View<'_, B> {
    /// Reads the rows for one calculation, and runs it.
    pub(super) fn calculate(
        &self,
        calculation: &Calculation,
        cut: Date,
        each: impl FnMut(Step),
    ) -> Result<Result<Option<Sums>, TooLarge>, B::Error> {
        let rows = self.many(&self.ledger.months, &Vec::from_iter(calculation.keys()))?;
        self.unless_wrong_row(calculation.run(&rows, cut, each))
    }

    pub(super) fn unless_wrong_row<T>(
        &self,
        result: Result<T, Failure>,
    ) -> Result<Result<T, TooLarge>, B::Error> {
        match result {
            Ok(found) => Ok(Ok(found)),
            Err(Failure::TooLarge) => Ok(Err(TooLarge)),
            Err(Failure::WrongRow) => Err(self.backing.wrong_row()),
        }
    }
}
