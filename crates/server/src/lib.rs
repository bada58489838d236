//! The daemon: a thin shell of sockets and threads around one replica.
//!
//! One thread, the engine, owns the replica and does its log writes. Everything else runs on tokio
//! and reaches the engine through one bounded channel, so the commit path has no shared lock. Work
//! that is in that channel is finished even if its client hangs up. The register that decides
//! epochs runs beside the engine, and no update passes through the register.
//!
//! | Module | What it is for |
//! |---|---|
//! | `service` | What each call of a client does, with its role and limits. It knows no transport. |
//! | `grpc`, `http` | The transports, which call the service: gRPC, JSON, and the console. |
//! | `engine` | The thread that owns the replica. |
//! | `peers` | The links to the other nodes, and the peer port. |
//! | `register` | The vote on each epoch's charter. |
//! | `config` | Reading and writing a node's configuration. |
//! | `offline`, `restore` | Work on data directories that no daemon is using. |
//! | `security` | Certificates, the access list, and who a caller is. |

mod client_port;
mod config;
mod daemon;
mod deprecated;
mod engine;
mod error;
mod grpc;
mod health;
mod http;
mod memory;
mod metrics;
mod offline;
mod peers;
mod port;
mod random;
mod register;
mod restore;
mod security;
mod service;

pub use config::{Address, Config, ConfigError, NodeConfig, Plan, Site, Transport};
pub use daemon::{serve, serve_and_reload};
#[allow(deprecated, reason = "programs written against release 0.1.0 use this path")]
pub use deprecated::MemberConfig;
pub use error::Error;
pub use metrics::count_dropped_log_line;
pub use offline::{check_backup, check_backup_from, reset, verify};
pub use restore::{Restore, open_backup, restore};
pub use security::{ClientRole, Folders, Grantee};
