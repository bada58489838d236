//! Paying a part of a hold, and keeping the rest.

use std::fmt;

use super::capture::{Rest, capture};
use super::rules::{Applied, Context, Rules, Shown, ShownValue, text};
use crate::{Amount, Invalid, Ledger, Operation, UpdateId};

operation! {
    /// Pays a part of a hold. The rest stays held; if there is none, the hold ends.
    CapturePart = "capture-part" {
        /// The id of the hold.
        hold: UpdateId,
        /// How much to pay.
        amount: Amount,
    }
}

impl Operation {
    /// Pays `amount` of `hold`, and keeps the rest held.
    pub fn capture_part(hold: &str, amount: Amount) -> Result<Self, Invalid> {
        Ok(Self::CapturePart { hold: UpdateId::in_field("hold", hold)?, amount })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const POSTS: bool = true;
    const PAYS: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        capture(ledger, (self.hold, Some(self.amount)), Rest::Kept, context)
    }

    fn shown(self) -> Shown<'a> {
        vec![("hold", text(self.hold)), ("amount", ShownValue::Amount(Some(self.amount)))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "capture {} of hold {}, keeping the rest", self.amount, self.hold)
    }
}
