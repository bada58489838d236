//! Undoing an earlier update.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, Stop, text};
use crate::accounts::postings::funded;
use crate::paid::{Payment, PeriodCheck};
use crate::rows::Backing;
use crate::task::{Begun, Slice, Work};
use crate::{
    AccountName, Date, Invalid, Ledger, Operation, Original, Rejection, StoredPosting, UpdateId,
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
    const POSTS: bool = true;
    const PAYS: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Result<Begun, Stop> {
        let (of, date, is_forced) = (self.of.clone(), context.date, context.is_forced);
        let (original, key) = context.original(self.of);
        let (first, entry, parts) = match *original {
            Original::Posted(ref postings) if !postings.is_empty() => (postings, 0, 1),
            Original::InParts { ref first, entry, parts } => (first, entry, parts),
            Original::Reversed => return Err(Rejection::AlreadyReversed(of).into()),
            Original::Accrual => return Err(Rejection::NotReversible(of).into()),
            Original::Posted(_) | Original::Missing => {
                return Err(Rejection::NothingToReverse(of).into());
            }
        };
        if ledger.refunded.get(key)?.is_some() {
            return Err(Rejection::AlreadyRefunded(of).into());
        }
        let payment =
            ledger.payments.get(&of)?.map(|it| Payment { is_paid: !it.is_paid, ..it.clone() });
        if parts == 1 && payment.is_none() {
            return Ok(ledger.post(opposite(ledger, (&of, first), is_forced)?, date)?.into());
        }
        let mut pass = Pass::Checking(None);
        if let Some(Payment { key, place, is_paid: true }) = &payment {
            let selection =
                ledger.paid.get(key)?.and_then(|paid| paid.selections.get(usize::from(*place)));
            let selection =
                selection.ok_or_else(|| Rejection::NothingToReverse(of.clone()))?.clone();
            pass = Pass::Period(PeriodCheck {
                key: (key.0.clone(), 0),
                selection,
                counts_reversed: false,
            });
        }
        let ids =
            [context.id].into_iter().chain((key != self.of).then_some(key)).cloned().collect();
        let (first, payment) = (first.clone(), payment.map(|payment| (ids, payment)));
        let reversal =
            Reversal { of, date, is_forced, first, entry, parts, next_part: 0, pass, payment };
        Ok(Work::Reversal(reversal).into())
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
fn opposite(
    ledger: &Ledger,
    (of, postings): (&UpdateId, &[StoredPosting]),
    is_forced: bool,
) -> Applied {
    ledger.accounts.need_numbered(postings.iter().map(|posting| posting.account))?;
    let changes = postings.iter().map(|posting| {
        let units = posting.amount.checked_neg().ok_or(Rejection::Overflow)?;
        let found = ledger.accounts.numbered(posting.account);
        let (name, _) = found.ok_or_else(|| Rejection::NothingToReverse(of.clone()))?;
        Ok((name, ledger.usable(name)?, units))
    });
    funded(changes, is_forced)
}

/// A reversal that takes its original's postings one part at a time, or that frees or pays a period.
#[derive(Debug)]
pub(crate) struct Reversal {
    of: UpdateId,
    date: Date,
    is_forced: bool,
    first: Vec<StoredPosting>,
    entry: u64,
    parts: u64,
    next_part: u64,
    pass: Pass,
    /// The ids of its entry, and what it does to the period of an interest run.
    payment: Option<(Vec<UpdateId>, Payment)>,
}

#[derive(Debug)]
enum Pass {
    /// It would pay a period again, and has yet to see that no other interest run has done so.
    Period(PeriodCheck),
    /// It has the lowest name so far whose account would pass a limit, and the rejection for that. Any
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
        if let Pass::Period(period) = &mut self.pass {
            let mut slice = Slice::default();
            let has_more = ledger.with_rows(backing, |it| period.go_on(it, &mut slice))?;
            if has_more == Ok(false) {
                self.pass = Pass::Checking(None);
            }
            return Ok(Slice { verdict: has_more.err().map(Err), ..slice });
        }
        let original = match self.next_part {
            0 => self.first.clone(),
            part => backing.postings(self.entry, part)?,
        };
        let checked =
            ledger.with_rows(backing, |it| opposite(it, (&self.of, &original), self.is_forced))?;
        let mut slice = Slice { examined: original.len(), ..Slice::default() };
        self.next_part += 1;
        let is_last = self.next_part >= self.parts;

        let Pass::Checking(short) = &mut self.pass else {
            slice.postings = checked.map_err(|_| backing.wrong_row())?.postings.into_vec();
            slice.postings.iter().for_each(|posting| ledger.post_one(posting, self.date));
            if let Some((ids, payment)) = self.payment.take() {
                let paid =
                    ledger.with_rows(backing, |it| Ok(it.paid.get(&payment.key)?.cloned()))?;
                ledger.note_payment(
                    &ids,
                    &payment,
                    paid.ok().flatten().ok_or_else(|| backing.wrong_row())?,
                );
            }
            return Ok(Slice { verdict: is_last.then_some(Ok(())), ..slice });
        };
        if let Err(rejection) = checked {
            let (Rejection::InsufficientFunds { account, .. }
            | Rejection::AboveCeiling(account, ..)) = &rejection
            else {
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
