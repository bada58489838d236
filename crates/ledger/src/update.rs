//! What a client submits.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Date, Fence, Invalid, Kind, Memo, Operation, Step, Tags, UpdateId};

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
    /// It is `None` where it would be empty.
    extension: Option<Box<Extension>>,
}

/// The part of an update's content that cluster version 1 has no room for.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Extension {
    date: Option<Date>,
    is_forced: bool,
    tags: Tags,
}

/// An update as it is stored.
#[derive(Serialize, Deserialize)]
#[serde(rename = "Update")]
struct Form<I, O, M, E> {
    id: I,
    operation: O,
    memo: M,
    rest: Rest<E>,
}

/// The first two variants have the bytes of an `Option<Fence>`, which is all that version 1 has here.
#[derive(Serialize, Deserialize)]
enum Rest<E> {
    Plain,
    Fenced(Fence),
    Extended(Option<Fence>, E),
}

impl Serialize for Update {
    #[inline]
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Self { id, operation, memo, fence, extension } = self;
        let plain = fence.map_or(Rest::Plain, Rest::Fenced);
        let rest = extension.as_ref().map_or(plain, |it| Rest::Extended(*fence, it));
        Form { id, operation, memo, rest }.serialize(to)
    }
}

impl<'de> Deserialize<'de> for Update {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let Form { id, operation, memo, rest } = Form::deserialize(from)?;
        let (fence, extension) = match rest {
            Rest::Plain => (None, None),
            Rest::Fenced(fence) => (Some(fence), None),
            Rest::Extended(fence, extension) => (fence, Some(extension)),
        };
        Ok(Self { id, operation, memo, fence, extension })
    }
}

impl Update {
    /// An update with no memo.
    pub fn new(id: UpdateId, operation: Operation) -> Self {
        Self { id, operation, memo: Memo::default(), fence: None, extension: None }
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
    /// [takes one](Kind::takes_date).
    pub fn with_date(self, date: Option<Date>) -> Result<Self, Invalid> {
        let kind = self.operation.kind();
        match date.filter(|_| !kind.takes_date()) {
            Some(date) => Err(kind.has_no_use_for("date", date)),
            None => Ok(self.extended(|it| it.date = date)),
        }
    }

    /// The same update, forced or not. A forced one posts past an overdraft, a freeze or a ceiling, and
    /// captures more than is held or after the hold's end. Only [a payment](Kind::takes_force) can be
    /// forced, and only by a client with the role `admin`.
    pub fn with_force(self, is_forced: bool) -> Result<Self, Invalid> {
        self.operation.kind().check_force(is_forced)?;
        Ok(self.extended(|it| it.is_forced = is_forced))
    }

    /// The same update with these tags, by which its entry can be found. An account that it opens
    /// gets them too.
    pub fn with_tags(self, tags: Tags) -> Result<Self, Invalid> {
        match tags.iter().find(|tag| tag.value().is_empty()) {
            Some(tag) => Err(Invalid::new("tag", tag.as_str(), "has no value")),
            None => Ok(self.extended(|it| it.tags = tags)),
        }
    }

    fn extended(mut self, change: impl FnOnce(&mut Extension)) -> Self {
        let mut extension = self.extension.take().map(|it| *it).unwrap_or_default();
        change(&mut extension);
        Self { extension: (extension != Extension::default()).then(|| extension.into()), ..self }
    }

    /// The value date that the client gave it, which is part of its content. With none, its postings
    /// are dated on the day on which it is ordered.
    #[inline]
    pub fn date(&self) -> Option<Date> {
        self.extension.as_ref()?.date
    }

    /// Whether it is [forced](Self::with_force) as a whole, which is part of its content.
    #[inline]
    pub fn is_forced(&self) -> bool {
        self.extension.as_ref().is_some_and(|it| it.is_forced)
    }

    /// Whether it is forced, or one of its steps is.
    #[inline]
    pub fn uses_force(&self) -> bool {
        self.is_forced() || self.operation.steps().iter().any(Step::is_forced)
    }

    /// Its tags, which are part of its content.
    #[inline]
    pub fn tags(&self) -> &Tags {
        self.extension.as_ref().map_or(Tags::NONE, |it| &it.tags)
    }

    /// Whether it has a value date or tags, or is forced.
    #[doc(hidden)]
    #[inline]
    pub fn is_extended(&self) -> bool {
        self.extension.is_some()
    }

    /// The ids of the holds or of the requests for locks that it makes, whichever `kind` names.
    pub fn ids_of(&self, kind: Kind) -> impl Iterator<Item = UpdateId> {
        let own = self.operation.ids_of_parts(&self.id).filter(move |(its, _)| its.kind() == kind);
        own.filter_map(|(_, id)| id.ok())
    }

    /// The ids of the earlier updates and holds that it names. A group's further hold stands for that
    /// group too.
    #[inline]
    pub fn named_ids(&self) -> impl Iterator<Item = &str> {
        let subjects = self.operation.parts().filter_map(Operation::subject);
        subjects.flat_map(|id| [id.as_str()].into_iter().chain(id.group()))
    }

    /// Checks what a client may not submit, even though the log may have it.
    #[doc(hidden)]
    #[inline]
    pub fn check_from_client(&self) -> Result<(), Invalid> {
        if self.id.is_reserved() {
            let problem = "begins with @, which marks the ledger's own ids";
            return Err(Invalid::new("id", self.id.as_str(), problem));
        }
        if self.operation.steps().is_empty() {
            return self.operation.check_from_client();
        }
        let mut parts = self.operation.ids_of_parts(&self.id);
        parts.try_for_each(|(operation, id)| id.and(operation.check_from_client()))
    }

    /// Whether both ask for the same thing. The fencing token is not compared, so that a lock's next
    /// holder can safely repeat an update that the last holder may have submitted.
    #[doc(hidden)]
    pub fn has_content_of(&self, other: &Self) -> bool {
        self.operation == other.operation
            && self.memo == other.memo
            && self.extension == other.extension
    }

    /// About how many more bytes of memory it takes than the smallest update.
    #[doc(hidden)]
    pub fn extra_bytes(&self) -> usize {
        let text = self.id.as_str().len() + self.memo.as_str().len() + self.tags().bytes();
        text + self.operation.extra_bytes()
    }

    /// Its operation in words, with its date and whether it is forced.
    pub fn summary(&self) -> impl fmt::Display {
        fmt::from_fn(|f| {
            write!(f, "{}", self.operation)?;
            self.date().iter().try_for_each(|date| write!(f, ", dated {date}"))?;
            f.write_str(if self.is_forced() { ", forced" } else { "" })
        })
    }
}

/// The [summary](Update::summary), the tags, the fence, and the memo in quotes and with escapes.
impl fmt::Display for Update {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.summary().fmt(f)?;
        if !self.tags().is_empty() {
            write!(f, ", tagged {}", self.tags())?;
        }
        self.fence.iter().try_for_each(|fence| write!(f, ", under fence {fence}"))?;
        match self.memo.as_str() {
            "" => Ok(()),
            memo => write!(f, " {memo:?}"),
        }
    }
}
