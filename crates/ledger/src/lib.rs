//! The ledger: exact money, accounts and double-entry postings.
//!
//! [`Ledger::apply`] is a pure function of the ledger and an [`Update`], so replicas that apply
//! the same updates in the same order end with the same ledger. This crate knows nothing of how they
//! agree on that order. It reads no clock: the caller tells it the time.
//!
//! - Money is a whole number of minor units in 128 bits. Nothing wraps, and only interest rounds.
//! - The postings of an applied operation cancel in each currency. So each currency sums to zero,
//!   with the ledger's own `@` accounts standing for the outside world.
//! - A rejected operation changes nothing.
//! - Each posting has a value date, by which it earns interest in a plan. Funds are judged on the posted
//!   balance, whatever the dates.
//! - What is held can be captured, whatever else has happened to the account.
//! - A lock has one holder, and an update with a fencing token applies only while its grant lasts.
//!
//! Each kind of [`Operation`] has one file in `operations/`, with its fields, checks and effect.
//! `movements/` keeps the postings by value date, and `interest/` works out what they earn.
//! `rows/` lets a replica keep only a bounded part of a ledger in memory.
//!
//! The serde forms of these types are stored on disk. Add variants at the end, and change no other.

mod accounts;
mod calendar;
mod deprecated;
mod effect;
mod fence;
mod holds;
mod interest;
mod invalid;
mod invisible;
mod ledger;
mod locks;
mod money;
mod movements;
mod name;
mod operations;
mod paid;
mod rejection;
#[doc(hidden)]
pub mod rows;
mod task;
mod time;
mod update;

pub use accounts::{Account, AccountNumber, Leg, Legs, MAX_LEGS, Overdraft, Selection};
pub use calendar::{Calendar, Date};
#[allow(deprecated)]
pub use deprecated::Booking;
pub use effect::{Effect, Outcome, Posting, StoredOutcome, StoredPosting};
pub use fence::Fence;
pub use holds::{Freed, Hold};
pub use interest::{
    AccrualLine, AccrualPage, Accrued, Compounding, DayCount, Explanation, InterestSpan, MAX_TIERS,
    PlanTerms, Preview, Scope, Terms, Tier,
};
pub use invalid::Invalid;
pub use invisible::{check_visible, invisible_characters};
pub use ledger::Ledger;
pub use locks::LockRequest;
pub use money::{Amount, Currency, CurrencyCode, Decimal, Rate};
pub use name::{AccountName, LockName, Memo, Period, PlanName, UpdateId, ZoneName};
pub use operations::{Kind, Operation, OperationView, Original, ShownValue};
pub use rejection::Rejection;
pub use rows::Page;
pub use time::Time;
pub use update::Update;
