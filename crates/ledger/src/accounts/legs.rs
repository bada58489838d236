//! The parts of a transaction.

use std::fmt;
use std::ops::Deref;

use serde::{Deserialize, Serialize};

use crate::{AccountName, Amount, Currency, CurrencyCode, Decimal, Invalid, Rejection};

/// The most postings that a transaction may have.
pub const MAX_LEGS: usize = 256;

/// A posting that a client asks for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Leg {
    account: AccountName,
    size: Amount,
    is_debit: bool,
}

impl Leg {
    /// Adds `amount` to `account`, or takes it away if it is negative. Unless `currency` is empty,
    /// the account must be kept in it.
    pub fn new(account: &str, amount: &str, currency: &str) -> Result<Self, Invalid> {
        let value = Decimal::parse("amount", amount)?;
        if value.units() == 0 {
            return Err(Invalid::new("amount", amount, "must not be zero"));
        }
        let size = Amount::parse(amount.strip_prefix('-').unwrap_or(amount), currency)?;
        Ok(Self { account: AccountName::of_customer(account)?, size, is_debit: value.units() < 0 })
    }

    /// The account that changes.
    pub fn account(&self) -> &AccountName {
        &self.account
    }

    /// What is added; below zero if money leaves.
    pub fn amount(&self) -> Decimal {
        let size = self.size.value();
        Decimal::new(self.signed(size.units()), size.places())
    }

    /// The currency that the client insisted on, if any.
    pub fn currency(&self) -> Option<&CurrencyCode> {
        self.size.currency()
    }

    pub(crate) fn minor_units(&self, currency: &Currency) -> Result<i128, Rejection> {
        Ok(self.signed(self.size.minor_units(currency)?))
    }

    fn signed(&self, units: i128) -> i128 {
        if self.is_debit { -units } else { units }
    }
}

impl fmt::Display for Leg {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}{}", self.account, if self.is_debit { "-" } else { "+" }, self.size)
    }
}

/// The legs of a transaction: from two to [`MAX_LEGS`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Leg>")]
pub struct Legs(Box<[Leg]>);

impl TryFrom<Vec<Leg>> for Legs {
    type Error = Invalid;

    fn try_from(legs: Vec<Leg>) -> Result<Self, Invalid> {
        if !(2..=MAX_LEGS).contains(&legs.len()) {
            let problem = format!("is not from 2 to {MAX_LEGS}");
            return Err(Invalid::new("legs", &legs.len().to_string(), problem));
        }
        Ok(Self(legs.into()))
    }
}

impl Deref for Legs {
    type Target = [Leg];

    fn deref(&self) -> &[Leg] {
        &self.0
    }
}
