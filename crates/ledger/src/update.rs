//! What a client submits.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Date, Fence, Invalid, Memo, Operation, UpdateId};

/// What a client submits: an operation under an idempotency key.
///
/// Two updates are equal if they mean the same: `5` and `5.00` are one amount.
#[derive(Clone, Debug, PartialEq, Eq)]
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
    date: Option<Date>,
}

/// An update as it is stored.
#[derive(Serialize, Deserialize)]
#[serde(rename = "Update")]
struct Form<I, O, M> {
    id: I,
    operation: O,
    memo: M,
    rest: Rest,
}

/// The first two variants have the bytes of an `Option<Fence>`, which is all that version 1 has here.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum Rest {
    Plain,
    Fenced(Fence),
    Dated(Option<Fence>, Date),
}

impl Serialize for Update {
    #[inline]
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Self { id, operation, memo, fence, date } = self;
        let undated = fence.map_or(Rest::Plain, Rest::Fenced);
        let rest = date.map_or(undated, |date| Rest::Dated(*fence, date));
        Form { id, operation, memo, rest }.serialize(to)
    }
}

impl<'de> Deserialize<'de> for Update {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let Form { id, operation, memo, rest } = Form::deserialize(from)?;
        let (fence, date) = match rest {
            Rest::Plain => (None, None),
            Rest::Fenced(fence) => (Some(fence), None),
            Rest::Dated(fence, date) => (fence, Some(date)),
        };
        Ok(Self { id, operation, memo, fence, date })
    }
}

impl Update {
    /// An update with no memo.
    pub fn new(id: UpdateId, operation: Operation) -> Self {
        Self { id, operation, memo: Memo::default(), fence: None, date: None }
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

    /// The same update with this value date, or with none. Only an update that posts
    /// [takes one](crate::Kind::takes_date).
    pub fn with_date(self, date: Option<Date>) -> Result<Self, Invalid> {
        let kind = self.operation.kind();
        if let Some(date) = date.filter(|_| !kind.takes_date()) {
            let problem = format!("has no meaning in an update of kind {kind}");
            return Err(Invalid::new("date", &date.to_string(), problem));
        }
        Ok(Self { date, ..self })
    }

    /// The value date that the client gave it, which is part of its content. With none, its postings
    /// are dated on the day on which it is ordered.
    #[inline]
    pub fn date(&self) -> Option<Date> {
        self.date
    }

    /// Whether both ask for the same thing. The fencing token is not compared, so that a lock's next
    /// holder can safely repeat an update that the last holder may have submitted.
    #[doc(hidden)]
    pub fn has_content_of(&self, other: &Self) -> bool {
        self.operation == other.operation && self.memo == other.memo && self.date == other.date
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
        self.date.iter().try_for_each(|date| write!(f, ", dated {date}"))?;
        self.fence.iter().try_for_each(|fence| write!(f, ", under fence {fence}"))?;
        match self.memo.as_str() {
            "" => Ok(()),
            memo => write!(f, " {memo:?}"),
        }
    }
}
