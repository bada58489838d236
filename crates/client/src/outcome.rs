//! The outcome of an update, as both receipts and entries have it: postings, or a rejection.

use lockstep_ledger::{AccrualPage, Posting};
use lockstep_proto::pb;

use crate::Error;

/// Why an update changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Rejection {
    /// The cause as a code for programs, such as `INSUFFICIENT_FUNDS`.
    pub reason: String,
    /// The cause in words, for people.
    pub message: String,
    /// In a group: the step that was rejected, from 1.
    pub step: Option<u32>,
}

impl Rejection {
    pub(crate) fn from_wire(pb::Rejection { reason, message, step }: pb::Rejection) -> Self {
        Self { reason, message, step: Some(step).filter(|&step| step > 0) }
    }

    pub(crate) fn from_outcome(
        outcome: pb::Outcome,
        why: Option<pb::Rejection>,
    ) -> Result<Option<Self>, Error> {
        match (outcome, why) {
            (pb::Outcome::Applied, None) => Ok(None),
            (pb::Outcome::Rejected, Some(why)) => Ok(Some(Self::from_wire(why))),
            _ => Err(Error::unexpected("an update is neither applied nor rejected")),
        }
    }
}

pub(crate) fn accrual_from_wire(
    page: Option<&pb::AccrualPage>,
) -> Result<Option<Box<AccrualPage>>, Error> {
    page.map(|page| page.try_into().map(Box::new).map_err(Error::unexpected)).transpose()
}

pub(crate) fn postings_from_wire(postings: &[pb::Posting]) -> Result<Vec<Posting>, Error> {
    postings.iter().map(|posting| posting.try_into().map_err(Error::unexpected)).collect()
}
