//! Moving all that is available.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, ShownValue, text};
use crate::{AccountName, Amount, Decimal, Effect, Invalid, Ledger, Operation};

operation! {
    /// Moves what an account has available to another. It uses no overdraft, and may move nothing.
    Sweep = "sweep" {
        /// Who pays.
        account: AccountName,
        /// Who gets the money.
        to: AccountName,
        /// How much is to stay available.
        leave: Decimal,
    }
}

impl Operation {
    /// Moves what `account` has available to `to`, but for `leave`. That is an amount, or empty for nothing.
    pub fn sweep(account: &str, to: &str, leave: &str) -> Result<Self, Invalid> {
        let account = AccountName::of_customer(account)?;
        let leave = Decimal::parse_size("leave", if leave.is_empty() { "0" } else { leave })?;
        Ok(Self::Sweep { to: account.payee(to)?, account, leave })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;
    const POSTS: bool = true;
    const PAYS: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        let payer = ledger.customer(self.account)?;
        ledger.counterparty((self.account, payer), Some(self.to))?;
        let units =
            payer.available().units().saturating_sub(payer.currency().minor_units(*self.leave)?);
        match Amount::new(payer.currency().decimal(units), None) {
            Ok(amount) => ledger.pay(self.account, Some(self.to), &amount, context),
            Err(_) => Ok(Effect::default()),
        }
    }

    fn shown(self) -> Shown<'a> {
        vec![
            ("account", text(self.account)),
            ("to", text(self.to)),
            ("leave", text(self.leave)),
            ("amount", ShownValue::Amount(None)),
        ]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sweep {} to {}", self.account, self.to)?;
        if self.leave.units() == 0 { Ok(()) } else { write!(f, ", leaving {}", self.leave) }
    }
}
