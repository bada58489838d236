//! The model's plans. It keeps every posting and every change for ever, and works each total out from
//! the first day, one day at a time.

use std::collections::BTreeMap;

use jiff::civil::Date as Day;

use crate::action::Terms;

pub(super) type Name = &'static str;

const FINE: i128 = 10i128.pow(18);
/// A common multiple of the lengths of a year.
const YEAR: i128 = 360 * 73 * 61;

#[derive(Clone, Debug, Default)]
pub(super) struct Interest {
    /// Each posting: its account, its value date, its cents, and the plan if it is an accrual.
    pub(super) postings: Vec<(Name, Day, i128, Option<Name>)>,
    /// Each plan's terms, in the order in which they were given.
    pub(super) terms: BTreeMap<Name, Vec<(Day, Terms)>>,
    /// Each enrolment in that order: the plan, the first day, the name, and whether that is a prefix.
    pub(super) enrolments: Vec<(Option<Name>, Day, Name, bool)>,
    /// The last accrual of each account in each plan.
    accrued: BTreeMap<(Name, Name), Day>,
}

impl Interest {
    /// Works out a page of an accrual over `accounts`, and gives its postings.
    pub(super) fn accrue(
        &mut self,
        plan: Name,
        through: Day,
        accounts: &[Name],
    ) -> Vec<(Name, i128)> {
        let (mut postings, mut page_date) = (Vec::new(), None);
        for &name in accounts {
            let Some((day, cents)) = self.owed(name, plan, through) else { continue };
            if cents != 0 && *page_date.get_or_insert(day) != day {
                break;
            }
            self.accrued.insert((name, plan), day);
            self.postings.extend((cents != 0).then_some((name, day, cents, Some(plan))));
            postings.push((name, cents));
        }
        postings
    }

    /// Whether no plan owes the account anything, and it will not earn on a posting with a future date.
    pub(super) fn is_settled(&self, name: Name, today: Day) -> bool {
        let own = || self.postings.iter().filter(|it| it.0 == name);
        let moves_on = |day| own().filter(|it| it.1 == day).map(|it| it.2).sum::<i128>() != 0;
        let mut later_days = self.enrolments.iter().map(|it| it.1.max(today));
        let will_earn = own().any(|it| it.1 > today && moves_on(it.1))
            && later_days.any(|day| self.plan_on(name, day).is_some());
        let owed = |plan: &Name| self.owed(name, plan, today.yesterday().expect("a day"));
        !will_earn && self.terms.keys().filter_map(owed).all(|(_, cents)| cents == 0)
    }

    fn plan_on(&self, name: Name, day: Day) -> Option<Name> {
        let covers = |&&(_, from, text, is_prefix): &&(_, Day, Name, bool)| {
            from <= day && if is_prefix { name.starts_with(text) } else { name == text }
        };
        self.enrolments.iter().rfind(covers)?.0
    }

    /// The day through which an accrual would go and what it would post, unless it passes the account by.
    fn owed(&self, name: Name, plan: Name, through: Day) -> Option<(Day, i128)> {
        let last = self.accrued.get(&(name, plan)).copied();
        let through = last.unwrap_or(through).max(through);
        let first = self.enrolments.iter().map(|it| it.1).min()?;
        let (mut earning, mut posted) = (BTreeMap::<Day, i128>::new(), 0);
        for &(_, day, cents, accrued_in) in self.postings.iter().filter(|it| it.0 == name) {
            match accrued_in == Some(plan) {
                true => posted += cents,
                false => *earning.entry(day).or_default() += cents,
            }
        }
        let (mut joined, mut pending, mut was_in_plan) = (0, 0, false);
        for day in first.series(jiff::Span::new().days(1)).take_while(|&day| day <= through) {
            let is_in_plan = self.plan_on(name, day) == Some(plan);
            was_in_plan |= is_in_plan;
            let Some((_, terms)) = self.terms[plan].iter().rfind(|(from, _)| *from <= day) else {
                continue;
            };
            if is_in_plan {
                let balance = earning.range(..=day).map(|it| it.1).sum::<i128>() * FINE + joined;
                pending += yearly(terms, balance) * share(terms, day);
            }
            let months = match terms.compounding {
                "yearly" => 12,
                "quarterly" => 3,
                _ => 1,
            };
            if terms.compounding == "daily"
                || (day == day.last_of_month() && day.month() % months == 0)
            {
                (joined, pending) = (joined + round(pending, 10_000 * YEAR), 0);
            }
        }
        let total = round(joined + round(pending, 10_000 * YEAR), FINE);
        (was_in_plan || last.is_some()).then_some((through, total - posted))
    }
}

fn yearly(terms: &Terms, balance: i128) -> i128 {
    match terms.tier.filter(|(above, ..)| balance > above * FINE) {
        _ if balance < 0 => balance * terms.overdraft_rate,
        None => balance * terms.rate,
        Some((_, rate, false)) => balance * rate,
        Some((above, rate, true)) => above * FINE * terms.rate + (balance - above * FINE) * rate,
    }
}

/// The share of a year that `day` is, times [`YEAR`].
fn share(terms: &Terms, day: Day) -> i128 {
    match terms.day_count {
        "act/365" => YEAR / 365,
        "act/360" => YEAR / 360,
        "act/act" => YEAR / i128::from(day.days_in_year()),
        _ if day == day.last_of_month() => YEAR / 360 * i128::from(31 - day.day().min(30)),
        _ => YEAR / 360 * i128::from(day.day() != 30),
    }
}

fn round(dividend: i128, divisor: i128) -> i128 {
    let half_up = (2 * dividend + divisor).div_euclid(2 * divisor);
    let is_tie = (2 * dividend + divisor).rem_euclid(2 * divisor) == 0;
    half_up - i128::from(is_tie && half_up % 2 != 0)
}
