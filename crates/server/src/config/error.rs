//! The error for a configuration that cannot be used.

/// The configuration is wrong. The message says where and how.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub(crate) String);
