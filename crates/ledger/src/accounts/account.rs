//! One account.

use serde::{Deserialize, Serialize};

use super::Settings;
use crate::movements::AccountDates;
use crate::{Currency, Decimal, Overdraft, Rate, Rejection};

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
    /// How many of those minor units are held.
    pub(crate) held_units: i128,
    /// How many open holds have it as their payer or their payee.
    pub(crate) open_holds: u64,
    pub(crate) is_closed: bool,
    /// This follows the other fields in the account's row. It is no part of the released serde form.
    #[serde(skip)]
    pub(crate) dates: AccountDates,
    /// So does this, which most accounts lack.
    #[serde(skip)]
    pub(crate) settings: Option<Box<Settings>>,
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
            dates: AccountDates::default(),
            settings: None,
        }
    }

    /// The number by which a [`StoredPosting`](crate::StoredPosting) names it.
    pub fn number(&self) -> AccountNumber {
        self.number
    }

    /// The currency that it is kept in.
    #[inline]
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

    /// Its balance less what is held. The overdraft comes on top. If the true value is lower than any
    /// [`Decimal`], this is the lowest one.
    pub fn available(&self) -> Decimal {
        self.currency.decimal(self.minor_units.saturating_sub(self.held_units).max(-i128::MAX))
    }

    /// Whether it is closed.
    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    /// The interest on its balance, held or not, in minor units. An overdrawn account gets none.
    pub(crate) fn interest_at(&self, rate: Rate) -> Result<i128, Rejection> {
        rate.of(self.minor_units.max(0)).ok_or(Rejection::Overflow)
    }

    /// Whether `overdraft` would be enough if the account had this `balance`, with this much `held`.
    #[inline]
    pub(crate) fn is_within(&self, overdraft: Overdraft, balance: i128, held: i128) -> bool {
        let floor = overdraft.limit().and_then(|limit| limit.units_at(self.currency.scale()));
        floor
            .is_none_or(|floor| balance.checked_sub(held).is_some_and(|free| free >= -floor.max(0)))
    }
}
