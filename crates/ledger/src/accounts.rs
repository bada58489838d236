//! Accounts: their terms, how they are found and selected, and the postings that change them.

mod account;
mod chart;
mod legs;
mod overdraft;
pub(crate) mod postings;
mod scan;
mod selection;

pub use account::{Account, AccountNumber};
pub(crate) use chart::{Chart, Label};
pub use legs::{Leg, Legs, MAX_LEGS};
pub use overdraft::Overdraft;
pub(crate) use scan::{Named, PrefixScan};
pub use selection::Selection;
