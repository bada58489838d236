//! The ledger: exact money, accounts and double-entry postings.
//!
//! [`Ledger::apply`] is a pure function of the ledger and an [`Update`], so replicas that apply
//! the same updates in the same order end with the same ledger. This crate knows nothing of how they
//! agree on that order. It reads no clock: the caller tells it the time.
//!
//! - Money is a whole number of minor units in 128 bits. Nothing wraps, and only interest and shares round.
//! - The postings of an applied operation cancel in each currency. So each currency sums to zero,
//!   with the ledger's own `@` accounts standing for the outside world.
//! - A rejected operation changes nothing, and neither does a group with a rejected step.
//! - Each posting has a value date, by which it earns interest in a plan. Funds are judged on the posted
//!   balance, whatever the dates.
//! - A capture does not check the funds again, and the refunds of a payment never exceed it.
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
mod fate;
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
mod packed;
mod paid;
mod rejection;
#[doc(hidden)]
pub mod rows;
#[doc(hidden)]
pub mod span;
#[doc(hidden)]
pub mod spreadsheet;
mod tags;
mod task;
mod time;
mod totals;
mod update;

pub use accounts::{
    Account, AccountNumber, Freeze, Leg, Legs, MAX_LEGS, Overdraft, Part, Parts, Selection, Share,
};
pub use calendar::{Calendar, Date};
#[allow(deprecated)]
pub use deprecated::Booking;
pub use effect::{Effect, Outcome, Posting, StoredOutcome, StoredPosting};
pub use fate::{Fate, HoldFate, HoldState};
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
pub use money::{Amount, Currency, CurrencyCode, Decimal, Rate, Sum};
pub use name::{
    AccountName, ClientName, LockName, Memo, Period, PlanName, Prefix, Tag, UpdateId, ZoneName,
    is_ledgers_own,
};
pub use operations::{
    Kind, MAX_STEPS, Operation, OperationView, Original, ShownValue, Step, Steps,
};
pub use packed::{InvalidTransfer, PackedTransfers, TextColumn, Texts, UpdateList};
pub use rejection::Rejection;
pub use rows::Page;
pub use tags::{MAX_TAGS, Tags};
pub use time::Time;
pub use totals::{MAX_TOTALS, Total};
pub use update::Update;
