//! Putting accounts in a plan.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, ShownValue, text};
use crate::{Date, Effect, Invalid, Ledger, Operation, PlanName, Scope};

operation! {
    /// Puts accounts in a plan from a day on, and so takes them off any other from then.
    Enrol = "enrol" {
        /// The plan.
        plan: PlanName,
        /// The first day that earns in it.
        from: Date,
        /// The accounts.
        accounts: Scope,
    }
}

impl Operation {
    /// Puts `accounts` in `plan`, from a day on.
    pub fn enrol(plan: &str, from: Date, accounts: Scope) -> Result<Self, Invalid> {
        Ok(Self::Enrol { plan: plan.parse()?, from, accounts })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        ledger.enrol(self.accounts, *self.from, Some(self.plan)).map(|()| Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("plan", text(self.plan)), ("from", text(self.from)), shown_scope(self.accounts)]
    }
}

pub(super) fn shown_scope(scope: &Scope) -> (&'static str, ShownValue<'static>) {
    match scope.prefix() {
        Some(prefix) => ("prefix", text(prefix)),
        None => ("account", text(scope)),
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "enrol {} in plan {} from {}", self.accounts, self.plan, self.from)
    }
}
