//! Everything that a replica stores or sends. The values here contain types of the crates `ledger`,
//! `order` and `clock`, whose layouts are as fixed as their own.
//!
//! Values are in postcard, which writes fields and variants in the order of their declaration and
//! does not write their names. So a type here may be renamed, but its fields may not be added to or
//! moved. A new layout needs a new [`Version`](version::Version). `golden.txt` pins the
//! bytes of each layout, and `docs/format.md` describes them.

pub(crate) mod backup;
pub(crate) mod charter;
mod charter_layout;
pub(crate) mod clients;
pub(crate) mod codec;
pub(crate) mod cuts;
pub(crate) mod files;
pub(crate) mod highest_ids;
pub(crate) mod id_hasher;
pub(crate) mod message;
pub(crate) mod nodes;
pub(crate) mod payload;
pub(crate) mod record;
pub(crate) mod rows;
#[cfg(test)]
mod tests;
pub(crate) mod transfer;
pub(crate) mod version;
