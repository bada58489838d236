//! Each account's postings by value date. A *movement* is the sum of those with one date.
//!
//! A movement passes through three places, so that an ordinary posting costs one comparison:
//!
//! 1. The account's latest postings with one date are its open [`Run`]. That notes only the balance at
//!    which they began.
//! 2. A posting with another date ends the run, which becomes one of the account's unfiled movements.
//! 3. Once there are more than a few of those, they are [filed](filing) in a row for each month.

mod filing;
mod reading;

use ethnum::I256;
use serde::{Deserialize, Serialize};

pub(crate) use self::filing::{MonthKey, MonthRow};
use crate::calendar::Month;
use crate::interest::{AccountInterest, PlanNumber};
use crate::money::Wide;
use crate::{Account, Date};

/// An account's own row has at most this many movements, beside its open run.
const MOST_UNFILED: usize = 8;

/// The value date of some postings, and the plan if they are its accruals.
pub(crate) type Dating = (Date, PlanNumber);

/// The sum of some postings to one account, in minor units. Balances by value date are not limited to
/// 128 bits, as posted balances are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Movement {
    pub(crate) dating: Dating,
    pub(crate) net: Wide,
}

/// Postings that follow one another and have one dating.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[repr(Rust, packed)]
struct Run {
    dating: Dating,
    /// The posted balance before the first of them.
    opening: i128,
}

/// The part of an account that is about dates.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AccountDates {
    run: Option<Run>,
    /// This is apart so that the rest of an account takes little room in the processor's cache.
    past: Option<Box<Past>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Past {
    unfiled: Vec<Movement>,
    /// The first and the last month that may have a row.
    filed: Option<(Month, Month)>,
    interest: AccountInterest,
}

impl AccountDates {
    /// Whether a posting with this dating belongs to the open run.
    #[inline]
    pub(crate) fn is_in_run(&self, dating: Dating) -> bool {
        self.run.is_some_and(|run| { run.dating } == dating)
    }

    pub(crate) fn must_be_filed(&self) -> bool {
        self.unfiled().len() > MOST_UNFILED
    }

    pub(crate) fn interest(&self) -> &AccountInterest {
        static NONE: AccountInterest = AccountInterest::NONE;
        self.past.as_ref().map_or(&NONE, |past| &past.interest)
    }

    pub(crate) fn interest_mut(&mut self) -> &mut AccountInterest {
        &mut self.past.get_or_insert_default().interest
    }

    /// About how much memory it takes beyond its own size.
    pub(crate) fn extra_bytes(&self) -> usize {
        self.past.as_ref().map_or(0, |past| {
            size_of::<Past>() + size_of_val(&past.unfiled[..]) + past.interest.extra_bytes()
        })
    }

    fn unfiled(&self) -> &[Movement] {
        self.past.as_ref().map_or(&[], |past| &past.unfiled)
    }

    fn filed(&self) -> Option<(Month, Month)> {
        self.past.as_ref()?.filed
    }
}

impl Account {
    /// Ends the open run, and begins one with this dating. That run's postings, which bring the
    /// account to `balance`, may change the interest of days that have been accrued.
    pub(crate) fn begin_run(&mut self, dating: Dating, balance: i128) {
        if let Some(ended) = self.open_movement() {
            add(&mut self.dates.past.get_or_insert_default().unfiled, ended);
        }
        // No posting joins an accrual's run, but any number may join another.
        let may_move = dating.1 == PlanNumber::NONE || balance != self.minor_units;
        if let Some(past) = self.dates.past.as_mut().filter(|_| may_move) {
            past.interest.handle_movement(dating);
        }
        self.dates.run = Some(Run { dating, opening: self.minor_units });
        self.minor_units = balance;
    }

    /// The movements that are in no month's row.
    pub(crate) fn recent_movements(&self) -> impl Iterator<Item = Movement> {
        self.dates.unfiled().iter().copied().chain(self.open_movement())
    }

    fn open_movement(&self) -> Option<Movement> {
        let Run { dating, opening } = self.dates.run.filter(|it| it.opening != self.minor_units)?;
        Some(Movement { dating, net: (I256::from(self.minor_units) - I256::from(opening)).into() })
    }
}

/// Adds `new` to `movements`, which are sorted and have each dating once.
fn add(movements: &mut Vec<Movement>, new: Movement) {
    match movements.binary_search_by_key(&new.dating, |it| it.dating) {
        Ok(at) => movements[at].net = (movements[at].net.get() + new.net.get()).into(),
        Err(at) => {
            movements.reserve_exact(1);
            movements.insert(at, new);
        }
    }
}
