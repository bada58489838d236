//! Changing an account's overdraft.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, text};
use crate::{AccountName, Effect, Invalid, Ledger, Operation, Overdraft, Rejection};

operation! {
    /// Changes how far below zero an account may go.
    Overdraft = "overdraft" {
        /// The account.
        account: AccountName,
        /// How far below zero it may go from now on.
        overdraft: Overdraft,
    }
}

impl Operation {
    /// Gives `account` a new limit: an amount, `unlimited`, or empty for none.
    pub fn overdraft(account: &str, overdraft: &str) -> Result<Self, Invalid> {
        let account = AccountName::of_customer(account)?;
        Ok(Self::Overdraft { account, overdraft: overdraft.parse()? })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        let account = ledger.customer(self.account)?;
        let overdraft = self.overdraft.in_currency(account.currency())?;
        if !account.is_within(overdraft, account.minor_units, account.held_units) {
            return Err(Rejection::OverdraftInUse(self.account.clone()).into());
        }
        ledger.change(self.account, |account| account.overdraft = overdraft);
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("account", text(self.account)), ("overdraft", text(self.overdraft))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "set the overdraft of {} to {}", self.account, self.overdraft)
    }
}
