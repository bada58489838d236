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

    /// The limit, or `None` if there is none.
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
        match Decimal::parse("overdraft", if text.is_empty() { "0" } else { text })? {
            limit if limit.units() < 0 => Err(Invalid::new("overdraft", text, "is negative")),
            limit => Ok(Self(Some(limit))),
        }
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

/// How many accounts were opened before this one. It is the same at every replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct AccountNumber(pub(crate) u64);

impl AccountNumber {
    /// The bare number.
    pub fn get(self) -> u64 {
        self.0
    }
}

/// An account's terms and balance.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Account {
    number: AccountNumber,
    currency: Currency,
    pub(crate) overdraft: Overdraft,
    pub(crate) minor_units: i128,
    /// How many of those are set aside.
    pub(crate) held_units: i128,
    /// The open holds that it would pay, or be paid by.
    pub(crate) open_holds: u64,
    pub(crate) is_closed: bool,
}

impl Account {
    pub(crate) fn empty(number: AccountNumber, currency: Currency, overdraft: Overdraft) -> Self {
        Self {
            number,
            currency,
            overdraft,
            minor_units: 0,
            held_units: 0,
            open_holds: 0,
            is_closed: false,
        }
    }

    /// What stands for it in a [`Booking`](crate::Booking).
    pub fn number(&self) -> AccountNumber {
        self.number
    }

    /// What it is kept in.
    pub fn currency(&self) -> &Currency {
        &self.currency
    }

    /// How far below zero it may go.
    pub fn overdraft(&self) -> Overdraft {
        self.overdraft
    }

    /// Its posted balance, with the currency's number of places.
    pub fn balance(&self) -> Decimal {
        self.currency.decimal(self.minor_units)
    }

    /// The sum of its open holds.
    pub fn held(&self) -> Decimal {
        self.currency.decimal(self.held_units)
    }

    /// Its balance less what is held. The overdraft comes on top.
    pub fn available(&self) -> Decimal {
        self.currency.decimal(self.minor_units.saturating_sub(self.held_units).max(-i128::MAX))
    }

    /// Whether it has been closed, which is for good.
    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    /// Whether `overdraft` would cover it, were this its balance and this held.
    pub(crate) fn is_within(&self, overdraft: Overdraft, balance: i128, held: i128) -> bool {
        let floor = overdraft.limit().and_then(|limit| limit.units_at(self.currency.scale()));
        floor
            .is_none_or(|floor| balance.checked_sub(held).is_some_and(|free| free >= -floor.max(0)))
    }
}
