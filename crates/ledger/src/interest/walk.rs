//! The arithmetic of interest: a walk over the days, in steps on which nothing changes.
//!
//! Interest is kept in *fine units*, of which 10^18 make a minor unit. A period's interest is summed
//! exactly, and divided and rounded once, when it joins the balance.
//!
//! No product here wraps. A balance is below 2^187 fine units, a rate below 2^44 and a year below 2^21
//! parts, which leaves three bits to spare.

use std::ops::Range;

use ethnum::I256;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::conventions::PARTS_OF_YEAR;
use super::terms::RATE_PLACES;
use crate::money::{FINE, Wide, divide_half_even};
use crate::{Compounding, Date, PlanTerms, Rate, Terms};

/// What a balance times a rate times parts of a year is divided by, to give interest.
const DIVISOR: u128 = 100 * 10u128.pow(RATE_PLACES as u32) * PARTS_OF_YEAR as u128;
const MAX_BALANCE: I256 = I256::from_words(1 << (187 - 128), 0);

/// Where an account's interest in one plan stands between two days.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sums {
    /// The balance by value date without the plan's own postings, in minor units.
    pub(super) principal: Wide,
    /// The interest that has joined the balance, in fine units.
    joined: Wide,
    /// The current period's interest, times [`DIVISOR`].
    pending: Wide,
}

impl Sums {
    pub(super) fn opening(principal: I256) -> Self {
        Self { principal: principal.into(), ..Self::default() }
    }

    /// All interest so far, in fine units.
    pub(super) fn interest(&self) -> I256 {
        self.joined.get() + divide_half_even(self.pending.get(), DIVISOR)
    }
}

/// A balance, or the interest on it, is beyond 128 bits.
#[derive(Clone, Copy, Debug)]
pub(super) struct TooLarge;

/// All that a walk needs to know. Each list is in the order of its dates.
pub(super) struct Walk<'a> {
    pub(super) terms: &'a [PlanTerms],
    /// The days on which the account is in the plan.
    pub(super) stays: &'a [Range<Date>],
    /// The changes of the principal, from the walk's first day on.
    pub(super) movements: &'a [(Date, I256)],
    /// The currency's number of places.
    pub(super) scale: u8,
}

/// Days of one month that have the same balance and the same terms.
pub(super) struct Step<'a> {
    pub(super) days: Range<Date>,
    /// The balance that earns, in fine units.
    pub(super) balance: I256,
    /// What it earns by, unless the account is not in the plan, or the plan has no terms yet.
    pub(super) schedule: Option<&'a Schedule<'a>>,
    /// The sums before the first of the days, and after the last.
    pub(super) before: &'a Sums,
    pub(super) sums: &'a Sums,
}

impl Walk<'_> {
    /// Brings `sums` from the start of `days` to their end, and shows `each` every step.
    pub(super) fn go(
        &mut self,
        days: Range<Date>,
        sums: &mut Sums,
        mut each: impl FnMut(Step),
    ) -> Result<(), TooLarge> {
        let mut day = days.start;
        let mut later_terms =
            &self.terms[self.terms.partition_point(|it| it.from <= day).saturating_sub(1)..];
        let mut schedule = None;
        while day < days.end {
            while let Some(((_, net), rest)) =
                self.movements.split_first().filter(|(it, _)| it.0 <= day)
            {
                (sums.principal, self.movements) = ((sums.principal.get() + net).into(), rest);
            }
            if let Some((new, rest)) = later_terms.split_first().filter(|(it, _)| it.from <= day) {
                (schedule, later_terms) = (Some(Schedule::new(&new.terms, self.scale)), rest);
            }
            self.stays = &self.stays[self.stays.partition_point(|stay| stay.end <= day)..];
            let is_in_plan = self.stays.first().is_some_and(|stay| stay.start <= day);
            let changes = [
                self.movements.first().map(|&(date, _)| date),
                later_terms.first().map(|next| next.from),
                self.stays.first().map(|stay| if is_in_plan { stay.end } else { stay.start }),
                Some(day.whole_month().next().day(1)),
            ];
            let end = changes.into_iter().flatten().fold(days.end, Date::min);
            let principal = sums.principal.get().wrapping_mul(FINE.into());
            while day < end {
                day = step(day..end, principal, (schedule.as_ref(), is_in_plan), sums, &mut each)?;
            }
        }
        Ok(())
    }
}

