//! What a client submits.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Fence, Memo, Operation, UpdateId};

/// What a client submits: an operation under an idempotency key.
///
/// Two updates are equal if they mean the same: `5` and `5.00` are one amount.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Update {
    /// However often this id is submitted, it takes effect once.
    pub id: UpdateId,
    /// What to do.
    pub operation: Operation,
    /// A note for people. It is part of the update's content.
    pub memo: Memo,
    /// If set, the update is rejected unless this grant of a lock still lasts.
    pub fence: Option<Fence>,
}

impl Update {
    /// An update with no memo.
    pub fn new(id: UpdateId, operation: Operation) -> Self {
        Self { id, operation, memo: Memo::default(), fence: None }
    }

    /// The same update with this memo.
    #[must_use]
    pub fn with_memo(self, memo: Memo) -> Self {
        Self { memo, ..self }
    }

    /// The same update under this fencing token, or under none.
    #[must_use]
    pub fn with_fence(self, fence: Option<Fence>) -> Self {
        Self { fence, ..self }
    }

    /// Whether both ask for the same thing. The fencing token is not compared, so that a lock's next
    /// holder can safely repeat an update that the last holder may have submitted.
    #[doc(hidden)]
    pub fn has_content_of(&self, other: &Self) -> bool {
        self.operation == other.operation && self.memo == other.memo
    }

    /// About how many more bytes of memory it takes than the smallest update.
    #[doc(hidden)]
    pub fn extra_bytes(&self) -> usize {
        self.id.as_str().len() + self.memo.as_str().len() + self.operation.extra_bytes()
    }
}

/// The operation, and the memo in quotes and with escapes.
impl fmt::Display for Update {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.operation.fmt(f)?;
        self.fence.iter().try_for_each(|fence| write!(f, ", under fence {fence}"))?;
        match self.memo.as_str() {
            "" => Ok(()),
            memo => write!(f, " {memo:?}"),
        }
    }
}
