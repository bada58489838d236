//! Closing the books through a day.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, text};
use crate::{Date, Effect, Ledger, Operation};

operation! {
    /// Closes all days through one that has ended, for good. No entry, terms or enrolment may then be
    /// dated on one of them.
    ClosePeriod = "close-period" {
        /// The last day that is closed.
        through: Date,
    }
}

impl Operation {
    /// Closes all days through this one.
    pub fn close_period(through: Date) -> Self {
        Self::ClosePeriod { through }
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        let calendar = &mut ledger.calendar;
        calendar.check_ended(*self.through)?;
        calendar.closed_through = calendar.closed_through.max(Some(*self.through));
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("through", text(self.through))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "close the period through {}", self.through)
    }
}
