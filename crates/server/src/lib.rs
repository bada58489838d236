//! The daemon: a thin shell of sockets and threads around one replica.
//!
//! One thread, the engine, owns the replica and does its log writes. Everything else runs on tokio
//! and reaches it through one bounded channel, so the commit path has no shared lock. Work that is
//! in that channel is finished even if its client hangs up. The register that decides epochs runs
//! beside the engine, and no update passes through it.

mod api;
mod config;
mod daemon;
mod deprecated;
mod engine;
mod error;
mod health;
mod metrics;
mod offline;
mod peers;
mod port;
mod random;
mod register;
mod security;
mod usage;
mod web;

pub use config::{Address, Config, ConfigError, NodeConfig, Plan, Site, Transport};
pub use daemon::{serve, serve_and_reload};
#[allow(deprecated, reason = "programs written against release 0.1.0 use this path")]
pub use deprecated::MemberConfig;
pub use error::Error;
pub use metrics::count_dropped_log_line;
pub use offline::{check_backup, check_backup_from, reset, restore, verify};
pub use security::{ClientRole, Folders, Grantee};
