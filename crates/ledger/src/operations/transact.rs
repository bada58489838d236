//! Making several postings, all or none.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, ShownValue, Stop};
use crate::accounts::postings::{funded, unbalanced};
use crate::{Invalid, Ledger, Leg, Legs, Operation, Rejection};

operation! {
    /// Makes several postings, which must cancel in each currency, as one.
    Transact = "transact" {
        /// The postings.
        legs: Legs,
    }
}

impl Operation {
    /// Posts all of `legs` or none.
    pub fn transact(legs: impl IntoIterator<Item = Leg>) -> Result<Self, Invalid> {
        Ok(Self::Transact { legs: Vec::from_iter(legs).try_into()? })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;
    const POSTS: bool = true;
    const PAYS: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        ledger.accounts.need(self.legs.iter().map(Leg::account))?;
        let change = |leg| {
            let account = ledger.customer(Leg::account(leg))?;
            Ok((leg.account(), account, leg.minor_units(account.currency())?))
        };
        let changes = self.legs.iter().map(change).collect::<Result<Vec<_>, Stop>>()?;
        let amounts = changes.iter().map(|(_, account, units)| (account.currency().code(), *units));
        if let Some(code) = unbalanced(amounts) {
            return Err(Rejection::Unbalanced(code.clone()).into());
        }
        let changes = changes.into_iter().filter(|&(.., units)| units != 0);
        ledger.post(funded(changes.map(Ok::<_, Rejection>), context.is_forced)?, context.date)
    }

    fn shown(self) -> Shown<'a> {
        vec![("legs", ShownValue::Legs(self.legs))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let legs: Vec<_> = self.legs.iter().map(Leg::to_string).collect();
        write!(f, "transact {}", legs.join(", "))
    }
}
