//! Undoing an earlier update.

use std::fmt;

use super::rules::{Context, Rules, Shown, text};
use crate::accounts::postings::funded;
use crate::{Invalid, Ledger, Operation, Original, Rejection, StoredOutcome, UpdateId};

operation! {
    /// Posts the opposite of an earlier update, which can be done once.
    Reverse = "reverse" {
        /// The id of that update.
        of: UpdateId,
    }
}

impl Operation {
    /// Undoes the postings of the update with the id `of`.
    pub fn reverse(of: &str) -> Result<Self, Invalid> {
        Ok(Self::Reverse { of: UpdateId::in_field("of", of)? })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> StoredOutcome {
        let nothing_to_reverse = || Rejection::NothingToReverse(self.of.clone());
        let postings = match context.original {
            Original::Posted(postings) if !postings.is_empty() => postings,
            Original::Reversed => return Err(Rejection::AlreadyReversed(self.of.clone())),
            Original::Posted(_) | Original::Missing => return Err(nothing_to_reverse()),
        };
        let opposites = postings.iter().map(|posting| {
            let units = posting.amount.checked_neg().ok_or(Rejection::Overflow)?;
            let (name, _) =
                ledger.accounts.numbered(posting.account).ok_or_else(nothing_to_reverse)?;
            Ok((name, ledger.usable(name)?, units))
        });
        ledger.post(funded(opposites)?)
    }

    fn shown(self) -> Shown<'a> {
        vec![("of", text(self.of))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "reverse {}", self.of)
    }
}
