//! The flags that several commands share.

mod config_file;
mod connection;
mod fence;
mod freshness;
mod update;

pub(crate) use self::config_file::RecoveryOptions;
pub(crate) use self::connection::Connection;
pub(crate) use self::fence::FenceOptions;
pub(crate) use self::freshness::{Freshness, suggest_stale};
pub(crate) use self::update::{PaymentOptions, PostingOptions, UpdateOptions};
