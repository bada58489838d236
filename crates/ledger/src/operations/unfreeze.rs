//! Lifting a freeze.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, text};
use crate::{AccountName, Effect, Invalid, Ledger, Operation};

operation! {
    /// Lets payments into and out of an account again.
    Unfreeze = "unfreeze" {
        /// The account.
        account: AccountName,
    }
}

impl Operation {
    /// Lifts whatever freeze `account` has.
    pub fn unfreeze(account: &str) -> Result<Self, Invalid> {
        Ok(Self::Unfreeze { account: AccountName::of_customer(account)? })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        ledger.customer(self.account)?;
        ledger.change_settings(self.account, |settings| settings.freeze = None);
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("account", text(self.account))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "unfreeze {}", self.account)
    }
}
