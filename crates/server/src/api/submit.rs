//! Taking updates: in one request, or down a stream.

use std::sync::Arc;

use futures::Stream;
use lockstep_ledger::{Invalid, Kind, Update};
use lockstep_proto::{MAX_UPDATES_PER_REQUEST, v1};
use lockstep_replica::Receipt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tonic::{Status, Streaming};

use super::deadline::Deadline;
use super::{Api, WINDOW_BYTES, invalid, render};
use crate::engine::{Engine, Pending, Refusal, Series};
use crate::usage::{Lease, Resource, Usage};

/// What one stream may have unanswered, or answered and unread. Past that, it is not read from.
const STREAM_REQUESTS: usize = 4096;
const STREAM_UPDATES: usize = 2 * MAX_UPDATES_PER_REQUEST;

/// What a request holds of those limits, and of memory, until its receipts are taken.
type Share = (OwnedSemaphorePermit, Lease);

/// The updates of one request, checked.
pub(super) struct Submission {
    ids: Vec<String>,
    updates: Vec<Update>,
}

impl Submission {
    pub(super) fn of_one(update: v1::Update) -> Result<Self, Status> {
        let checked = check(&update).map_err(|error| invalid(&error, None))?;
        Ok(Self { ids: vec![update.id], updates: vec![checked] })
    }

    pub(super) fn of_many(updates: Vec<v1::Update>) -> Result<Self, Status> {
        let check_at = |(at, update)| check(update).map_err(|error| invalid(&error, Some(at)));
        let checked = updates.iter().enumerate().map(check_at).collect::<Result<_, _>>()?;
        Ok(Self { ids: updates.into_iter().map(|update| update.id).collect(), updates: checked })
    }

    fn room_for_receipts(&self, usage: &Usage) -> Result<Lease, Status> {
        usage.lease(Resource::UpdateBytes, Receipt::most_bytes_for(&self.updates))
    }

    fn count(&self) -> u32 {
        self.updates.len() as u32
    }
}

fn check(update: &v1::Update) -> Result<Update, Invalid> {
    match Update::try_from(update)? {
        Update { id, .. } if id.is_reserved() => {
            Err(Invalid::new("id", id.as_str(), "begins with @, which marks the ledger's own ids"))
        }
        checked if checked.operation.kind() == Kind::Expire => Err(Invalid::new(
            "operation",
            "expire",
            "is the replicas' own; release the hold instead",
        )),
        checked if checked.operation.kind() == Kind::Lapse => {
            Err(Invalid::new("operation", "lapse", "is the replicas' own; unlock instead"))
        }
        checked => Ok(checked),
    }
}

struct Submitted {
    ids: Vec<String>,
    answer: Pending<Vec<Receipt>>,
}

impl Submitted {
    async fn receipts(self) -> Result<Vec<v1::Receipt>, Refusal> {
        let receipts = self.answer.get().await?;
        Ok(self
            .ids
            .into_iter()
            .zip(&receipts)
            .map(|(id, receipt)| render::receipt(id, receipt))
            .collect())
    }
}

impl Api {
    pub(super) async fn commit(
        &self,
        usage: &Usage,
        submission: Submission,
        deadline: Deadline,
    ) -> Result<Vec<v1::Receipt>, Status> {
        let _receipts = submission.room_for_receipts(usage)?;
        let room = self.engine.try_reserve(&submission.updates)?;
        self.within(deadline, async {
            let answer = self.engine.submit(submission.updates, room, Series::default()).await?;
            Submitted { ids: submission.ids, answer }.receipts().await
        })
        .await
    }

    pub(super) fn commit_stream(
        &self,
        usage: Usage,
        requests: Streaming<v1::SubmitStreamRequest>,
    ) -> impl Stream<Item = Result<v1::SubmitStreamResponse, Status>> + use<> {
        let (sender, mut submitted) = mpsc::channel(STREAM_REQUESTS);
        let engine = self.engine.clone();
        tokio::spawn(async move {
            let ended = tokio::select! {
                ended = pump(&engine, &usage, requests, &sender) => ended,
                () = engine.stopped() => Err(Refusal::Stopped.into()),
                () = sender.closed() => Ok(()),
            };
            if let Err(status) = ended {
                let _ = sender.send(Err(status)).await;
            }
        });
        async_stream::try_stream! {
            while let Some(next) = submitted.recv().await {
                let (submitted, _share): (Submitted, _) = next?;
                yield v1::SubmitStreamResponse { receipts: submitted.receipts().await? };
            }
        }
    }
}

/// Submits requests in order. It ends at the first that fails, so that no later one is ordered.
async fn pump(
    engine: &Engine,
    usage: &Usage,
    mut requests: Streaming<v1::SubmitStreamRequest>,
    submitted: &mpsc::Sender<Result<(Submitted, Share), Status>>,
) -> Result<(), Status> {
    let (allowance, series) = (Arc::new(Semaphore::new(STREAM_UPDATES)), Series::default());
    while let Some(request) = requests.message().await? {
        let submission = Submission::of_many(request.updates)?;
        let share = allowance.clone().acquire_many_owned(submission.count()).await;
        let (Ok(share), Ok(slot)) = (share, submitted.reserve().await) else { break };
        let room = match engine.try_reserve(&submission.updates) {
            Ok(room) => room,
            Err(_) => {
                // While the stream is not read, its window fills up.
                let _window = usage.lease(Resource::UpdateBytes, WINDOW_BYTES as usize)?;
                engine.reserve(&submission.updates).await?
            }
        };
        let receipts = submission.room_for_receipts(usage)?;
        let answer = engine.submit(submission.updates, room, series.clone()).await?;
        slot.send(Ok((Submitted { ids: submission.ids, answer }, (share, receipts))));
    }
    Ok(())
}
