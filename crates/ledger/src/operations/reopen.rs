//! Opening a closed account again.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, Stop, text};
use crate::{AccountName, Effect, Invalid, Ledger, Operation, Rejection};

operation! {
    /// Opens a closed account again, with all that it had when it was closed.
    Reopen = "reopen" {
        /// The account.
        account: AccountName,
    }
}

impl Operation {
    /// Reopens `account`.
    pub fn reopen(account: &str) -> Result<Self, Invalid> {
        Ok(Self::Reopen { account: AccountName::of_customer(account)? })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        match ledger.customer(self.account) {
            Err(Stop::Rejected(Rejection::AccountClosed(_))) => {}
            Err(stop) => return Err(stop),
            Ok(_) => return Err(Rejection::AccountNotClosed(self.account.clone()).into()),
        }
        ledger.change(self.account, |account| account.is_closed = false);
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("account", text(self.account))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "reopen {}", self.account)
    }
}
