//! Giving a plan its terms.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, ShownValue, text};
use crate::{Date, Effect, Invalid, Ledger, Operation, PlanName, Terms};

operation! {
    /// Gives a plan new terms, which replace all that it has from their day on. The first terms make
    /// the plan.
    Plan = "plan" {
        /// The plan's name.
        plan: PlanName,
        /// The first day of the terms.
        from: Date,
        /// What the plan pays and charges.
        terms: Terms,
    }
}

impl Operation {
    /// Gives `plan` these `terms`, from a day on.
    pub fn plan(plan: &str, from: Date, terms: Terms) -> Result<Self, Invalid> {
        Ok(Self::Plan { plan: plan.parse()?, from, terms })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        ledger.calendar.check_open(*self.from)?;
        ledger.plans.set_terms(self.plan, *self.from, self.terms).map(|()| Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![
            ("plan", text(self.plan)),
            ("from", text(self.from)),
            ("terms", ShownValue::Terms(self.terms)),
        ]
    }

    fn new_name(&self) -> Option<(&'static str, &'a str)> {
        Some(("plan", self.plan.as_str()))
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "plan {} from {}: {}", self.plan, self.from, self.terms)
    }
}
