//! Bringing money into the ledger.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, ShownValue, text};
use crate::accounts::postings::movement;
use crate::{AccountName, Amount, Invalid, Ledger, Operation};

operation! {
    /// Brings money into the ledger.
    Deposit = "deposit" {
        /// Who gets the money.
        account: AccountName,
        /// How much.
        amount: Amount,
    }
}

impl Operation {
    /// Puts `amount` into `account`.
    pub fn deposit(account: &str, amount: Amount) -> Result<Self, Invalid> {
        Ok(Self::Deposit { account: AccountName::of_customer(account)?, amount })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;
    const POSTS: bool = true;
    const PAYS: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        let payee = ledger.customer(self.account)?;
        let cash = ledger.counterparty((self.account, payee), None)?;
        let units = self.amount.minor_units(payee.currency())?;
        if !context.is_forced {
            payee.check_credit(self.account, units)?;
        }
        ledger.post(movement(cash, payee, units)?, context.date)
    }

    fn shown(self) -> Shown<'a> {
        vec![("account", text(self.account)), ("amount", ShownValue::Amount(Some(self.amount)))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "deposit {} to {}", self.amount, self.account)
    }
}
