//! Opening an account.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, ShownValue, text};
use crate::{
    Account, AccountName, Currency, Effect, Invalid, Ledger, Operation, Overdraft, Rejection,
};

operation! {
    /// Opens an empty account.
    Open = "open" {
        /// The account's name.
        account: AccountName,
        /// The currency that it is kept in.
        currency: Currency,
        /// How far below zero it may go.
        overdraft: Overdraft,
    }
}

impl Operation {
    /// Opens `account`. The `overdraft` is a limit, `unlimited`, or empty for none.
    pub fn open(account: &str, currency: Currency, overdraft: &str) -> Result<Self, Invalid> {
        let overdraft = Overdraft::parse(overdraft, &currency)?;
        Ok(Self::Open { account: AccountName::of_customer(account)?, currency, overdraft })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        let (Self { account: name, currency, overdraft }, accounts) = (self, &mut ledger.accounts);
        if name.is_counter_account() {
            return Err(Rejection::AccountNotAllowed(name.clone()).into());
        }
        match accounts.get(name)?.map(Account::is_closed) {
            Some(true) => return Err(Rejection::AccountClosed(name.clone()).into()),
            Some(false) => return Err(Rejection::AccountExists(name.clone()).into()),
            None => {}
        }
        let (cash, overdraft) =
            (AccountName::cash(currency.code()), overdraft.in_currency(currency)?);
        match accounts.get(&cash)?.map(Account::currency) {
            Some(known) if known != currency => {
                return Err(Rejection::ScaleMismatch(known.clone()).into());
            }
            Some(_) => {}
            // The first account in a currency brings the ledger's own two with it.
            None => {
                for counter in [cash, AccountName::interest(currency.code())] {
                    accounts.open(counter, currency.clone(), Overdraft::UNLIMITED);
                }
            }
        }
        accounts.open(name.clone(), currency.clone(), overdraft);
        if !context.tags.is_empty() {
            ledger.set_tags(name, context.tags.clone());
        }
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![
            ("account", text(self.account)),
            ("currency", text(self.currency)),
            ("scale", ShownValue::Number(self.currency.scale().into())),
            ("overdraft", text(self.overdraft)),
        ]
    }

    /// A new account's scale has to agree with ISO 4217 as it is today.
    fn check_from_client(&self) -> Result<(), Invalid> {
        Currency::new(self.currency.code().as_str(), Some(self.currency.scale().into())).map(drop)
    }

    fn new_name(&self) -> Option<(&'static str, &'a str)> {
        Some(("account", self.account.as_str()))
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "open {} in {}", self.account, self.currency)?;
        match self.overdraft.limit() {
            Some(limit) if limit.units() == 0 => Ok(()),
            _ => write!(f, ", overdraft {}", self.overdraft),
        }
    }
}
