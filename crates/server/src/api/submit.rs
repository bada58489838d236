//! Taking updates: in one request, or down a stream.

use std::pin::{Pin, pin};
use std::sync::Arc;

use futures::stream::Peekable;
use futures::{FutureExt, Stream, StreamExt, TryStreamExt, future};
use lockstep_ledger::{Currency, Invalid, Operation, Update};
use lockstep_proto::{MAX_UPDATES_PER_REQUEST, pb};
use lockstep_replica::{Detail, Receipt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tonic::{Status, Streaming};

use super::deadline::Deadline;
use super::errors::invalid;
use super::{Api, WINDOW_BYTES, new_names, render};
use crate::engine::{Engine, FutureAnswer, Refusal, Series, SubmitPermit};
use crate::usage::{Lease, Resource, Usage};

/// What one stream may have unanswered, or answered and unread. Past that, it is not read from.
const STREAM_UPDATES: usize = 2 * MAX_UPDATES_PER_REQUEST;
const STREAM_SUBMISSIONS: usize = 4096;
/// Requests that wait in a stream go to the engine together, until they come to either of these.
const MERGED_UPDATES: u32 = 256;
const MERGED_BYTES: usize = 64 << 10;

/// What a submission holds of those limits, and of memory, until its receipts are taken.
type Share = (OwnedSemaphorePermit, Lease);

/// The updates of one or more requests, checked.
pub(super) struct Submission {
    /// Each request's ids.
    ids: Vec<Vec<String>>,
    updates: Vec<Update>,
    detail: Detail,
}

impl Submission {
    pub(super) fn of_one(update: pb::Update, omit_postings: bool) -> Result<Self, Status> {
        let checked = check(&update).map_err(|error| invalid(&error, None))?;
        Ok(Self::new(vec![update.id], vec![checked], omit_postings))
    }

    pub(super) fn of_many(updates: Vec<pb::Update>, omit_postings: bool) -> Result<Self, Status> {
        let (mut ids, mut checked) =
            (Vec::with_capacity(updates.len()), Vec::with_capacity(updates.len()));
        for (at, update) in updates.into_iter().enumerate() {
            checked.push(check(&update).map_err(|error| invalid(&error, Some(at)))?);
            ids.push(update.id);
        }
        Ok(Self::new(ids, checked, omit_postings))
    }

    fn new(ids: Vec<String>, updates: Vec<Update>, omit_postings: bool) -> Self {
        let detail = if omit_postings { Detail::Brief } else { Detail::Postings };
        Self { ids: vec![ids], updates, detail }
    }

    fn room_for_receipts(&self, usage: &Usage) -> Result<Lease, Status> {
        usage.lease(Resource::UpdateBytes, Receipt::most_bytes_for(&self.updates))
    }

    /// An empty request counts too.
    fn count(&self) -> u32 {
        self.updates.len().max(self.ids.len()) as u32
    }

    /// Whether it is small, and cannot use up a ration of postings that it shares with others.
    fn is_modest(&self) -> bool {
        let is_plain = |update: &Update| {
            !update.operation.kind().may_be_costly() && new_names::objection(update).is_none()
        };
        self.count() < MERGED_UPDATES && self.updates.iter().all(is_plain)
    }

    async fn submit(
        self,
        engine: &Engine,
        room: SubmitPermit,
        series: Series,
    ) -> Result<Submitted, Refusal> {
        let answer = engine.submit((self.updates, self.detail), room, series).await?;
        Ok(Submitted { ids: self.ids, answer })
    }
}

/// Beyond what any entry of the log has to pass.
fn check(update: &pb::Update) -> Result<Update, Invalid> {
    let update = Update::try_from(update)?;
    let own = |kind, instead| {
        Invalid::new("operation", kind, format!("is the replicas' own; {instead} instead"))
    };
    match &update.operation {
        _ if update.id.is_reserved() => {
            let problem = "begins with @, which marks the ledger's own ids";
            Err(Invalid::new("id", update.id.as_str(), problem))
        }
        Operation::Expire { .. } => Err(own("expire", "release the hold")),
        Operation::Lapse { .. } => Err(own("lapse", "unlock")),
        Operation::Open { currency, .. } => {
            Currency::new(currency.code().as_str(), Some(currency.scale().into())).map(|_| update)
        }
        _ => Ok(update),
    }
}

struct Submitted {
    ids: Vec<Vec<String>>,
    answer: FutureAnswer<Vec<Receipt>>,
}

impl Submitted {
    /// Those of each request.
    async fn receipts(self) -> Result<impl Iterator<Item = Vec<pb::Receipt>>, Refusal> {
        let mut receipts = self.answer.get().await?.into_iter();
        Ok(self.ids.into_iter().map(move |ids| {
            let own = ids.into_iter().zip(receipts.by_ref());
            own.map(|(id, receipt)| render::receipt(id, &receipt)).collect()
        }))
    }
}

impl Api {
    pub(super) async fn commit(
        &self,
        usage: &Usage,
        submission: Submission,
        deadline: Deadline,
    ) -> Result<Vec<pb::Receipt>, Status> {
        new_names::check(&self.engine, &submission.updates).await?;
        let _receipts = submission.room_for_receipts(usage)?;
        let room = self.engine.try_reserve(&submission.updates)?;
        self.within(deadline, async {
            let submitted = submission.submit(&self.engine, room, Series::default()).await?;
            Ok(submitted.receipts().await?.next().unwrap_or_default())
        })
        .await
    }

    pub(super) fn commit_stream(
        &self,
        usage: Usage,
        requests: Streaming<pb::SubmitStreamRequest>,
    ) -> impl Stream<Item = Result<pb::SubmitStreamResponse, Status>> + use<> {
        let (sender, mut submitted) = mpsc::channel(STREAM_SUBMISSIONS);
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
                for receipts in submitted.receipts().await? {
                    yield pb::SubmitStreamResponse { receipts };
                }
            }
        }
    }
}