/// Takes the first of `days`, or all if the balance stays the same. Gives the day after the step. The
/// `principal` is in fine units.
#[inline]
fn step(
    mut days: Range<Date>,
    principal: I256,
    (schedule, is_in_plan): (Option<&Schedule>, bool),
    sums: &mut Sums,
    each: &mut impl FnMut(Step),
) -> Result<Date, TooLarge> {
    let balance = principal + sums.joined.get();
    let (earning, before) = (schedule.filter(|_| is_in_plan), *sums);
    if earning.is_some() && balance.abs() >= MAX_BALANCE {
        return Err(TooLarge);
    }
    if let Some(Schedule { terms, .. }) = schedule {
        let yearly = earning.map_or(I256::ZERO, |schedule| schedule.yearly(balance));
        let mut pending = sums.pending.get();
        if terms.compounding() == Compounding::Daily && (yearly != 0 || pending != 0) {
            days.end = days.start.next();
        }
        pending += yearly.wrapping_mul(terms.day_count().parts(&days).into());
        if terms.compounding().ends_before(days.end) {
            sums.joined = (sums.joined.get() + divide_half_even(pending, DIVISOR)).into();
            pending = I256::ZERO;
        }
        sums.pending = pending.into();
    }
    let end = days.end;
    each(Step { days, balance, schedule: earning, before: &before, sums });
    Ok(end)
}

/// Terms in the units of the arithmetic.
pub(super) struct Schedule<'a> {
    pub(super) terms: &'a Terms,
    overdraft_rate: I256,
    /// The amount above which each rate holds, in fine units. The first is zero.
    bands: SmallVec<[(I256, I256); 4]>,
}

impl<'a> Schedule<'a> {
    fn new(terms: &'a Terms, scale: u8) -> Self {
        let units =
            |rate: Rate| I256::from(rate.in_places(RATE_PLACES).expect("terms are checked"));
        let tiers =
            terms.tiers().iter().map(|tier| (tier.above().fine_units(scale), units(tier.rate())));
        let bands = [(I256::ZERO, units(terms.rate()))].into_iter().chain(tiers).collect();
        Self { terms, overdraft_rate: units(terms.overdraft_rate()), bands }
    }

    /// A year's interest on `balance`, in fine units times the units of a rate.
    #[inline]
    fn yearly(&self, balance: I256) -> I256 {
        if balance.is_negative() {
            return balance.wrapping_mul(self.overdraft_rate);
        }
        let (mut sum, mut rest) = (I256::ZERO, balance);
        for &(above, rate) in self.bands[..=self.tiers_reached(balance)].iter().rev() {
            if !self.terms.is_banded() {
                return balance.wrapping_mul(rate);
            }
            (sum, rest) = (sum + (rest - above).wrapping_mul(rate), above);
        }
        sum
    }

    /// The rates that `balance` earns at, the lowest band first.
    pub(super) fn rates(&self, balance: I256) -> Vec<Rate> {
        let (terms, reached) = (self.terms, self.tiers_reached(balance));
        let all = [terms.rate()].into_iter().chain(terms.tiers().iter().map(|tier| tier.rate()));
        match balance.is_negative() {
            true => vec![terms.overdraft_rate()],
            false => {
                all.take(reached + 1).skip(if terms.is_banded() { 0 } else { reached }).collect()
            }
        }
    }

    fn tiers_reached(&self, balance: I256) -> usize {
        self.bands[1..].partition_point(|&(above, _)| above < balance)
    }
}
