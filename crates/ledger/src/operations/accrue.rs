//! Posting the interest of a plan, a page of accounts at a time.

use std::fmt;

use super::rules::{Context, Rules, Shown, Stop, text};
use crate::interest::Accrual;
use crate::task::{Begun, Work};
use crate::{AccountName, Date, Invalid, Ledger, Operation, PlanName};

operation! {
    /// One page of an accrual. It posts to each of the plan's next accounts what it has earned through a
    /// day, less what the plan has posted to it before.
    Accrue = "accrue" {
        /// The plan.
        plan: PlanName,
        /// The last day that earns, and the value date of the postings.
        through: Date,
        /// The account with which the page before this one has ended.
        after: Option<AccountName>,
    }
}

impl Operation {
    /// The page of an accrual that follows the account `after`, or else the first page.
    pub fn accrue(plan: &str, through: Date, after: Option<&str>) -> Result<Self, Invalid> {
        let after =
            after.map(str::parse).transpose().map_err(|error: Invalid| error.in_field("after"))?;
        Ok(Self::Accrue { plan: plan.parse()?, through, after })
    }
}

impl<'a> Rules<'a, Begun> for Fields<'a> {
    const MAY_BE_COSTLY: bool = true;
    const MAY_BE_STEP: bool = false;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Result<Begun, Stop> {
        // This brings the plan into memory, for this page and the next.
        ledger.plans.get(self.plan)?;
        let (plan, through, after) = (self.plan.clone(), *self.through, self.after.clone());
        Ok(Work::Accrual(Accrual { plan, through, after }).into())
    }

    fn shown(self) -> Shown<'a> {
        let mut shown = vec![("plan", text(self.plan)), ("through", text(self.through))];
        shown.extend(self.after.as_ref().map(|name| ("after", text(name))));
        shown
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "accrue plan {} through {}", self.plan, self.through)?;
        self.after.iter().try_for_each(|name| write!(f, ", after account {name}"))
    }
}
