//! Paying interest on one account.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, text};
use crate::accounts::postings::movement;
use crate::{AccountName, Invalid, Ledger, Operation, Rate};

operation! {
    /// Pays a share of the balance as it stands at this place in the order, rounded half to even.
    /// An overdrawn account gets nothing.
    Interest = "interest" {
        /// Who gets the interest.
        account: AccountName,
        /// The share.
        rate: Rate,
    }
}

impl Operation {
    /// Pays `rate` on `account`.
    pub fn interest(account: &str, rate: Rate) -> Result<Self, Invalid> {
        Ok(Self::Interest { account: AccountName::of_customer(account)?, rate })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;
    const POSTS: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        let account = ledger.customer(self.account)?;
        let source = ledger.usable(&AccountName::interest(account.currency().code()))?;
        ledger.post(movement(source, account, account.interest_at(*self.rate)?)?, context.date)
    }

    fn shown(self) -> Shown<'a> {
        vec![("account", text(self.account)), ("rate", text(self.rate))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "interest of {} on {}", self.rate, self.account)
    }
}
