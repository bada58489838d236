//! Freezing an account.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, text};
use crate::{AccountName, Effect, Freeze, Invalid, Ledger, Operation};

operation! {
    /// Stops payments out of an account, into it, or both. What is frozen already stays so.
    Freeze = "freeze" {
        /// The account.
        account: AccountName,
        /// Which payments to stop.
        side: Freeze,
    }
}

impl Operation {
    /// Freezes `account` for one `side`, or for both.
    pub fn freeze(account: &str, side: Freeze) -> Result<Self, Invalid> {
        Ok(Self::Freeze { account: AccountName::of_customer(account)?, side })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        let freeze = self.side.on_top_of(ledger.customer(self.account)?.freeze());
        ledger.change_settings(self.account, |settings| settings.freeze = Some(freeze));
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("account", text(self.account)), ("side", text(self.side.as_str()))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "freeze {} for {}", self.account, self.side)
    }
}
