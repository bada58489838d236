//! The books: exact money, accounts and double-entry postings.
//!
//! [`Ledger::apply`] is a pure function of the ledger and an [`Update`], so replicas that apply
//! the same updates in the same order hold the same books. This crate knows nothing of how they
//! agree on that order. Even its time is only what it is told.
//!
//! - Money is a whole number of minor units in 128 bits. Nothing wraps, and only interest rounds.
//! - The postings of an applied operation cancel in each currency. So each currency sums to zero,
//!   with the ledger's own `@` accounts standing for the outside world.
//! - A rejected operation changes nothing.
//! - What is held can be captured, whatever else has happened to the account.
//! - A lock has one holder, and an update with a fencing token applies only while its grant lasts.
//!
//! The serde forms of these types are stored on disk. Add variants at the end, and change no other.

mod account;
mod amount;
mod chart;
mod currency;
mod decimal;
mod effect;
mod hold;
mod invalid;
mod invisible;
mod kind;
mod ledger;
mod legs;
mod lock;
mod name;
mod operation;
mod overdraft;
mod rate;
mod rejection;
mod selection;
mod time;
mod update;

pub use account::{Account, AccountNumber};
pub use amount::Amount;
pub use currency::{Currency, CurrencyCode};
pub use decimal::Decimal;
pub use effect::{Booking, Effect, Outcome, Posting};
pub use hold::{Freed, Hold};
pub use invalid::Invalid;
pub use invisible::{check_visible, invisible_characters};
pub use kind::Kind;
pub use ledger::{Ledger, Original};
pub use legs::{Leg, Legs, MAX_LEGS};
pub use lock::{Fence, LockRequest};
pub use name::{AccountName, LockName, Memo, Period, UpdateId};
pub use operation::Operation;
pub use overdraft::Overdraft;
pub use rate::Rate;
pub use rejection::Rejection;
pub use selection::Selection;
pub use time::Time;
pub use update::Update;
