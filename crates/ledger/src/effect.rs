//! What an operation did: its outcome and its postings.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::{
    AccountName, AccountNumber, AccrualPage, Currency, CurrencyCode, Decimal, MAX_LEGS, Rejection,
};

/// What an operation did, or why it did nothing.
pub type Outcome<P = Posting> = Result<Effect<P>, Rejection>;

/// An [`Outcome`] in the form in which it is stored.
pub type StoredOutcome = Outcome<StoredPosting>;

/// The money that an operation moved, as [`Posting`]s or as [`StoredPosting`]s.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Effect<P = Posting> {
    /// The postings, in their order.
    pub postings: SmallVec<[P; 2]>,
    /// How many more have been [split off](Self::split_off).
    pub omitted: u64,
    /// Set in a page of an accrual. It is no part of the released serde form, and is stored beside it.
    #[serde(skip, default = "Option::default")]
    pub page: Option<Box<AccrualPage>>,
}

impl<P> Default for Effect<P> {
    fn default() -> Self {
        Self { postings: SmallVec::new(), omitted: 0, page: None }
    }
}

impl<P> Effect<P> {
    /// Keeps the first `most` postings, and gives the rest if there are any.
    pub fn split_off(&mut self, most: usize) -> Option<impl Iterator<Item = P> + use<P>> {
        self.omitted += self.postings.len().checked_sub(most).filter(|&rest| rest > 0)? as u64;
        let mut all = std::mem::take(&mut self.postings).into_iter();
        self.postings.extend(all.by_ref().take(most));
        Some(all)
    }

    /// Keeps the first `most` postings, and drops the rest.
    pub fn truncate(&mut self, most: usize) {
        self.omitted += self.postings.len().saturating_sub(most) as u64;
        self.postings.truncate(most);
        if self.postings.spilled() {
            self.postings.shrink_to_fit();
        }
    }

    /// How many postings it has, with those that are split off.
    pub fn total(&self) -> u64 {
        self.postings.len() as u64 + self.omitted
    }
}

/// A posting in the short form in which it is stored. [`Ledger::posting`](crate::Ledger::posting) turns
/// it into a [`Posting`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StoredPosting {
    /// The account that changed.
    pub account: AccountNumber,
    /// The minor units that were added; below zero if money left.
    pub amount: i128,
    /// The balance just afterwards, in minor units.
    pub balance: i128,
}

/// One side of a movement of money.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Posting {
    /// The account that changed.
    pub account: AccountName,
    /// The account's currency.
    pub currency: CurrencyCode,
    /// What was added; below zero if money left.
    pub amount: Decimal,
    /// The balance with this posting and those before it. See [`Posting::closing_balances`].
    pub balance: Decimal,
}

impl Posting {
    /// For each of an entry's `postings`: its account's balance after the whole entry, or `None` if
    /// that is the posting's own `balance`.
    pub fn closing_balances(postings: &[Self]) -> impl Iterator<Item = Option<Decimal>> {
        // Only an interest run, its reversal or an accrual has more postings than that, and no account twice.
        let later = |at| postings.get(at + 1..).filter(|_| postings.len() <= MAX_LEGS);
        postings.iter().enumerate().map(move |(at, posting)| {
            let last = later(at)?.iter().rfind(|other| other.account == posting.account)?;
            Some(last.balance).filter(|&closing| closing != posting.balance)
        })
    }

    /// The posting that `stored` stands for, given its account's name and currency.
    #[inline]
    pub(crate) fn of(stored: &StoredPosting, name: &AccountName, currency: &Currency) -> Self {
        let [amount, balance] = [stored.amount, stored.balance].map(|it| currency.decimal(it));
        Self::new(name.clone(), currency.code().clone(), amount, balance)
    }

    /// A posting from its parts.
    #[doc(hidden)]
    pub fn new(
        account: AccountName,
        currency: CurrencyCode,
        amount: Decimal,
        balance: Decimal,
    ) -> Self {
        Self { account, currency, amount, balance }
    }
}
