//! What each kind of operation has to define.

use std::fmt::Display;
use std::time::Duration;

use crate::rows::Lacks;
use crate::{
    Amount, Date, Effect, Invalid, Ledger, Leg, Memo, Part, Rejection, Step, StoredPosting, Tags,
    Terms, UpdateId,
};

/// The rules of one kind of operation. Its `Display` puts it into words, on one line.
/// A kind that may need a [task](crate::task) gives a `Begun` in place of its effect.
pub(super) trait Rules<'a, Done = Effect<StoredPosting>>: Display {
    /// Whether a short update of this kind can ask for any number of postings.
    const MAY_BE_COSTLY: bool;
    /// Whether an update of this kind may be given a value date for its postings.
    const POSTS: bool = false;
    /// Whether it is a payment, which limits can stop, and which may therefore be forced.
    const PAYS: bool = false;
    /// Whether it changes no customer's account, and no interest of one, but those in its fields. A read of any
    /// other account then need not wait for it.
    const NAMES_ALL_IT_CHANGES: bool = false;
    /// Whether it may be a step of a group.
    const MAY_BE_STEP: bool = true;

    /// Checks the operation against `ledger`, and carries it out. It must find every row and make
    /// every check before its first change, since an operation that stops has to have changed nothing.
    fn apply(self, ledger: &mut Ledger, context: Context) -> Result<Done, Stop>;

    /// Its fields as a line of the log shows them. The keys are those of the JSON output.
    fn shown(self) -> Shown<'a>;

    /// Checks what a client may not submit, even though the log may have it.
    fn check_from_client(&self) -> Result<(), Invalid> {
        Ok(())
    }

    /// The key and the text of a name that the operation brings into use. A replica refuses one that
    /// looks like another name.
    fn new_name(&self) -> Option<(&'static str, &'a str)> {
        None
    }
}

/// What an operation did, or why it stopped.
pub(crate) type Applied = Result<Effect<StoredPosting>, Stop>;

/// Why an operation has changed nothing.
#[derive(Debug)]
pub(crate) enum Stop {
    Rejected(Rejection),
    /// It is tried again once the rows are in memory.
    Lacks(Lacks),
}

impl From<Rejection> for Stop {
    fn from(rejection: Rejection) -> Self {
        Self::Rejected(rejection)
    }
}

impl From<Lacks> for Stop {
    fn from(lacks: Lacks) -> Self {
        Self::Lacks(lacks)
    }
}

/// What an operation may need beside its own fields and the ledger.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub(crate) id: &'a UpdateId,
    pub(crate) memo: &'a Memo,
    pub(crate) tags: &'a Tags,
    /// The value date of its postings.
    pub(crate) date: Date,
    pub(crate) is_forced: bool,
    /// One for each of its reversals and refunds.
    pub(crate) earlier: &'a [Earlier],
}

impl<'a> Context<'a> {
    /// For a reversal or a refund of the update `of`: what that posted, and the key of its refunds.
    pub(super) fn original(&self, of: &'a UpdateId) -> (&'a Original, &'a UpdateId) {
        self.earlier.first().map_or((&Original::Missing, of), |it| (&it.original, it.key(of)))
    }
}

/// The entry that a reversal or a refund names.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Earlier {
    /// What it posted.
    pub original: Original,
    /// An id that stands for the entry, by whichever id it was named. A reversal of it takes this as a
    /// second id, and its refunds are kept under this.
    pub second_id: Option<UpdateId>,
}

impl Earlier {
    /// An `Earlier` from its parts.
    pub fn new(original: Original, second_id: Option<UpdateId>) -> Self {
        Self { original, second_id }
    }

    pub(super) fn key<'a>(&'a self, of: &'a UpdateId) -> &'a UpdateId {
        self.second_id.as_ref().unwrap_or(of)
    }
}

/// What the history knows of the update that a reversal or a refund names. The ledger keeps no history itself.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Original {
    /// There is no such update, or it was rejected.
    #[default]
    Missing,
    /// It has been reversed.
    Reversed,
    /// It made these postings, and has not been reversed.
    Posted(Vec<StoredPosting>),
    /// It has not been reversed, and has so many postings that the ledger's backing gives all but the
    /// first part of them. No account is in two of them.
    #[doc(hidden)]
    InParts { first: Vec<StoredPosting>, entry: u64, parts: u64 },
    /// It is a page of an accrual, which cannot be reversed.
    Accrual,
}

pub(super) type Shown<'a> = Vec<(&'static str, ShownValue<'a>)>;

/// The value of a field, for output.
#[doc(hidden)]
#[allow(clippy::exhaustive_enums)]
#[derive(Debug, PartialEq, Eq)]
pub enum ShownValue<'a> {
    Text(String),
    Number(u64),
    /// An amount as the client wrote it, if it wrote one. An entry shows what was posted instead.
    Amount(Option<&'a Amount>),
    Legs(&'a [Leg]),
    Parts(&'a [Part]),
    Steps(&'a [Step]),
    Tags(&'a Tags),
    /// A plan's terms, whose parts stand under keys of their own.
    Terms(&'a Terms),
    /// The moment that is this long after the entry's time.
    TimeAfter(Duration),
}

pub(super) fn text(value: impl Display) -> ShownValue<'static> {
    ShownValue::Text(value.to_string())
}

pub(super) fn millis(span: Duration) -> ShownValue<'static> {
    ShownValue::Number(span.as_millis().try_into().unwrap_or(u64::MAX))
}
