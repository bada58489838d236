//! The kinds of operation. Each has a file here, with its fields, its checks and its effect.
//!
//! `docs/contributing.md` walks through adding one.

#[macro_use]
mod declare;
mod names;
mod rules;
mod steps;

mod accrue;
mod adjust;
mod atomic;
mod capture;
mod capture_part;
mod ceiling;
mod close;
mod close_period;
mod deposit;
mod enrol;
mod expire;
mod freeze;
mod hold;
mod interest;
mod interest_run;
mod lapse;
mod lock;
mod open;
mod overdraft;
mod plan;
mod refund;
mod release;
mod renew;
mod reopen;
mod reverse;
mod split;
mod sweep;
mod tag;
mod time_zone;
mod transact;
mod transfer;
mod unenrol;
mod unfreeze;
mod unlock;
mod withdraw;

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub(crate) use self::atomic::Group;
pub(crate) use self::interest_run::InterestRun;
use self::names::{FieldType, Names};
pub(crate) use self::refund::Refunded;
pub(crate) use self::reverse::Reversal;
pub(crate) use self::rules::{Applied, Context, Stop};
pub use self::rules::{Earlier, Original, ShownValue};
use self::rules::{Rules, Shown};
pub use self::steps::{MAX_STEPS, Step, Steps};
use crate::task::Begun;
use crate::{
    AccountName, Amount, Currency, Date, Decimal, Freeze, Invalid, Ledger, Leg, Legs, LockName,
    MAX_LEGS, Overdraft, Parts, Period, PlanName, Rate, Scope, Selection, Tags, Terms, UpdateId,
    ZoneName,
};

// A kind is stored as its place in this list, so a new one goes at the end.
operations! {[
    open deposit withdraw transfer interest transact hold capture release expire reverse
    interest_run overdraft close lock renew unlock lapse
    plan enrol unenrol accrue close_period time_zone
    atomic adjust capture_part refund sweep split freeze unfreeze ceiling reopen tag
]}

impl Operation {
    /// The accounts that it names.
    pub fn accounts(&self) -> impl Iterator<Item = &AccountName> {
        self.names().accounts()
    }

    /// Whether it can change no customer's account but [those that it names](Self::accounts).
    #[doc(hidden)]
    pub fn names_all_it_changes(&self) -> bool {
        self.parts().all(|part| part.kind().names_all_it_changes())
    }

    /// Its steps, if it is a group.
    #[inline]
    pub fn steps(&self) -> &[Step] {
        if let Self::Atomic { steps } = self { steps } else { &[] }
    }

    /// The operations of its steps if it is a group, or else itself.
    #[inline]
    pub fn parts(&self) -> impl Iterator<Item = &Self> {
        let steps = self.steps();
        steps.is_empty().then_some(self).into_iter().chain(steps.iter().map(Step::operation))
    }

    /// The id of the update that it reverses or refunds.
    #[doc(hidden)]
    #[inline]
    pub fn original_id(&self) -> Option<&UpdateId> {
        self.subject().filter(|_| matches!(self.kind(), Kind::Reverse | Kind::Refund))
    }

    /// The id of the hold that it changes or ends.
    #[inline]
    pub(crate) fn hold_id(&self) -> Option<&UpdateId> {
        use Kind::{Adjust, Capture, CapturePart, Expire, Release};
        self.subject()
            .filter(|_| matches!(self.kind(), Adjust | Capture | CapturePart | Expire | Release))
    }

    /// Whether it can ask for far more work than its length suggests.
    #[doc(hidden)]
    #[inline]
    pub fn may_be_costly(&self) -> bool {
        let is_costly = |step: &Step| {
            step.operation().kind().may_be_costly() || step.is_on_lock() || step.is_on_plan()
        };
        self.kind().may_be_costly() || self.steps().iter().any(is_costly)
    }

    /// Whether it is a group with a step on a lock. That copies the locks, so as to be able to put them back.
    #[doc(hidden)]
    #[inline]
    pub fn copies_locks(&self) -> bool {
        self.steps().iter().any(Step::is_on_lock)
    }

    /// How many of its steps change a plan or the enrolments by prefix, which are copied likewise.
    #[doc(hidden)]
    #[inline]
    pub fn steps_that_copy_plans(&self) -> usize {
        self.steps().iter().filter(|step| step.is_on_plan()).count()
    }

    /// About the most postings that its entry has room for, beside the two of a plain payment.
    #[doc(hidden)]
    pub fn further_postings(&self) -> usize {
        let own = |part: &Self| match part {
            Self::Transact { legs } => legs.len(),
            Self::Split { parts, .. } => parts.len(),
            _ if part.kind().may_be_costly() => MAX_LEGS,
            _ => 0,
        };
        MAX_LEGS.min(2 * self.steps().len() + self.parts().map(own).sum::<usize>())
    }

    /// The postings that it lists one by one, as a transaction does.
    #[doc(hidden)]
    #[inline]
    pub fn legs(&self) -> &[Leg] {
        if let Self::Transact { legs } = self { legs } else { &[] }
    }

    pub(crate) fn extra_bytes(&self) -> usize {
        self.names().bytes()
    }
}

impl Kind {
    pub(crate) fn check_force(self, is_forced: bool) -> Result<(), Invalid> {
        if is_forced && !self.takes_force() {
            Err(self.has_no_use_for("force", true))
        } else {
            Ok(())
        }
    }

    pub(crate) fn has_no_use_for(self, field: &'static str, value: impl ToString) -> Invalid {
        Invalid::new(
            field,
            &value.to_string(),
            format!("has no meaning in an update of kind {self}"),
        )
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
