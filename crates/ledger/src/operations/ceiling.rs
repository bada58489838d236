//! Changing an account's ceiling.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, text};
use crate::{AccountName, Decimal, Effect, Invalid, Ledger, Operation};

const UNLIMITED: &str = "unlimited";

operation! {
    /// Changes the highest balance to which payments may take an account. The balance may be above it already.
    Ceiling = "ceiling" {
        /// The account.
        account: AccountName,
        /// That balance. With none, there is no ceiling.
        ceiling: Option<Decimal>,
    }
}

impl Operation {
    /// Gives `account` a new ceiling: an amount, or `unlimited`.
    pub fn ceiling(account: &str, ceiling: &str) -> Result<Self, Invalid> {
        let is_limited = !ceiling.eq_ignore_ascii_case(UNLIMITED);
        let invalid = |_| {
            Invalid::new("ceiling", ceiling, "is not an amount such as 1234.50, or `unlimited`")
        };
        let ceiling = is_limited
            .then(|| Decimal::parse_size("ceiling", ceiling).map_err(invalid))
            .transpose()?;
        Ok(Self::Ceiling { account: AccountName::of_customer(account)?, ceiling })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        let currency = ledger.customer(self.account)?.currency();
        let ceiling = self.ceiling.map(|it| currency.minor_units(it)).transpose()?;
        ledger.change_settings(self.account, |settings| settings.ceiling = ceiling);
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![
            ("account", text(self.account)),
            ("ceiling", self.ceiling.map_or(text(UNLIMITED), text)),
        ]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.ceiling {
            Some(ceiling) => write!(f, "set the ceiling of {} to {ceiling}", self.account),
            None => write!(f, "take the ceiling off {}", self.account),
        }
    }
}
