//! A set of accounts, given by a currency or a prefix.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::name::Prefix;
use crate::{Account, AccountName, CurrencyCode, Invalid};

/// The accounts that have a currency, a name prefix, or both.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Selection {
    currency: Option<CurrencyCode>,
    prefix: Prefix,
}

impl Selection {
    /// One of `currency` and `prefix` may be empty, which lets any pass.
    pub fn new(currency: &str, prefix: &str) -> Result<Self, Invalid> {
        if currency.is_empty() && prefix.is_empty() {
            return Err(Invalid::new("currency", "", "is empty, and so is the prefix"));
        }
        let currency = (!currency.is_empty()).then(|| currency.parse()).transpose()?;
        Ok(Self { currency, prefix: prefix.parse()? })
    }

    /// The currency, unless any will do.
    pub fn currency(&self) -> Option<&CurrencyCode> {
        self.currency.as_ref()
    }

    /// What the names begin with, which may be nothing.
    pub fn prefix(&self) -> &str {
        self.prefix.as_str()
    }

    /// Whether it has this account, whose name begins with its prefix. It never has a closed account,
    /// or one of the ledger's own.
    pub(crate) fn admits(&self, name: &AccountName, account: &Account) -> bool {
        !name.is_counter_account()
            && !account.is_closed
            && self.currency().is_none_or(|code| code == account.currency().code())
    }

    /// Whether there could be an account in both.
    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        let (mine, theirs) = (self.prefix(), other.prefix());
        self.currency().zip(other.currency()).is_none_or(|(mine, theirs)| mine == theirs)
            && (mine.starts_with(theirs) || theirs.starts_with(mine))
    }
}

impl fmt::Display for Selection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the accounts")?;
        if let Some(currency) = &self.currency {
            write!(f, " in {currency}")?;
        }
        match self.prefix() {
            "" => Ok(()),
            prefix => write!(f, " that begin with {prefix:?}"),
        }
    }
}
