//! Freeing a hold.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, text};
use crate::{Effect, HoldState, Invalid, Ledger, Operation, UpdateId};

operation! {
    /// Ends a hold, and pays nothing.
    Release = "release" {
        /// The id of the hold.
        hold: UpdateId,
    }
}

impl Operation {
    /// Frees all of `hold`.
    pub fn release(hold: &str) -> Result<Self, Invalid> {
        Ok(Self::Release { hold: UpdateId::in_field("hold", hold)? })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        ledger.live_hold(self.hold)?;
        ledger.end_hold(self.hold, HoldState::Released).map(|()| Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("hold", text(self.hold))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "release hold {}", self.hold)
    }
}
