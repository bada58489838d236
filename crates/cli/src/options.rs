//! The flags that several commands share.

mod config_file;
mod connection;
mod fence;
mod freshness;

pub(crate) use self::config_file::{ConfigFile, Recovery};
pub(crate) use self::connection::Connection;
pub(crate) use self::fence::Fenced;
pub(crate) use self::freshness::{Freshness, suggest_stale};
