//! What an account keeps about its interest from one accrual to the next.

use serde::{Deserialize, Serialize};

use super::enrolment::Enrolment;
use super::plans::Revision;
use super::{PlanNumber, Sums};
use crate::movements::Dating;
use crate::{Date, PlanName};

/// The part of an account that is about plans.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AccountInterest {
    /// Its enrolments by name. Their dates and their revisions both rise.
    pub(super) enrolments: Vec<Enrolment>,
    pub(super) earnings: Vec<Earnings>,
}

/// Where one plan's last accrual has left an account.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Earnings {
    pub(super) plan: PlanName,
    pub(super) number: PlanNumber,
    /// The last day that is accrued.
    pub(super) through: Date,
    /// All that the plan has posted to the account, in minor units.
    pub(super) posted: i128,
    /// The sums at the end of that day, unless the account had no day in the plan by then.
    pub(super) sums: Option<Sums>,
    /// The latest change of the plan's terms or of the account's enrolments that the accrual knew.
    pub(super) revision: Revision,
    /// The earliest of the accrued days that has had a posting since.
    pub(super) changed_from: Option<Date>,
}

impl AccountInterest {
    pub(crate) const NONE: Self = Self { enrolments: Vec::new(), earnings: Vec::new() };

    /// Notes that money moves with this dating. A plan's own postings do not change its interest.
    pub(crate) fn handle_movement(&mut self, (date, plan): Dating) {
        for earnings in
            self.earnings.iter_mut().filter(|it| it.number != plan && date <= it.through)
        {
            earnings.changed_from = Some(earnings.changed_from.map_or(date, |it| it.min(date)));
        }
    }

    pub(super) fn in_plan(&self, plan: PlanNumber) -> Option<&Earnings> {
        self.earnings.iter().find(|earnings| earnings.number == plan)
    }

    pub(super) fn set(&mut self, new: Earnings) {
        self.earnings.retain(|earnings| earnings.number != new.number);
        self.earnings.reserve_exact(1);
        self.earnings.push(new);
    }

    pub(crate) fn extra_bytes(&self) -> usize {
        size_of_val(&self.enrolments[..]) + size_of_val(&self.earnings[..])
    }
}
