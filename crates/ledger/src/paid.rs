//! What interest runs have paid. A period's selections are kept in parts, so that no row grows large.

use serde::{Deserialize, Serialize};

use crate::operations::Stop;
use crate::rows::{Letter, Row};
use crate::task::Slice;
use crate::{Ledger, Period, Rejection, Selection, UpdateId};

pub(crate) const SELECTIONS_PER_PART: usize = u64::BITS as usize;
/// Comparing this many selections takes about as long as paying one account.
const SELECTIONS_PER_ACCOUNT: usize = 16;

/// A period, and the number of one of its parts, from 0.
pub(crate) type PaidKey = (Period, u32);

/// The selections of some of a period's interest runs, in their order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Paid {
    pub(crate) selections: Vec<Selection>,
    /// A bit for each of them that stands reversed.
    pub(crate) reversed: u64,
}

impl Paid {
    /// The first selection that may share an account with `selection`, and how much work it was to
    /// look for one, counted in accounts.
    pub(crate) fn overlap(
        &self,
        selection: &Selection,
        counts_reversed: bool,
    ) -> (Option<&Selection>, usize) {
        let counts = |place: usize| counts_reversed || self.reversed >> place & 1 == 0;
        let mut all = self.selections.iter().enumerate();
        let place = all.position(|(place, paid)| counts(place) && paid.overlaps(selection));
        let place = place.unwrap_or(self.selections.len());
        (self.selections.get(place), place / SELECTIONS_PER_ACCOUNT)
    }

    /// Whether further selections are in the next part.
    pub(crate) fn is_full(&self) -> bool {
        self.selections.len() >= SELECTIONS_PER_PART
    }
}

impl Row for Paid {
    const LETTER: Letter = Letter::Paid;
    type Key = PaidKey;

    fn extra_bytes(&self) -> usize {
        self.selections.iter().map(|it| size_of::<Selection>() + it.prefix().len()).sum()
    }
}

/// What one entry has done to a period. The entry is an interest run, or one in a chain of reversals
/// that begins with an interest run. The row is kept under the entry's id.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Payment {
    /// Where the interest run's selection is.
    pub(crate) key: PaidKey,
    pub(crate) place: u8,
    /// Whether the entry has paid the interest, or taken it back.
    pub(crate) is_paid: bool,
}

impl Row for Payment {
    const LETTER: Letter = Letter::Payment;
    type Key = UpdateId;
}

impl Ledger {
    /// Notes a payment under each id that its entry has.
    pub(crate) fn note_payment(&mut self, ids: &[UpdateId], payment: &Payment, mut paid: Paid) {
        paid.reversed &= !(1 << payment.place);
        paid.reversed |= u64::from(!payment.is_paid) << payment.place;
        self.paid.set(payment.key.clone(), paid);
        ids.iter().for_each(|id| _ = self.payments.set(id.clone(), payment.clone()));
    }
}

/// A search of a period's interest runs for one that may have paid some of the same accounts.
#[derive(Debug)]
pub(crate) struct PeriodCheck {
    /// The period, and the first part of it that has not been found to be full.
    pub(crate) key: PaidKey,
    pub(crate) selection: Selection,
    pub(crate) counts_reversed: bool,
}

impl PeriodCheck {
    /// Looks at one part, and tells whether there may be another.
    pub(crate) fn go_on(&mut self, ledger: &Ledger, slice: &mut Slice) -> Result<bool, Stop> {
        let Some(paid) = ledger.paid.get(&self.key)? else { return Ok(false) };
        let earlier;
        (earlier, slice.examined) = paid.overlap(&self.selection, self.counts_reversed);
        if let Some(earlier) = earlier {
            return Err(Rejection::PeriodPaid(self.key.0.clone(), earlier.clone()).into());
        }
        self.key.1 += u32::from(paid.is_full());
        Ok(paid.is_full())
    }
}
