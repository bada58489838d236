//! The kinds of operation. Each has a file here, with its fields, its checks and its effect.
//!
//! `docs/contributing.md` walks through adding one.

#[macro_use]
mod declare;
mod names;
mod rules;

mod accrue;
mod capture;
mod close;
mod close_period;
mod deposit;
mod enrol;
mod expire;
mod hold;
mod interest;
mod interest_run;
mod lapse;
mod lock;
mod open;
mod overdraft;
mod plan;
mod release;
mod renew;
mod reverse;
mod time_zone;
mod transact;
mod transfer;
mod unenrol;
mod unlock;
mod withdraw;

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub(crate) use self::interest_run::InterestRun;
use self::names::{FieldType, Names};
pub(crate) use self::reverse::Reversal;
pub(crate) use self::rules::{Applied, Context, Stop};
pub use self::rules::{Original, ShownValue};
use self::rules::{Rules, Shown};
use crate::task::Begun;
use crate::{
    AccountName, Amount, Currency, Date, Invalid, Ledger, Leg, Legs, LockName, Overdraft, Period,
    PlanName, Rate, Scope, Selection, Terms, UpdateId, ZoneName,
};

// A kind is stored as its place in this list, so a new one goes at the end.
operations! {[
    open deposit withdraw transfer interest transact hold capture release expire reverse
    interest_run overdraft close lock renew unlock lapse
    plan enrol unenrol accrue close_period time_zone
]}

impl Operation {
    /// The accounts that it names.
    pub fn accounts(&self) -> impl Iterator<Item = &AccountName> {
        self.names().accounts()
    }

    /// The id of the earlier update that it is about: a hold, a lock request, or what is reversed.
    pub fn subject(&self) -> Option<&UpdateId> {
        self.names().subject
    }

    /// The postings that it lists one by one, as a transaction does.
    #[doc(hidden)]
    pub fn legs(&self) -> &[Leg] {
        self.names().legs
    }

    pub(crate) fn extra_bytes(&self) -> usize {
        self.names().bytes()
    }
}

impl FromStr for Kind {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Self::ALL.iter().copied().find(|kind| kind.as_str() == text).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|kind| kind.as_str()).collect();
            Invalid::new("kind", text, format!("is none of {}", names.join(", ")))
        })
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}
