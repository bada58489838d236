//! Closing an account.

use std::fmt;

use super::rules::{Context, Rules, Shown, Stop, text};
use crate::interest::Settlement;
use crate::task::{Begun, Work};
use crate::{AccountName, Effect, Invalid, Ledger, Operation, Rejection};

operation! {
    /// Closes an account that is empty, is in no open hold, and has no interest unsettled. Its name and
    /// its history stay, and it can be reopened.
    Close = "close" {
        /// The account.
        account: AccountName,
    }
}

impl Operation {
    /// Closes `account`.
    pub fn close(account: &str) -> Result<Self, Invalid> {
        Ok(Self::Close { account: AccountName::of_customer(account)? })
    }
}

impl<'a> Rules<'a, Begun> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Result<Begun, Stop> {
        let account = ledger.customer(self.account)?;
        if account.minor_units != 0 || account.open_holds > 0 {
            return Err(Rejection::AccountNotEmpty(self.account.clone()).into());
        }
        if ledger.has_plan(self.account, account) {
            return Ok(Work::Settlement(Settlement(self.account.clone())).into());
        }
        ledger.change(self.account, |account| account.is_closed = true);
        Ok(Effect::default().into())
    }

    fn shown(self) -> Shown<'a> {
        vec![("account", text(self.account))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "close {}", self.account)
    }
}
