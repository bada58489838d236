//! Freeing a hold whose time is up.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, text};
use crate::{Effect, HoldState, Invalid, Ledger, Operation, Rejection, UpdateId};

operation! {
    /// Ends a hold whose time is up. The replicas submit this themselves.
    Expire = "expire" {
        /// The id of the hold.
        hold: UpdateId,
    }
}

impl Operation {
    /// The expiry of `hold`, as it is read from the log. No replica takes it from a client.
    #[doc(hidden)]
    pub fn expire(hold: &str) -> Result<Self, Invalid> {
        Ok(Self::Expire { hold: UpdateId::in_field("hold", hold)? })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const MAY_BE_STEP: bool = false;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        let serial = ledger.open_hold(self.hold)?.serial;
        if !ledger.has_first_rules
            && context.id.is_reserved()
            && *context.id != UpdateId::of_expiry(serial)
        {
            return Err(Rejection::HoldAdjusted(self.hold.clone()).into());
        }
        ledger.end_hold(self.hold, HoldState::Expired).map(|()| Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("hold", text(self.hold))]
    }

    fn check_from_client(&self) -> Result<(), Invalid> {
        Err(Invalid::new("operation", "expire", "is the replicas' own; release the hold instead"))
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "expiry of hold {}", self.hold)
    }
}
