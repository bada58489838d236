//! Paying a hold.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, ShownValue, text};
use crate::accounts::postings::movement;
use crate::{Amount, Hold, Invalid, Ledger, Operation, Rejection, UpdateId};

operation! {
    /// Ends a hold by paying it.
    Capture = "capture" {
        /// The id of the hold.
        hold: UpdateId,
        /// How much of the hold to pay, if not all.
        amount: Option<Amount>,
    }
}

impl Operation {
    /// Pays `amount` of `hold`, or all of it, and frees the rest.
    pub fn capture(hold: &str, amount: Option<Amount>) -> Result<Self, Invalid> {
        Ok(Self::Capture { hold: UpdateId::in_field("hold", hold)?, amount })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const POSTS: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        let Hold { account, to, amount: all, currency, .. } = ledger.live_hold(self.hold)?;
        let (payer, payee) = (ledger.usable(account)?, ledger.usable(to)?);
        let part = self.amount.as_ref().map(|part| part.minor_units(payer.currency()));
        let units = part.unwrap_or(Ok(all.units()))?;
        if units > all.units() {
            return Err(Rejection::ExceedsHold(*all, currency.clone()).into());
        }
        // The funds were checked when they were set aside.
        let effect = movement(payer, payee, units)?;
        ledger.end_hold(self.hold)?;
        ledger.post(effect, context.date)
    }

    fn shown(self) -> Shown<'a> {
        vec![("hold", text(self.hold)), ("amount", ShownValue::Amount(self.amount.as_ref()))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.amount {
            None => write!(f, "capture hold {}", self.hold),
            Some(part) => write!(f, "capture {part} of hold {}", self.hold),
        }
    }
}
