//! Reading a file as updates. [`decoding`] makes a copy of it, which is then read as one of three things.
//!
//! **Rows that name their kind and account.** [`sheet`] finds the header and splits the file into records.
//! [`rows`] turns a record into an update. [`validation`] checks the whole file, and derives the ids for rows
//! that have none. [`earlier`] and [`ledger_checks`] compare the file with the ledger. The columns that the
//! import does not know, or that the user told it to ignore, are called *extra columns*.
//!
//! **A bank's [`statement`]** of one account.
//!
//! **A ledger's own [`export`].**
//!
//! While the updates are submitted, [`counts`] and [`rejects`] take the receipts.

mod cell_boundaries;
pub(crate) mod counts;
mod dates;
pub(crate) mod decoding;
mod derived_ids;
pub(crate) mod duplicate_ids;
pub(crate) mod earlier;
pub(crate) mod export;
mod extra_columns;
mod header;
pub(crate) mod ledger_checks;
mod notation;
pub(crate) mod options;
mod records;
pub(crate) mod rejects;
pub(crate) mod rows;
pub(crate) mod sheet;
pub(crate) mod statement;
pub(crate) mod validation;

#[cfg(test)]
mod tests;
