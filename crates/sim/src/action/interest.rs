//! What simulated clients ask of plans and of the calendar.

use jiff::ToSpan;
use jiff::civil::Date as Day;
use lockstep_ledger::{Date, Invalid, Operation, Scope, Terms as RealTerms};
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::values::{ACCOUNTS, decimal};

const PLANS: [&str; 2] = ["p", "q"];
/// At noon in UTC, it is midnight in the second.
const ZONES: [&str; 3] = ["UTC", "Etc/GMT-12", "America/Los_Angeles"];
/// How many days back a date may be. That reaches over two ends of a month.
const DAYS_BACK: i64 = 70;

/// An update about plans or the calendar.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InterestAction {
    /// Gives a plan terms from a day on.
    Plan(&'static str, Day, Terms),
    /// Puts an account in a plan or in none, from a day on. With the flag, the name is a prefix.
    Enrol(Option<&'static str>, Day, &'static str, bool),
    /// A page of an accrual through a day, perhaps after some account.
    Accrue(&'static str, Day, Option<&'static str>),
    /// Closes all days through this one.
    ClosePeriod(Day),
    /// Sets the time zone.
    TimeZone(&'static str),
}

/// A plan's terms. Rates are in hundredths of a percent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terms {
    pub(crate) rate: i128,
    pub(crate) overdraft_rate: i128,
    /// An amount, the rate above it, and whether that is for the part above it alone.
    pub(crate) tier: Option<(i128, i128, bool)>,
    pub(crate) day_count: &'static str,
    pub(crate) compounding: &'static str,
}

/// A day up to [`DAYS_BACK`] before `today`, or now and then one a little after it.
pub(crate) fn any_day(rng: &mut impl Rng, today: Day) -> Day {
    // Whether the days next to today have ended depends on the time zone, so those are left out.
    today + if rng.random_ratio(1, 12) { 5 } else { -rng.random_range(3..=DAYS_BACK) }.days()
}

impl InterestAction {
    /// The first actions of a workload, by their number. With them, most accruals have something to post.
    pub(crate) fn opening(number: u64, today: Day) -> Option<Self> {
        let (day, day_count, compounding) = (today - DAYS_BACK.days(), "act/365", "daily");
        let terms = Terms { rate: 2000, overdraft_rate: 3000, tier: None, day_count, compounding };
        let enrol = |prefix| Self::Enrol(Some(PLANS[0]), day, prefix, true);
        [Self::Plan(PLANS[0], day, terms), enrol("a"), enrol("b")].into_iter().nth(number as usize)
    }

    /// An accrual of the first plan that is likely to post, and new terms for that plan.
    pub(crate) fn rivals(rng: &mut impl Rng, today: Day) -> [Self; 2] {
        let (rate, day_count, compounding) = (rng.random_range(1000..5000), "act/365", "monthly");
        let terms = Terms { rate, overdraft_rate: rate, tier: None, day_count, compounding };
        [
            Self::Accrue(PLANS[0], today - 3.days(), None),
            Self::Plan(PLANS[0], any_day(rng, today), terms),
        ]
    }

    pub(crate) fn random(rng: &mut impl Rng, today: Day) -> Self {
        let mut pick = |all: &[&'static str]| *all.choose(rng).expect("a choice");
        let (plan, name, prefix) = (pick(&PLANS), pick(&ACCOUNTS), pick(&["a", "ab", "b", "d"]));
        let day_count = pick(&["act/365", "act/360", "act/act", "30e/360"]);
        let (compounding, zone) =
            (pick(&["daily", "monthly", "quarterly", "yearly"]), pick(&ZONES));
        let day = any_day(rng, today);
        match rng.random_range(0..30) {
            0..7 => {
                let [rate, overdraft_rate, above] = [(); 3].map(|()| rng.random_range(-500..5000));
                let tier = (rng.random_range(1..20_000), above, rng.random());
                let tier = Some(tier).filter(|_| rng.random());
                Self::Plan(plan, day, Terms { rate, overdraft_rate, tier, day_count, compounding })
            }
            7..11 => Self::Enrol(Some(plan), day, name, false),
            11..15 => Self::Enrol(Some(plan), day, prefix, true),
            15 | 16 => Self::Enrol(None, day, prefix, rng.random()),
            17..28 => Self::Accrue(plan, day, rng.random_ratio(1, 5).then_some(name)),
            28 if day < today => Self::ClosePeriod(today - rng.random_range(50..=DAYS_BACK).days()),
            28 => Self::ClosePeriod(day),
            _ => Self::TimeZone(zone),
        }
    }

    pub(super) fn operation(&self) -> Result<Operation, Invalid> {
        let percent = |rate| format!("{}%", decimal(rate));
        match *self {
            Self::Plan(plan, day, Terms { rate, overdraft_rate, tier, day_count, compounding }) => {
                let tiers = tier.map(|(above, rate, _)| {
                    format!("{}={}", decimal(above), percent(rate)).parse()
                });
                let terms = RealTerms::new(percent(rate).parse()?)?
                    .with_overdraft_rate(percent(overdraft_rate).parse()?)?
                    .with_tiers(tiers.transpose()?, tier.is_some_and(|(.., is_banded)| is_banded))?
                    .with_day_count(day_count.parse()?)
                    .with_compounding(compounding.parse()?);
                Operation::plan(plan, date(day)?, terms)
            }
            Self::Enrol(plan, day, name, is_prefix) => {
                let scope =
                    if is_prefix { Scope::of_prefix(name) } else { Scope::of_account(name) }?;
                match plan {
                    Some(plan) => Operation::enrol(plan, date(day)?, scope),
                    None => Ok(Operation::unenrol(date(day)?, scope)),
                }
            }
            Self::Accrue(plan, day, after) => Operation::accrue(plan, date(day)?, after),
            Self::ClosePeriod(day) => Ok(Operation::close_period(date(day)?)),
            Self::TimeZone(zone) => Operation::time_zone(zone),
        }
    }
}

pub(super) fn date(day: Day) -> Result<Date, Invalid> {
    day.to_string().parse()
}
