//! An account's limit.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Currency, Decimal, Invalid, Rejection};

/// How far below zero payments and holds may take an account.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Overdraft(Option<Decimal>);

impl Overdraft {
    pub(crate) const UNLIMITED: Self = Self(None);

    /// Reads a limit in `currency`, as `parse` does.
    pub fn parse(text: &str, currency: &Currency) -> Result<Self, Invalid> {
        let problem = match text.parse::<Self>()?.in_currency(currency) {
            Ok(overdraft) => return Ok(overdraft),
            Err(Rejection::Overflow) => "is too large".to_owned(),
            Err(_) => {
                format!("has more than the {} decimal places of {currency}", currency.scale())
            }
        };
        Err(Invalid::new("overdraft", text, problem))
    }

    /// The same limit, with the currency's number of places.
    pub(crate) fn in_currency(self, currency: &Currency) -> Result<Self, Rejection> {
        let units = self.0.map(|limit| currency.minor_units(limit)).transpose()?;
        Ok(Self(units.map(|units| currency.decimal(units))))
    }

    /// How far it may go; `None` if it is unlimited.
    pub fn limit(self) -> Option<Decimal> {
        self.0
    }
}

impl FromStr for Overdraft {
    type Err = Invalid;

    /// Reads a limit, or the word `unlimited`. Empty text allows no overdraft.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        if text.eq_ignore_ascii_case("unlimited") {
            return Ok(Self::UNLIMITED);
        }
        let text = if text.is_empty() { "0" } else { text };
        Ok(Self(Some(Decimal::parse_size("overdraft", text)?)))
    }
}

impl fmt::Display for Overdraft {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(limit) => limit.fmt(f),
            None => f.write_str("unlimited"),
        }
    }
}
