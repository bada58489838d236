use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Currency, Decimal, Invalid};

/// How far below zero withdrawals and transfers may take an account.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Overdraft(Option<Decimal>);

impl Overdraft {
    pub(crate) const UNLIMITED: Self = Self(None);

    /// Reads a limit in `currency`, or the word `unlimited`. Empty text allows no overdraft.
    pub fn parse(text: &str, currency: &Currency) -> Result<Self, Invalid> {
        if text.eq_ignore_ascii_case("unlimited") {
            return Ok(Self::UNLIMITED);
        }
        let limit = Decimal::parse("overdraft", if text.is_empty() { "0" } else { text })?;
        let problem = match limit.units_at(currency.scale()) {
            Some(units @ 0..) => return Ok(Self(Some(currency.decimal(units)))),
            Some(_) => "is negative".to_owned(),
            None if limit.places() <= currency.scale() => "is too large".to_owned(),
            None => format!("has more than the {} decimal places of {currency}", currency.scale()),
        };
        Err(Invalid::new("overdraft", text, problem))
    }

    /// The limit, or `None` if there is none.
    pub fn limit(self) -> Option<Decimal> {
        self.0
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

/// An account's terms and balance.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Account {
    currency: Currency,
    overdraft: Overdraft,
    pub(crate) minor_units: i128,
}

impl Account {
    pub(crate) fn empty(currency: Currency, overdraft: Overdraft) -> Self {
        Self { currency, overdraft, minor_units: 0 }
    }

    /// What it is kept in.
    pub fn currency(&self) -> &Currency {
        &self.currency
    }

    /// How far below zero it may go.
    pub fn overdraft(&self) -> Overdraft {
        self.overdraft
    }

    /// Its balance, with the currency's number of places.
    pub fn balance(&self) -> Decimal {
        self.currency.decimal(self.minor_units)
    }

    /// The most that may be taken out, or `None` if no amount is too much.
    pub(crate) fn available(&self) -> Option<i128> {
        let limit = self.overdraft.limit()?.units_at(self.currency.scale())?;
        self.minor_units.checked_add(limit)
    }
}