/// Submits requests in order. It ends at the first that fails, so that no later one is ordered.
async fn pump(
    engine: &Engine,
    usage: &Usage,
    requests: Streaming<pb::SubmitStreamRequest>,
    submitted: &mpsc::Sender<Result<(Submitted, Share), Status>>,
) -> Result<(), Status> {
    let (allowance, series) = (Arc::new(Semaphore::new(STREAM_UPDATES)), Series::default());
    let check = |request: pb::SubmitStreamRequest| {
        future::ready(Submission::of_many(request.updates, request.omit_postings))
    };
    let mut requests = pin!(requests.and_then(check).peekable());
    while let Some(mut submission) = requests.try_next().await? {
        new_names::check(engine, &submission.updates).await?;
        // By itself, a request may get through where several would wait or be refused.
        if engine.is_ready()
            && allowance.available_permits() > 2 * MERGED_UPDATES as usize
            && usage.lease(Resource::UpdateBytes, WINDOW_BYTES as usize).is_ok()
        {
            merge_waiting(&mut submission, requests.as_mut());
        }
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
        slot.send(Ok((submission.submit(engine, room, series.clone()).await?, (share, receipts))));
    }
    Ok(())
}

/// Adds to `first` the small requests that have arrived behind it.
fn merge_waiting(
    first: &mut Submission,
    mut requests: Pin<&mut Peekable<impl Stream<Item = Result<Submission, Status>>>>,
) {
    if !first.is_modest() {
        return;
    }
    let (detail, mut bytes, mut newest) = (first.detail, 0, 0);
    let fits = |next: &Result<Submission, _>| {
        next.as_ref().is_ok_and(|next| next.detail == detail && next.is_modest())
    };
    while first.count() < MERGED_UPDATES {
        bytes += first.updates[newest..].iter().map(Update::extra_bytes).sum::<usize>();
        newest = first.updates.len();
        let next = (bytes < MERGED_BYTES).then(|| requests.as_mut().next_if(fits).now_or_never());
        let Some(Some(Some(Ok(mut next)))) = next else { break };
        first.ids.append(&mut next.ids);
        first.updates.append(&mut next.updates);
    }
}
