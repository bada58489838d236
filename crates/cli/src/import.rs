//! Reading a CSV file as updates.
//!
//! [`sheet`] decodes the file, finds its header and splits it into records. [`rows`] turns a record
//! into an update. [`validation`] checks the whole file, and derives the ids for rows that have
//! none. [`earlier`] and [`ledger_checks`] compare the file with the ledger. While the rows are
//! submitted, [`counts`] and [`rejects`] take the receipts.
//!
//! The columns that the import does not know, or that the user told it to ignore, are called *extra
//! columns*.

mod cell_boundaries;
pub(crate) mod counts;
mod dates;
mod decoding;
mod derived_ids;
pub(crate) mod duplicate_ids;
pub(crate) mod earlier;
mod extra_columns;
mod header;
pub(crate) mod ledger_checks;
mod notation;
mod records;
pub(crate) mod rejects;
pub(crate) mod rows;
pub(crate) mod sheet;
pub(crate) mod validation;

#[cfg(test)]
mod tests;
