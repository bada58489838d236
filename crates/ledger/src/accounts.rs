//! Accounts: their terms, how they are found and selected, and the postings that change them.

mod account;
mod chart;
mod legs;
mod overdraft;
mod parts;
pub(crate) mod postings;
mod scan;
mod search;
mod selection;
mod settings;

pub use account::{Account, AccountNumber};
pub(crate) use chart::{Chart, Label};
pub use legs::{Leg, Legs, MAX_LEGS};
pub use overdraft::Overdraft;
pub use parts::{Part, Parts, Share};
pub(crate) use scan::{Named, PrefixScan};
pub use selection::Selection;
pub use settings::Freeze;
pub(crate) use settings::Settings;
