//! The parts of a transaction.

use std::fmt;
use std::ops::Deref;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use crate::{AccountName, Currency, CurrencyCode, Decimal, Invalid, Rejection};

/// The most postings that a transaction may have.
pub const MAX_LEGS: usize = 256;

/// A posting that a client asks for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Leg {
    account: AccountName,
    #[serde(deserialize_with = "size")]
    size: Decimal,
    currency: Option<CurrencyCode>,
    is_debit: bool,
}

impl Leg {
    /// Adds `amount` to `account`, or takes it away if it is negative. A leg of zero makes no posting.
    /// Unless `currency` is empty, the account must be kept in it.
    pub fn new(account: &str, amount: &str, currency: &str) -> Result<Self, Invalid> {
        let value = Decimal::parse("amount", amount)?;
        Ok(Self {
            currency: (!currency.is_empty()).then(|| currency.parse()).transpose()?,
            account: AccountName::of_customer(account)?,
            size: Decimal::new(value.units().abs(), value.places()),
            is_debit: value.units() < 0,
        })
    }

    /// The account that changes.
    pub fn account(&self) -> &AccountName {
        &self.account
    }

    /// What is added; below zero if money leaves.
    pub fn amount(&self) -> Decimal {
        Decimal::new(self.signed(self.size.units()), self.size.places())
    }

    /// The currency that the client insisted on, if any.
    pub fn currency(&self) -> Option<&CurrencyCode> {
        self.currency.as_ref()
    }

    pub(crate) fn minor_units(&self, currency: &Currency) -> Result<i128, Rejection> {
        currency.check_code(self.currency())?;
        Ok(self.signed(currency.minor_units(self.size)?))
    }

    fn signed(&self, units: i128) -> i128 {
        if self.is_debit { -units } else { units }
    }
}

fn size<'de, D: Deserializer<'de>>(from: D) -> Result<Decimal, D::Error> {
    let size = Some(Decimal::deserialize(from)?).filter(|size| size.units() >= 0);
    size.ok_or_else(|| D::Error::custom("the size of a leg is negative"))
}

impl fmt::Display for Leg {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}{}", self.account, if self.is_debit { "-" } else { "+" }, self.size)?;
        self.currency.iter().try_for_each(|code| write!(f, " {code}"))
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
