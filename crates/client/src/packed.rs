//! Submitting packed transfers, and what came of them.

use lockstep_ledger::{PackedTransfers, Update};
use lockstep_proto::pb;
use tonic::{Code, Request, Response, Status};

use crate::endpoints::Endpoint;
use crate::{Client, Error, Receipt};

/// The final answer to some packed transfers. Each that is not among the exceptions was applied by this call.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "some transfers may have been rejected"]
pub struct PackedReceipt {
    /// The index of the first entry that the call has made, if any. Each transfer whose receipt is not
    /// [`repeated`](Receipt::repeated) has the next index.
    pub first_index: Option<u64>,
    /// The transfers that were rejected, or whose ids were in use already, by their places from 0. After a
    /// retry, that includes those which the first attempt has applied.
    pub exceptions: Vec<(usize, Receipt)>,
}

impl Client {
    /// Orders and applies up to 10,000 transfers, as [`submit_batch`](Self::submit_batch) does, but at much less
    /// cost. A node of release 0.1.0 is sent them as an ordinary batch.
    pub async fn submit_packed(&self, transfers: &PackedTransfers) -> Result<PackedReceipt, Error> {
        let request = || pb::SubmitPackedRequest { packed: Some(transfers.into()) };
        let response = self.call(request, |at, request| async {
            let metadata = request.metadata().clone();
            match at.ledger().submit_packed(request).await {
                Err(status) if status.code() == Code::Unimplemented => {
                    submit_unpacked(
                        at,
                        Request::from_parts(metadata, Default::default(), transfers),
                    )
                    .await
                }
                answer => answer,
            }
        });
        PackedReceipt::from_wire(response.await?.packed, transfers.len())
    }
}

async fn submit_unpacked(
    at: &Endpoint,
    request: Request<&PackedTransfers>,
) -> Result<Response<pb::SubmitPackedResponse>, Status> {
    let count = request.get_ref().len();
    let unpack = |transfers: &PackedTransfers| pb::SubmitBatchRequest {
        updates: transfers.updates().map(|update| (&update).into()).collect(),
        omit_postings: true,
    };
    let receipts = at.ledger().submit_batch(request.map(unpack)).await?.into_inner().receipts;
    let (first_index, is_whole) =
        (receipts.iter().find(|it| !it.repeated).map_or(0, |it| it.index), receipts.len() == count);
    let exceptions =
        (0..).zip(receipts).filter(|(_, it)| it.repeated || it.outcome() != pb::Outcome::Applied);
    let exceptions = exceptions
        .map(|(position, receipt)| pb::PlacedReceipt { position, receipt: Some(receipt) })
        .collect();
    let packed = is_whole.then_some(pb::PackedReceipt { first_index, exceptions });
    Ok(Response::new(pb::SubmitPackedResponse { packed }))
}

impl PackedReceipt {
    /// Converts the answer to `count` transfers, and checks that it fits that many.
    pub(crate) fn from_wire(
        answer: Option<pb::PackedReceipt>,
        count: usize,
    ) -> Result<Self, Error> {
        let pb::PackedReceipt { first_index, exceptions } =
            answer.ok_or_else(|| Error::unexpected("it has no receipt"))?;
        let read = |it: pb::PlacedReceipt| {
            Ok((it.position as usize, Receipt::from_wire(it.receipt.unwrap_or_default())?))
        };
        let exceptions = exceptions.into_iter().map(read).collect::<Result<Vec<_>, Error>>()?;
        let fits = exceptions.is_sorted_by(|a, b| a.0 < b.0)
            && exceptions.last().is_none_or(|last| last.0 < count)
            && (first_index > 0 || exceptions.len() == count)
            && first_index.checked_add(count as u64).is_some();
        let receipt =
            Self { first_index: Some(first_index).filter(|&index| index > 0), exceptions };
        fits.then_some(receipt)
            .ok_or_else(|| Error::unexpected(format!("it does not fit {count} transfers")))
    }

    /// One receipt for each of the `updates` that were packed.
    pub(crate) fn into_receipts(self, updates: &[Update]) -> Vec<Receipt> {
        let (mut next, mut exceptions) =
            (self.first_index.unwrap_or(0), self.exceptions.into_iter().peekable());
        let receipt = |(place, update): (usize, &Update)| {
            let receipt = match exceptions.next_if(|(its, _)| *its == place) {
                Some((_, receipt)) => receipt,
                None => Receipt {
                    id: update.id.clone(),
                    index: next,
                    rejection: None,
                    postings: Vec::new(),
                    omitted_postings: 2,
                    repeated: false,
                    was_sent_again: false,
                    accrual: None,
                },
            };
            next += u64::from(!receipt.repeated);
            receipt
        };
        updates.iter().enumerate().map(receipt).collect()
    }
}
