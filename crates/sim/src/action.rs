//! What simulated clients ask for. Amounts are in cents.

mod interest;
mod values;

use std::time::{Duration, SystemTime};

use jiff::civil::Date as Day;
use lockstep_ledger::{Currency, Fence, Invalid, Leg, Operation, Selection, Time, Update};
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

pub use self::interest::{InterestAction, Terms};
use self::interest::{any_day, date};
pub(crate) use self::values::day_in_utc;
use self::values::{ACCOUNTS, decimal};

/// How many of its latest holds, payments and requests a client remembers, to refer to them later.
const MEMORY: usize = 4;

/// Something that a client asks for. A hold or an update is named by its id.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Opens an account with this overdraft.
    Open(&'static str, i128),
    /// Adds to an account.
    Deposit(&'static str, i128),
    /// Takes from an account.
    Withdraw(&'static str, i128),
    /// Moves from the first account to the second.
    Transfer(&'static str, &'static str, i128),
    /// Pays this many hundredths of a percent.
    Interest(&'static str, i128),
    /// Adds to each account, if that sums to zero.
    Transact(Vec<(&'static str, i128)>),
    /// Sets money aside, perhaps for a second account and for so many milliseconds.
    Hold(&'static str, Option<&'static str>, i128, Option<u64>),
    /// Pays part of a hold, or all.
    Capture(String, Option<i128>),
    /// Frees a hold.
    Release(String),
    /// Undoes an update.
    Reverse(String),
    /// An interest run: its period, the prefix of its accounts, and its rate in hundredths of a
    /// percent.
    InterestRun(u64, &'static str, i128),
    /// Sets an account's overdraft.
    Overdraft(&'static str, i128),
    /// Closes an account.
    Close(&'static str),
    /// Asks for a lock, with a lease of so many milliseconds.
    Lock(&'static str, u64),
    /// Renews a request for a lock.
    Renew(String),
    /// Ends a request for a lock.
    Unlock(String),
    /// Does something under a fencing token.
    Fenced(u64, Box<Action>),
    /// Posts something with a value date.
    Dated(Day, Box<Action>),
    /// Changes a plan or the calendar, or accrues.
    OfInterest(InterestAction),
}

/// Makes up actions on a few accounts. Many will be rejected, and the order nearly always matters.
#[derive(Debug, Default)]
pub struct Workload {
    count: u64,
    holds: Vec<String>,
    payments: Vec<String>,
    requests: Vec<String>,
    fence: u64,
    /// The day around which its dates lie, unless it keeps to what cluster version 1 allows.
    today: Option<Day>,
    /// How many actions it has made up that could have had dates.
    dated: u64,
}

impl Workload {
    /// A workload that also has value dates, plans and accruals, for a cluster whose clocks show `time`.
    pub fn with_dates(time: SystemTime) -> Self {
        Self { today: Some(day_in_utc(Time::from(time).millis())), ..Self::default() }
    }

    /// Lets the next actions have dates around the day of this millisecond, or have none.
    pub(crate) fn use_dates(&mut self, millis: Option<u64>) {
        self.today = millis.map(day_in_utc);
    }

    /// Notes a token that has been granted. Fenced actions use the latest token, or that plus or
    /// minus one.
    pub(crate) fn see_fence(&mut self, fence: u64) {
        self.fence = self.fence.max(fence);
    }

    /// The next action, which is to be submitted under `id`.
    pub fn next(&mut self, rng: &mut impl Rng, id: &str) -> Action {
        let at = rng.random_range(0..ACCOUNTS.len());
        let [one, two, three] = [0, 1, 2].map(|step| ACCOUNTS[(at + step) % ACCOUNTS.len()]);
        let (cents, rate) = (rng.random_range(1..20_000), rng.random_range(-300..300));
        let mut recall = |ids: &[String]| ids.choose(rng).cloned().unwrap_or("nothing".into());
        let (hold, payment, request) =
            (recall(&self.holds), recall(&self.payments), recall(&self.requests));
        self.count += 1;
        let action = match rng.random_range(0..if self.count <= 8 { 6 } else { 32 }) {
            0..4 => Action::Open(one, cents / 2),
            4..9 => Action::Deposit(one, cents),
            9 | 10 => Action::Withdraw(one, cents),
            11 | 12 => Action::Transfer(one, two, cents),
            13 => Action::Interest(one, rate),
            14 | 15 => {
                let (last, slip) =
                    (*[one, three].choose(rng).expect("two"), i128::from(rng.random_ratio(1, 8)));
                Action::Transact(vec![(one, -cents - 7), (two, cents), (last, 7 + slip)])
            }
            16..19 => {
                let lifetime = rng.random_ratio(3, 4).then(|| rng.random_range(1..1_500));
                Action::Hold(one, rng.random_bool(0.5).then_some(two), 1 + cents / 4, lifetime)
            }
            19 | 20 => Action::Capture(hold, rng.random_bool(0.5).then_some(1 + cents / 8)),
            21 => Action::Release(hold),
            22 | 23 => Action::Reverse(payment),
            24 => Action::InterestRun(self.count / 40, ["", "a", "ab", "b", "x"][at], rate),
            25 | 26 => Action::Lock(["x", "x", "y"][at % 3], rng.random_range(100..1_500)),
            27 => Action::Renew(request),
            28 => Action::Unlock(request),
            29 | 30 => {
                let fence = (self.fence + rng.random_range(0..3)).saturating_sub(1).max(1);
                Action::Fenced(fence, Action::Deposit(one, cents).into())
            }
            _ if rng.random_bool(0.5) => Action::Overdraft(one, cents / 2),
            _ => Action::Close(ACCOUNTS[ACCOUNTS.len() - 1]),
        };
        let action = match self.today.filter(|_| self.count > 8) {
            None => action,
            Some(today) => match rng.random_range(0..6) {
                _ if let Some(first) = InterestAction::opening(self.dated, today) => {
                    Action::OfInterest(first)
                }
                0..2 => Action::OfInterest(InterestAction::random(rng, today)),
                2 => Action::Dated(any_day(rng, today), Action::Deposit(one, cents).into()),
                3 | 4 if action.takes_date() => Action::Dated(any_day(rng, today), action.into()),
                _ => action,
            },
        };
        self.dated += u64::from(self.today.is_some() && self.count > 8);
        let memory = match action {
            Action::Open(..) | Action::Renew(_) | Action::Unlock(_) => return action,
            Action::Lock(..) => &mut self.requests,
            Action::Hold(..) => &mut self.holds,
            _ => &mut self.payments,
        };
        memory.insert(0, id.into());
        memory.truncate(MEMORY);
        action
    }
}

impl Action {
    /// The action as an update for the real ledger.
    pub fn update(&self, id: &str) -> Update {
        let build = || Ok::<_, Invalid>(Update::new(id.parse()?, self.operation()?));
        let fence = if let Self::Fenced(fence, _) = self { Fence::new(*fence) } else { None };
        let day = if let Self::Dated(day, _) = self { Some(*day) } else { None };
        let dated = || build()?.with_date(day.map(date).transpose()?);
        dated().expect("a valid action").with_fence(fence)
    }

    fn takes_date(&self) -> bool {
        !matches!(self, Self::Fenced(..)) && self.operation().is_ok_and(|it| it.kind().takes_date())
    }

    fn operation(&self) -> Result<Operation, Invalid> {
        let text = |hundredths: &i128| decimal(*hundredths);
        let (amount, percent) =
            (|cents| text(cents).parse(), |rate| format!("{}%", text(rate)).parse());
        match self {
            Self::Open(account, limit) => {
                Operation::open(account, Currency::new("USD", None)?, &text(limit))
            }
            Self::Deposit(account, cents) => Operation::deposit(account, amount(cents)?),
            Self::Withdraw(account, cents) => Operation::withdraw(account, amount(cents)?),
            Self::Transfer(from, to, cents) => Operation::transfer(from, to, amount(cents)?),
            Self::Interest(account, rate) => Operation::interest(account, percent(rate)?),
            Self::Transact(legs) => {
                let legs = legs.iter().map(|(account, cents)| Leg::new(account, &text(cents), ""));
                Operation::transact(legs.collect::<Result<Vec<_>, _>>()?)
            }
            Self::Hold(from, to, cents, lifetime) => {
                Operation::hold(from, *to, amount(cents)?, lifetime.map(Duration::from_millis))
            }
            Self::Capture(hold, part) => {
                Operation::capture(hold, part.as_ref().map(amount).transpose()?)
            }
            Self::Release(hold) => Operation::release(hold),
            Self::Reverse(id) => Operation::reverse(id),
            Self::InterestRun(period, prefix, rate) => Operation::interest_run(
                &period.to_string(),
                Selection::new("USD", prefix)?,
                percent(rate)?,
            ),
            Self::Overdraft(account, limit) => Operation::overdraft(account, &text(limit)),
            Self::Close(account) => Operation::close(account),
            Self::Lock(lock, lease) => Operation::lock(lock, Duration::from_millis(*lease)),
            Self::Renew(request) => Operation::renew(request),
            Self::Unlock(request) => Operation::unlock(request),
            Self::Fenced(_, action) | Self::Dated(_, action) => action.operation(),
            Self::OfInterest(action) => action.operation(),
        }
    }
}
