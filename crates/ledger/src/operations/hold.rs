//! Setting money aside.

use std::fmt;
use std::time::Duration;

use super::rules::{Applied, Context, Rules, Shown, ShownValue, millis, text};
use crate::{AccountName, Amount, Effect, Hold, Invalid, Ledger, Operation};

operation! {
    /// Sets money aside.
    Hold = "hold" {
        /// Whose money it is.
        account: AccountName,
        /// Who is to get the money. With none, a capture takes it out of the ledger.
        to: Option<AccountName>,
        /// How much.
        amount: Amount,
        /// How long the hold lasts from its entry's time. With none, until it is ended.
        expires_in: Option<Duration>,
    }
}

impl Operation {
    /// Sets `amount` aside in `account`, for the account `to` or else for a withdrawal. The hold is
    /// known by the id of its update.
    pub fn hold(
        account: &str,
        to: Option<&str>,
        amount: Amount,
        expires_in: Option<Duration>,
    ) -> Result<Self, Invalid> {
        check_lifetime(expires_in)?;
        let account = AccountName::of_customer(account)?;
        let to = to.map(|to| account.payee(to)).transpose()?;
        Ok(Self::Hold { account, to, amount, expires_in })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        let payer = ledger.customer(self.account)?;
        ledger.counterparty((self.account, payer), self.to.as_ref())?;
        let currency = payer.currency();
        let units = self.amount.minor_units(currency)?;
        let hold = Hold {
            account: self.account.clone(),
            to: self.to.clone().unwrap_or_else(|| AccountName::cash(currency.code())),
            amount: currency.decimal(units),
            currency: currency.code().clone(),
            expires: self.expires_in.map(|span| ledger.now().after(span)),
            serial: ledger.holds.next_serial(),
            captured: 0,
        };
        ledger.check_holding(&hold, units)?;
        ledger.begin_hold(context.id, hold);
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        let mut shown = vec![
            ("account", text(self.account)),
            ("amount", ShownValue::Amount(Some(self.amount))),
        ];
        shown.extend(self.to.as_ref().map(|to| ("to", text(to))));
        shown.extend(shown_lifetime(*self.expires_in));
        shown
    }
}

pub(super) fn check_lifetime(expires_in: Option<Duration>) -> Result<(), Invalid> {
    match expires_in.filter(|span| span.as_millis() == 0) {
        Some(span) => {
            Err(Invalid::new("expires_in", &format!("{span:?}"), "is under a millisecond"))
        }
        None => Ok(()),
    }
}

pub(super) fn shown_lifetime(expires_in: Option<Duration>) -> Shown<'static> {
    let both = |span| [("expires_in_ms", millis(span)), ("expires", ShownValue::TimeAfter(span))];
    expires_in.into_iter().flat_map(both).collect()
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "hold {} of {}", self.amount, self.account)?;
        self.to.iter().try_for_each(|to| write!(f, " for {to}"))?;
        let span = self.expires_in.map(humantime::format_duration);
        span.iter().try_for_each(|span| write!(f, ", expiring in {span}"))
    }
}
