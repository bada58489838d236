//! The books: exact money, accounts and double-entry postings.
//!
//! [`Ledger::apply`] is a pure function of the ledger and an [`Operation`], so replicas that apply
//! the same operations in the same order hold the same books. This crate knows nothing of how they
//! agree on that order.
//!
//! - Money is a whole number of minor units in 128 bits. Nothing wraps, and only interest rounds.
//! - Every applied operation is two postings that cancel, or none. So each currency sums to zero,
//!   with the ledger's own `@` accounts standing for the outside world.
//! - A rejected operation changes nothing.
//!
//! The serde forms of these types are stored on disk. Add variants at the end, and change no other.

mod account;
mod amount;
mod currency;
mod decimal;
mod invalid;
mod ledger;
mod name;
mod outcome;
mod rate;
mod update;

pub use account::{Account, Overdraft};
pub use amount::Amount;
pub use currency::{Currency, CurrencyCode};
pub use decimal::Decimal;
pub use invalid::Invalid;
pub use ledger::Ledger;

pub use name::{AccountName, Memo, UpdateId};
pub use outcome::{Outcome, Posting, Rejection};
pub use rate::Rate;
pub use update::{Operation, Update};
