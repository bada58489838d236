//! Reading a CSV file as updates.

mod decoding;
pub(crate) mod earlier;
mod extras;
mod fingerprint;
mod header;
mod notation;
pub(crate) mod preflight;
mod records;
pub(crate) mod rejects;
pub(crate) mod repeats;
pub(crate) mod rows;
mod shape;
pub(crate) mod sheet;
pub(crate) mod survey;
pub(crate) mod tally;

#[cfg(test)]
mod tests;
