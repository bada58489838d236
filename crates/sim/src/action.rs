//! What simulated clients ask for. Amounts are in cents.

mod interest;
mod payments;
mod values;

use std::time::Duration;

use jiff::civil::Date as Day;
use lockstep_ledger::{
    Currency, Fence, Invalid, Kind, Leg, Operation, Selection, Step, Tag, Update,
};

pub(crate) use self::interest::any_day;
use self::interest::date;
pub use self::interest::{InterestAction, Terms};
pub use self::payments::{PaymentAction, Share};
use self::values::decimal;
pub(crate) use self::values::{ACCOUNTS, day_in_utc};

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
    /// Does something to a hold, a payment or an account that cluster version 1 lacks.
    OfPayments(PaymentAction),
    /// Posts something past every limit.
    Forced(Box<Action>),
    /// Does something under a tag.
    Tagged(&'static str, Box<Action>),
    /// Does all of these, or none.
    Atomic(Vec<Action>),
}

impl Action {
    /// The action as an update for the real ledger.
    pub fn update(&self, id: &str) -> Update {
        self.try_update(id).expect("a valid action")
    }

    fn try_update(&self, id: &str) -> Result<Update, Invalid> {
        match self {
            Self::Fenced(fence, action) => {
                Ok(action.try_update(id)?.with_fence(Fence::new(*fence)))
            }
            Self::Dated(day, action) => action.try_update(id)?.with_date(Some(date(*day)?)),
            Self::Forced(action) => action.try_update(id)?.with_force(true),
            Self::Tagged(tag, action) => {
                action.try_update(id)?.with_tags(vec![tag.parse::<Tag>()?].try_into()?)
            }
            _ => Ok(Update::new(id.parse()?, self.operation()?)),
        }
    }

    pub(crate) fn kind(&self) -> Kind {
        self.operation().expect("a valid action").kind()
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
            Self::Fenced(_, action)
            | Self::Dated(_, action)
            | Self::Forced(action)
            | Self::Tagged(_, action) => action.operation(),
            Self::Atomic(steps) => {
                let step = |it: &Self| {
                    Step::from(it.operation()?).with_force(matches!(it, Self::Forced(_)))
                };
                Operation::atomic(steps.iter().map(step).collect::<Result<Vec<_>, _>>()?)
            }
            Self::OfPayments(action) => action.operation(),
            Self::OfInterest(action) => action.operation(),
        }
    }
}
