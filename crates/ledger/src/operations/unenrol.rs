//! Taking accounts off their plans.

use std::fmt;

use super::enrol::shown_scope;
use super::rules::{Applied, Context, Rules, Shown, text};
use crate::{Date, Effect, Ledger, Operation, Scope};

operation! {
    /// Takes accounts off whichever plans they are in, from a day on.
    Unenrol = "unenrol" {
        /// The first day that earns nothing.
        from: Date,
        /// The accounts.
        accounts: Scope,
    }
}

impl Operation {
    /// Takes `accounts` off their plans, from a day on.
    pub fn unenrol(from: Date, accounts: Scope) -> Self {
        Self::Unenrol { from, accounts }
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        ledger.enrol(self.accounts, *self.from, None).map(|()| Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("from", text(self.from)), shown_scope(self.accounts)]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "unenrol {} from {}", self.accounts, self.from)
    }
}
