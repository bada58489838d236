//! Reading a CSV file as updates.

mod cell_boundaries;
pub(crate) mod counts;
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
