//! The rows of the index, and their keys.

use lockstep_clock::{Stamp, Vector};
use lockstep_ledger::{
    AccountNumber, AccrualPage, Date, Effect, Kind, MAX_LEGS, Rejection, StoredOutcome,
    StoredPosting, Time, Update, UpdateId,
};
use lockstep_order::Epoch;
use lockstep_store::{Error, Extent};
use serde::{Deserialize, Serialize};

use super::clients::Clients;
use super::codec;
use super::record::Digest;

/// An entry's own row has its first this many postings, and so has each further part.
pub(crate) const POSTINGS_PER_PART: usize = MAX_LEGS;

/// The row for a block of updates, under the index of its last entry. It is followed by
/// [each update's outcome](put_outcome).
#[derive(Serialize, Deserialize)]
pub(crate) struct BlockRow {
    pub(crate) first_index: u64,
    pub(crate) time: Time,
    pub(crate) epoch: Epoch,
    pub(crate) stamp: Stamp,
    pub(crate) vector: Vector,
    /// Where the block's updates are in the log.
    pub(crate) updates: Extent,
    /// The value date of those that have none of their own.
    pub(crate) today: Date,
    pub(crate) clients: Clients,
}

/// The row for an applied batch, under its place in the order.
#[derive(Serialize, Deserialize)]
pub(crate) struct BatchRow {
    /// Where the batch is in the log.
    pub(crate) batch: Extent,
    /// The last index, the ledger's time and the digest, once the batch was applied.
    pub(crate) index: u64,
    pub(crate) time: Time,
    pub(crate) digest: Digest,
}

/// What a list of [lines](StoredLine) is kept for: an account, or a topic. An account's is its number. A
/// topic's is a hash with the highest bit set, which another topic may share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Listing(pub(super) u64);

impl Listing {
    /// The key of its row that ends with the line of entry `index`.
    pub(crate) fn key(self, index: u64) -> [u8; 16] {
        wide_key(self.0, index)
    }
}

impl From<AccountNumber> for Listing {
    fn from(account: AccountNumber) -> Self {
        Self(account.get())
    }
}

/// What one entry did to one account, in minor units. In a topic's line, both sums are zero.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct StoredLine {
    pub(crate) index: u64,
    pub(crate) kind: Kind,
    pub(crate) amount: i128,
    pub(crate) balance: i128,
    pub(crate) date: Date,
}

/// An outcome as it is stored and hashed. The first two variants have the bytes of a `Result`.
#[derive(Serialize, Deserialize)]
enum OutcomeForm<E, R, P> {
    Applied(E),
    Rejected(R),
    Accrued(E, P),
}

/// Appends an update's outcome, or `None` for a repeated id.
#[inline]
pub(crate) fn put_outcome(bytes: &mut Vec<u8>, outcome: Option<&StoredOutcome>) {
    let form = outcome.map(|outcome| match outcome {
        Ok(effect @ Effect { page: Some(page), .. }) => OutcomeForm::Accrued(effect, page),
        Ok(effect) => OutcomeForm::Applied(effect),
        Err(rejection) => OutcomeForm::Rejected(rejection),
    });
    codec::put(bytes, &form);
}

/// Takes what [`put_outcome`] has appended; `None` if it is malformed.
pub(crate) fn take_outcome(bytes: &mut &[u8]) -> Option<Option<StoredOutcome>> {
    type Form = OutcomeForm<Effect<StoredPosting>, Rejection, Box<AccrualPage>>;
    Some(codec::take::<Option<Form>>(bytes)?.map(|form| match form {
        Form::Applied(effect) => Ok(effect),
        Form::Rejected(rejection) => Err(rejection),
        Form::Accrued(mut effect, page) => {
            effect.page = Some(page);
            Ok(effect)
        }
    }))
}

/// An entry's value date: that of its page of an accrual, or its update's own, or else `today`.
#[inline]
pub(crate) fn value_date(update: &Update, page: Option<&AccrualPage>, today: Date) -> Date {
    page.map(|page| page.date).or(update.date()).unwrap_or(today)
}

/// The outcome of the entry at `place` among a block's encoded outcomes. Later ones are not decoded.
pub(crate) fn nth_outcome(mut outcomes: &[u8], place: u64) -> Result<StoredOutcome, Error> {
    let all = std::iter::from_fn(|| take_outcome(&mut outcomes));
    all.flatten().nth(place as usize).ok_or_else(|| wrong_row("an entry"))
}

/// A key that sorts by `major`, and then by `minor`.
pub(crate) fn wide_key(major: u64, minor: u64) -> [u8; 16] {
    (u128::from(major) << 64 | u128::from(minor)).to_be_bytes()
}

/// The id that an update takes in place of its own if it is fenced out. Otherwise a client that has
/// lost its lock could use up the ids that the next holder needs.
pub(crate) fn fenced_id(update: &Update) -> Option<UpdateId> {
    let (fence, hash) = (update.fence?, blake3::hash(update.id.as_str().as_bytes()));
    format!("@fenced:{fence}:{hash}").parse().ok()
}

pub(crate) fn wrong_row(what: &str) -> Error {
    Error::Index(format!("the row for {what} is missing or wrong"))
}
