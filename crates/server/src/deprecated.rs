//! The names that release 0.1.0 had for items that are called something else today.

use crate::NodeConfig;

/// The former name of [`NodeConfig`].
#[deprecated(since = "0.2.0", note = "use `NodeConfig`")]
pub type MemberConfig = NodeConfig;
