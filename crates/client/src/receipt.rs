//! Submitting updates, and what came of them.

use lockstep_ledger::{AccrualPage, Posting, Update, UpdateId};
use lockstep_proto::{pb, reason};

use crate::outcome::{accrual_from_wire, postings_from_wire};
use crate::{Client, Error, Rejection};

/// The final answer to one update.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "the update may have been rejected"]
pub struct Receipt {
    /// The update's id.
    pub id: UpdateId,
    /// The index of the entry that has this id.
    pub index: u64,
    /// `None` if the update was applied.
    pub rejection: Option<Rejection>,
    /// The money that moved: up to the first 256 postings.
    pub postings: Vec<Posting>,
    /// How many more postings there are. [`Client::postings`](crate::Client::postings) reads them.
    pub omitted_postings: u64,
    /// Whether the id was in use already: perhaps by this client's own earlier attempt, or by
    /// [a different update](Self::is_id_reused).
    pub repeated: bool,
    /// Whether a pipeline sent the update more than once, after a failure.
    pub was_sent_again: bool,
    /// Set if a page of an accrual was applied.
    pub accrual: Option<Box<AccrualPage>>,
}

impl Client {
    /// Orders and applies one update.
    pub async fn submit(&self, update: &Update) -> Result<Receipt, Error> {
        let request =
            || pb::SubmitRequest { update: Some(update.into()), omit_postings: self.omit_postings };
        let response =
            self.call(request, |at, request| async { at.ledger().submit(request).await });
        Receipt::from_wire(response.await?.receipt.unwrap_or_default())
    }

    /// Orders and applies up to 10,000 updates, one after another. Each is applied or rejected by
    /// itself, and gets its own receipt.
    pub async fn submit_batch(&self, updates: &[Update]) -> Result<Vec<Receipt>, Error> {
        if let Some(packed) = self.pack(updates) {
            return Ok(self.submit_packed(&packed).await?.into_receipts(updates));
        }
        let request = || pb::SubmitBatchRequest {
            updates: updates.iter().map(Into::into).collect(),
            omit_postings: self.omit_postings,
        };
        let response =
            self.call(request, |at, request| async { at.ledger().submit_batch(request).await });
        receipts(response.await?.receipts, updates.len())
    }
}

impl Receipt {
    /// Whether the id belongs to a different update. If so, the submitted update has never been
    /// applied under this id.
    pub fn is_id_reused(&self) -> bool {
        self.rejection.as_ref().is_some_and(|rejection| rejection.reason == reason::ID_REUSED)
    }

    pub(crate) fn from_wire(receipt: pb::Receipt) -> Result<Self, Error> {
        Ok(Self {
            id: receipt.id.parse().map_err(Error::unexpected)?,
            index: receipt.index,
            postings: postings_from_wire(&receipt.postings)?,
            omitted_postings: receipt.omitted_postings,
            repeated: receipt.repeated,
            was_sent_again: false,
            accrual: accrual_from_wire(receipt.accrual.as_deref())?,
            rejection: Rejection::from_outcome(receipt.outcome(), receipt.rejection)?,
        })
    }
}

/// Converts the receipts for a request of `count` updates, and checks that there are that many.
pub(crate) fn receipts(receipts: Vec<pb::Receipt>, count: usize) -> Result<Vec<Receipt>, Error> {
    if receipts.len() != count {
        return Err(Error::unexpected(format!("{} receipts for {count} updates", receipts.len())));
    }
    receipts.into_iter().map(Receipt::from_wire).collect()
}
