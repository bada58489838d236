//! Raising, lowering or extending a hold.

use std::fmt;
use std::time::Duration;

use super::hold::{check_lifetime, shown_lifetime};
use super::rules::{Applied, Context, Rules, Shown, ShownValue, text};
use crate::{Amount, Effect, Invalid, Ledger, Operation, UpdateId};

operation! {
    /// Changes how much a hold holds, when it ends, or both.
    Adjust = "adjust" {
        /// The id of the hold.
        hold: UpdateId,
        /// What is held from now on, if that is to change.
        amount: Option<Amount>,
        /// How long the hold lasts from this entry's time, if that is to change.
        expires_in: Option<Duration>,
    }
}

impl Operation {
    /// Lets `hold` hold `amount` from now on, or last for another span from now, or both.
    pub fn adjust(
        hold: &str,
        amount: Option<Amount>,
        expires_in: Option<Duration>,
    ) -> Result<Self, Invalid> {
        check_lifetime(expires_in)?;
        if amount.is_none() && expires_in.is_none() {
            return Err(Invalid::new("amount", "", "is missing, and so is expires_in"));
        }
        Ok(Self::Adjust { hold: UpdateId::in_field("hold", hold)?, amount, expires_in })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        let mut hold = ledger.live_hold(self.hold)?.clone();
        let currency = ledger.usable(&hold.account)?.currency();
        let before = hold.amount.units();
        let units = self.amount.as_ref().map_or(Ok(before), |it| it.minor_units(currency))?;
        ledger.check_holding(&hold, units - before)?;
        hold.amount = currency.decimal(units);
        if let Some(span) = *self.expires_in {
            // An expiry for the old end may be on its way, and would use up the id of the old serial number.
            (hold.expires, hold.serial) =
                (Some(ledger.now().after(span)), ledger.holds.next_serial());
        }
        ledger.take_hold(self.hold)?;
        ledger.begin_hold(self.hold, hold);
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        let mut shown =
            vec![("hold", text(self.hold)), ("amount", ShownValue::Amount(self.amount.as_ref()))];
        shown.extend(shown_lifetime(*self.expires_in));
        shown
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "adjust hold {}", self.hold)?;
        self.amount.iter().try_for_each(|amount| write!(f, " to {amount}"))?;
        let span = self.expires_in.map(humantime::format_duration);
        span.iter().try_for_each(|span| write!(f, ", expiring in {span}"))
    }
}
