//! Taking money out of the ledger.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, ShownValue, text};
use crate::{AccountName, Amount, Invalid, Ledger, Operation};

operation! {
    /// Takes money out of the ledger.
    Withdraw = "withdraw" {
        /// Who pays.
        account: AccountName,
        /// How much.
        amount: Amount,
    }
}

impl Operation {
    /// Takes `amount` out of `account`.
    pub fn withdraw(account: &str, amount: Amount) -> Result<Self, Invalid> {
        Ok(Self::Withdraw { account: AccountName::of_customer(account)?, amount })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;
    const POSTS: bool = true;
    const PAYS: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        ledger.pay(self.account, None, self.amount, context)
    }

    fn shown(self) -> Shown<'a> {
        vec![("account", text(self.account)), ("amount", ShownValue::Amount(Some(self.amount)))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "withdraw {} from {}", self.amount, self.account)
    }
}
