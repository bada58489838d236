use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::{AccountName, Currency, CurrencyCode, Decimal};

/// What an operation did: its postings, or why it made none.
pub type Outcome = Result<SmallVec<[Posting; 2]>, Rejection>;

/// One side of a movement of money.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Posting {
    /// The account that changed.
    pub account: AccountName,
    /// The account's currency.
    pub currency: CurrencyCode,
    /// What was added; below zero if money left.
    pub amount: Decimal,
    /// The balance just afterwards.
    pub balance: Decimal,
}

impl Posting {
    /// A posting from its parts.
    pub fn new(
        account: AccountName,
        currency: CurrencyCode,
        amount: Decimal,
        balance: Decimal,
    ) -> Self {
        Self { account, currency, amount, balance }
    }
}

/// Why the books, as they stood, could not take an operation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Rejection {
    /// The account was never opened.
    #[error("there is no account {0}")]
    NoSuchAccount(AccountName),
    /// The account is open already.
    #[error("account {0} exists already")]
    AccountExists(AccountName),
    /// The account would go beyond its overdraft.
    #[error("insufficient funds: {account} has {available} {currency} available")]
    InsufficientFunds {
        /// Who was to pay.
        account: AccountName,
        /// Its balance plus its overdraft.
        available: Decimal,
        /// Its currency.
        currency: CurrencyCode,
    },
    /// Two currencies meet in one operation.
    #[error("the currencies differ: {0} and {1}")]
    CurrencyMismatch(CurrencyCode, CurrencyCode),
    /// The ledger already keeps this unit with another scale.
    #[error("this ledger keeps {0} with a scale of {scale}", scale = .0.scale())]
    ScaleMismatch(Currency),
    /// The amount is finer than its currency.
    #[error("too many decimal places: {0} has {scale}", scale = .0.scale())]
    TooManyPlaces(Currency),
    /// An amount or a balance would not fit in 128 bits.
    #[error("an amount or a balance would be too large")]
    Overflow,
    /// The operation names one account twice, or one of the ledger's own.
    #[error("account {0} cannot be used in this way")]
    AccountNotAllowed(AccountName),
}

impl Rejection {
    /// A name for the cause that programs can rely on.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::NoSuchAccount(_) => "NO_SUCH_ACCOUNT",
            Self::AccountExists(_) => "ACCOUNT_EXISTS",
            Self::InsufficientFunds { .. } => "INSUFFICIENT_FUNDS",
            Self::CurrencyMismatch(..) => "CURRENCY_MISMATCH",
            Self::ScaleMismatch(_) => "SCALE_MISMATCH",
            Self::TooManyPlaces(_) => "TOO_MANY_PLACES",
            Self::Overflow => "OVERFLOW",
            Self::AccountNotAllowed(_) => "ACCOUNT_NOT_ALLOWED",
        }
    }
}
