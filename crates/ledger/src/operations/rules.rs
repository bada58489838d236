//! What each kind of operation has to define.

use std::fmt::Display;
use std::time::Duration;

use crate::{Amount, Invalid, Ledger, Leg, Memo, StoredOutcome, StoredPosting, UpdateId};

/// The rules of one kind of operation. Its `Display` puts it into words, on one line.
pub(super) trait Rules<'a>: Display {
    /// Whether a short update of this kind can ask for any number of postings.
    const MAY_BE_COSTLY: bool;

    /// Checks the operation against `ledger`, and carries it out. It must make every check before
    /// its first change, since a rejected operation changes nothing.
    fn apply(self, ledger: &mut Ledger, context: Context) -> StoredOutcome;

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

/// What an operation may need beside its own fields and the ledger.
pub(crate) struct Context<'a> {
    pub(crate) id: &'a UpdateId,
    pub(crate) memo: &'a Memo,
    pub(crate) original: Original,
}

/// What the history knows of the update that a reversal names. The ledger keeps no history itself.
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
    /// The moment that is this long after the entry's time.
    TimeAfter(Duration),
}

pub(super) fn text(value: impl Display) -> ShownValue<'static> {
    ShownValue::Text(value.to_string())
}

pub(super) fn millis(span: Duration) -> ShownValue<'static> {
    ShownValue::Number(span.as_millis().try_into().unwrap_or(u64::MAX))
}
