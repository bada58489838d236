//! An amount in an update.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Currency, CurrencyCode, Decimal, Invalid, Rejection};

/// A sum above zero, as a client wrote it. Its currency is that of the account.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "(Decimal, Option<CurrencyCode>)")]
pub struct Amount {
    value: Decimal,
    currency: Option<CurrencyCode>,
}

impl Amount {
    /// Reads a sum that is to be rejected unless the account is in `currency`. An empty `currency`
    /// takes the account's own, as does `text.parse()`.
    pub fn parse(text: &str, currency: &str) -> Result<Self, Invalid> {
        let currency = (!currency.is_empty()).then(|| currency.parse()).transpose()?;
        Self::new(Decimal::parse("amount", text)?, currency)
    }

    /// An amount from its parts.
    pub fn new(value: Decimal, currency: Option<CurrencyCode>) -> Result<Self, Invalid> {
        if value.units() <= 0 {
            return Err(Invalid::new("amount", &value.to_string(), "must be above zero"));
        }
        Ok(Self { value, currency })
    }

    /// The number.
    pub fn value(&self) -> Decimal {
        self.value
    }

    /// The currency that the client insisted on, if any.
    pub fn currency(&self) -> Option<&CurrencyCode> {
        self.currency.as_ref()
    }

    pub(crate) fn minor_units(&self, currency: &Currency) -> Result<i128, Rejection> {
        currency.check_code(self.currency())?;
        currency.minor_units(self.value)
    }
}

impl FromStr for Amount {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Self::parse(text, "")
    }
}

#[doc(hidden)]
impl TryFrom<(Decimal, Option<CurrencyCode>)> for Amount {
    type Error = Invalid;

    fn try_from((value, currency): (Decimal, Option<CurrencyCode>)) -> Result<Self, Invalid> {
        Self::new(value, currency)
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.currency {
            Some(currency) => write!(f, "{} {currency}", self.value),
            None => self.value.fmt(f),
        }
    }
}
