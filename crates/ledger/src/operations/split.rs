//! Paying one amount to several accounts.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, ShownValue, text};
use crate::accounts::postings::funded;
use crate::{AccountName, Amount, Invalid, Ledger, Operation, Part, Parts, Rejection};

operation! {
    /// Pays an amount in parts that the ledger works out, and that add up to it exactly.
    Split = "split" {
        /// Who pays.
        account: AccountName,
        /// How much in all.
        amount: Amount,
        /// Who gets which share.
        parts: Parts,
    }
}

impl Operation {
    /// Pays `amount` from `account` in these parts. Unless one of them is the rest, they must add up.
    pub fn split(
        account: &str,
        amount: Amount,
        parts: impl IntoIterator<Item = Part>,
    ) -> Result<Self, Invalid> {
        let (account, parts) =
            (AccountName::of_customer(account)?, Parts::try_from(Vec::from_iter(parts))?);
        for part in parts.iter() {
            account.payee(part.account().as_str()).map_err(|error| error.in_field("account"))?;
        }
        parts.check_sum(amount.value())?;
        Ok(Self::Split { account, amount, parts })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;
    const POSTS: bool = true;
    const PAYS: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        ledger.accounts.need(self.parts.iter().map(Part::account))?;
        let payer = ledger.customer(self.account)?;
        let units = self.amount.minor_units(payer.currency())?;
        let mut changes = vec![(self.account, payer, -units)];
        for (part, share) in self.parts.iter().zip(self.parts.shares(units, payer.currency())?) {
            let payee = ledger.counterparty((self.account, payer), Some(part.account()))?;
            changes.extend((share != 0).then_some((part.account(), payee, share)));
        }
        let effect = funded(changes.into_iter().map(Ok::<_, Rejection>), context.is_forced)?;
        ledger.post(effect, context.date)
    }

    fn shown(self) -> Shown<'a> {
        vec![
            ("account", text(self.account)),
            ("amount", ShownValue::Amount(Some(self.amount))),
            ("parts", ShownValue::Parts(self.parts)),
        ]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = self.parts.iter().map(|part| format!("{} {}", part.account(), part.share()));
        write!(
            f,
            "split {} from {}: {}",
            self.amount,
            self.account,
            Vec::from_iter(parts).join(", ")
        )
    }
}
