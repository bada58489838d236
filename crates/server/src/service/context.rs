//! What a call comes with besides its request.

use super::{Deadline, Usage};

/// The limits that one call runs under.
pub(crate) struct Context {
    /// The usage of the connection that the call came over.
    pub(crate) usage: Usage,
    pub(crate) deadline: Deadline,
}
