use serde::{Deserialize, Serialize};

use crate::{Memo, Operation, UpdateId};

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
}

impl Update {
    /// An update with no memo.
    pub fn new(id: UpdateId, operation: Operation) -> Self {
        Self { id, operation, memo: Memo::default() }
    }

    /// The same update with this memo.
    #[must_use]
    pub fn with_memo(self, memo: Memo) -> Self {
        Self { memo, ..self }
    }

    /// About how much it takes up beyond the smallest update.
    pub fn extra_bytes(&self) -> usize {
        self.id.as_str().len() + self.memo.as_str().len() + self.operation.extra_bytes()
    }
}
