//! Moving money between two accounts.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, ShownValue, text};
use crate::{AccountName, Amount, Invalid, Ledger, Operation};

operation! {
    /// Moves money between two accounts of one currency.
    Transfer = "transfer" {
        /// Who pays.
        account: AccountName,
        /// Who gets the money.
        to: AccountName,
        /// How much.
        amount: Amount,
    }
}

impl Operation {
    /// Moves `amount` from `account` to `to`.
    pub fn transfer(account: &str, to: &str, amount: Amount) -> Result<Self, Invalid> {
        let account = AccountName::of_customer(account)?;
        Ok(Self::Transfer { to: account.payee(to)?, account, amount })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;
    const POSTS: bool = true;
    const PAYS: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        ledger.pay(self.account, Some(self.to), self.amount, context)
    }

    fn shown(self) -> Shown<'a> {
        vec![
            ("account", text(self.account)),
            ("to", text(self.to)),
            ("amount", ShownValue::Amount(Some(self.amount))),
        ]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "transfer {} from {} to {}", self.amount, self.account, self.to)
    }
}
