//! Text, tables and JSON for what the commands show. Nothing here calls the cluster or writes output.

pub(crate) mod account;
pub(crate) mod accrual;
pub(crate) mod comparison;
pub(crate) mod entry;
pub(crate) mod fate;
pub(crate) mod interest;
pub(crate) mod journal;
pub(crate) mod outcome;
pub(crate) mod receipt;
pub(crate) mod spreadsheet;
pub(crate) mod statement;
pub(crate) mod status;
pub(crate) mod text;
pub(crate) mod time;
pub(crate) mod update;
