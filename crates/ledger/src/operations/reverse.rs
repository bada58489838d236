//! Undoing an earlier update.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, Stop, text};
use crate::accounts::postings::funded;
use crate::rows::Backing;
use crate::task::{Begun, Slice};
use crate::{
    AccountName, Invalid, Ledger, Operation, Original, Rejection, StoredPosting, UpdateId,
};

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

impl<'a> Rules<'a, Begun> for Fields<'a> {
    const MAY_BE_COSTLY: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Result<Begun, Stop> {
        let of = self.of;
        match *context.original {
            Original::Posted(ref postings) if !postings.is_empty() => {
                Ok(ledger.post(opposite(ledger, of, postings)?)?.into())
            }
            Original::InParts { ref first, entry, parts } => {
                let (of, first, pass) = (of.clone(), first.clone(), Pass::Checking(None));
                Ok(Reversal { of, first, entry, parts, next_part: 0, pass }.into())
            }
            Original::Reversed => Err(Rejection::AlreadyReversed(of.clone()).into()),
            Original::Posted(_) | Original::Missing => {
                Err(Rejection::NothingToReverse(of.clone()).into())
            }
        }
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

/// The postings that would undo these postings of the update `of`.
fn opposite(ledger: &Ledger, of: &UpdateId, postings: &[StoredPosting]) -> Applied {
    ledger.accounts.need_numbered(postings.iter().map(|posting| posting.account))?;
    funded(postings.iter().map(|posting| {
        let units = posting.amount.checked_neg().ok_or(Rejection::Overflow)?;
        let found = ledger.accounts.numbered(posting.account);
        let (name, _) = found.ok_or_else(|| Rejection::NothingToReverse(of.clone()))?;
        Ok((name, ledger.usable(name)?, units))
    }))
}

/// A reversal that takes its original's postings one part at a time.
#[derive(Debug)]
pub(crate) struct Reversal {
    of: UpdateId,
    first: Vec<StoredPosting>,
    entry: u64,
    parts: u64,
    next_part: u64,
    pass: Pass,
}

#[derive(Debug)]
enum Pass {
    /// It has the lowest name so far whose account lacks the funds, and the rejection for that. Any
    /// other rejection takes precedence, as it does among the postings of one part.
    Checking(Option<(AccountName, Rejection)>),
    Posting,
}

impl Reversal {
    pub(crate) fn go_on<B: Backing>(
        &mut self,
        ledger: &mut Ledger,
        backing: &B,
    ) -> Result<Slice, B::Error> {
        let original = match self.next_part {
            0 => self.first.clone(),
            part => backing.postings(self.entry, part)?,
        };
        let checked = ledger.with_rows(backing, |it| opposite(it, &self.of, &original))?;
        let mut slice = Slice { examined: original.len(), ..Slice::default() };
        self.next_part += 1;
        let is_last = self.next_part >= self.parts;

        let Pass::Checking(short) = &mut self.pass else {
            slice.postings = checked.map_err(|_| backing.wrong_row())?.postings.into_vec();
            slice.postings.iter().for_each(|posting| ledger.post_one(posting));
            return Ok(Slice { verdict: is_last.then_some(Ok(())), ..slice });
        };
        if let Err(rejection) = checked {
            let Rejection::InsufficientFunds { account, .. } = &rejection else {
                return Ok(Slice { verdict: Some(Err(rejection)), ..slice });
            };
            if short.as_ref().is_none_or(|(lowest, _)| account < lowest) {
                *short = Some((account.clone(), rejection));
            }
        }
        if is_last {
            slice.verdict = short.take().map(|(_, rejection)| Err(rejection));
            (self.pass, self.next_part) = (Pass::Posting, 0);
        }
        Ok(slice)
    }
}
