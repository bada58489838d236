use serde::{Deserialize, Serialize};

use crate::{AccountName, CurrencyCode, Decimal, Time};

/// Money that is set aside until it is captured, released or expires.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Hold {
    /// Whose money it is.
    pub account: AccountName,
    /// Who gets what is captured: a customer, or the currency's `@cash` account.
    pub to: AccountName,
    /// How much, with the currency's number of places.
    pub amount: Decimal,
    /// The accounts' currency.
    pub currency: CurrencyCode,
    /// From when on it cannot be captured.
    pub expires: Option<Time>,
    /// Which of the ledger's holds it is, from 1.
    pub(crate) serial: u64,
}

/// The money that became available again when a hold ended unpaid.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Freed {
    /// Whose money it is.
    pub account: AccountName,
    /// How much, with the currency's number of places.
    pub amount: Decimal,
    /// The account's currency.
    pub currency: CurrencyCode,
}

impl Freed {
    /// The same from its parts.
    #[doc(hidden)]
    pub fn new(account: AccountName, amount: Decimal, currency: CurrencyCode) -> Self {
        Self { account, amount, currency }
    }
}
