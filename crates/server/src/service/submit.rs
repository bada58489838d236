//! Submitting updates, in one request or in a stream of requests.

use std::pin::{Pin, pin};
use std::sync::Arc;

use futures::stream::Peekable;
use futures::{FutureExt, Stream, StreamExt, TryStreamExt, future};
use lockstep_ledger::Update;
use lockstep_proto::{MAX_UPDATES_PER_REQUEST, pb};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::checked::{Checked, Submitted};
use super::request_limits::WINDOW_BYTES;
use super::{Context, Error, Reservation, Resource, Service};
use crate::engine::{Engine, Refusal, Series};

/// How many updates and submissions of one stream may be unanswered, or answered and not yet read
/// by the client. At either limit, no more requests are read from the stream.
const STREAM_UPDATES: usize = 2 * MAX_UPDATES_PER_REQUEST;
const STREAM_SUBMISSIONS: usize = 4096;
/// Requests that wait in a stream go to the engine together, until they reach this many
/// updates or this many bytes.
const MERGED_UPDATES: u32 = 256;
const MERGED_BYTES: usize = 64 << 10;

/// A submission's share of [`STREAM_UPDATES`], and the memory for its receipts. Both are given back
/// when the client has taken the receipts.
type StreamShare = (OwnedSemaphorePermit, Reservation);

impl Service {
    pub(crate) async fn submit(
        &self,
        context: &Context,
        request: pb::SubmitRequest,
    ) -> Result<pb::SubmitResponse, Error> {
        let submission =
            Checked::of_one(request.update.unwrap_or_default(), request.omit_postings)?;
        Ok(pb::SubmitResponse { receipt: self.commit(context, submission).await?.receipts.pop() })
    }

    pub(crate) async fn submit_batch(
        &self,
        context: &Context,
        request: pb::SubmitBatchRequest,
    ) -> Result<pb::SubmitBatchResponse, Error> {
        let submission = Checked::of_many(request.updates, request.omit_postings)?;
        Ok(pb::SubmitBatchResponse { receipts: self.commit(context, submission).await?.receipts })
    }

    pub(crate) async fn submit_packed(
        &self,
        context: &Context,
        request: pb::SubmitPackedRequest,
    ) -> Result<pb::SubmitPackedResponse, Error> {
        let missing = || Error::in_field("packed", "packed is missing".into());
        let submission = Checked::of_packed(request.packed.ok_or_else(missing)?)?;
        Ok(pb::SubmitPackedResponse {
            packed: self.commit(context, submission).await?.packed.map(|it| *it),
        })
    }

    async fn commit(
        &self,
        context: &Context,
        submission: Checked,
    ) -> Result<pb::SubmitStreamResponse, Error> {
        submission.check(&self.engine, &context.admission).await?;
        let _receipts = submission.reserve_receipts(&context.usage)?;
        let permit = self.engine.try_reserve(&submission.updates)?;
        self.within(context.deadline, async {
            let submitted = submission
                .submit((&self.engine, &context.admission), permit, Series::default())
                .await?;
            Ok(submitted.answers().await?.pop().unwrap_or_default())
        })
        .await
    }

    /// Submits a stream of requests, and gives one response for each. `E` is the transport's error
    /// type, so that an error in `requests` reaches the client unchanged.
    pub(crate) fn submit_stream<E, R>(
        &self,
        context: Context,
        requests: R,
    ) -> impl Stream<Item = Result<pb::SubmitStreamResponse, E>> + use<E, R>
    where
        E: From<Error> + Send + Sync + 'static,
        R: Stream<Item = Result<pb::SubmitStreamRequest, E>> + Send + 'static,
    {
        let (sender, mut submitted) = mpsc::channel(STREAM_SUBMISSIONS);
        let engine = self.engine.clone();
        tokio::spawn(async move {
            let ended = tokio::select! {
                ended = submit_in_order(&engine, &context, requests, &sender) => ended,
                () = engine.stopped() => Err(Error::from(Refusal::Stopped).into()),
                () = sender.closed() => Ok(()),
            };
            if let Err(error) = ended {
                let _ = sender.send(Err(error)).await;
            }
        });
        async_stream::try_stream! {
            while let Some(next) = submitted.recv().await {
                let (submitted, _share): (Submitted, _) = next?;
                for answer in submitted.answers().await.map_err(Error::from)? {
                    yield answer;
                }
            }
        }
    }
}

/// Submits a stream's requests in order. It ends at the first request that fails, so that no later
/// request is ordered.
async fn submit_in_order<E: From<Error>>(
    engine: &Engine,
    Context { usage, admission, .. }: &Context,
    requests: impl Stream<Item = Result<pb::SubmitStreamRequest, E>>,
    submitted: &mpsc::Sender<Result<(Submitted, StreamShare), E>>,
) -> Result<(), E> {
    let (allowance, series) = (Arc::new(Semaphore::new(STREAM_UPDATES)), Series::default());
    let check = |request| future::ready(Checked::of_stream(request).map_err(E::from));
    let mut requests = pin!(requests.and_then(check).peekable());
    while let Some(mut submission) = requests.try_next().await? {
        submission.check(engine, admission).await?;
        // Requests are merged only if there is room to spare. A single request may get through
        // where several merged requests would wait or be refused.
        if engine.is_ready()
            && allowance.available_permits() > 2 * MERGED_UPDATES as usize
            && usage.reserve(Resource::UpdateBytes, WINDOW_BYTES as usize).is_ok()
        {
            merge_waiting(&mut submission, requests.as_mut());
        }
        let share = allowance.clone().acquire_many_owned(submission.count()).await;
        let (Ok(share), Ok(slot)) = (share, submitted.reserve().await) else { break };
        let permit = match engine.try_reserve(&submission.updates) {
            Ok(permit) => permit,
            Err(_) => {
                // While this waits, the stream is not read and the transport's buffer for it fills
                // up. That memory is counted.
                let _window = usage.reserve(Resource::UpdateBytes, WINDOW_BYTES as usize)?;
                engine.reserve(&submission.updates).await.map_err(Error::from)?
            }
        };
        let receipts = submission.reserve_receipts(usage)?;
        let sent = submission
            .submit((engine, admission), permit, series.clone())
            .await
            .map_err(Error::from)?;
        slot.send(Ok((sent, (share, receipts))));
    }
    Ok(())
}

/// Adds to `first` the small requests that have arrived behind it.
fn merge_waiting<E>(
    first: &mut Checked,
    mut requests: Pin<&mut Peekable<impl Stream<Item = Result<Checked, E>>>>,
) {
    let is_small = |it: &Checked| it.count() < MERGED_UPDATES && it.may_be_merged();
    if !is_small(first) {
        return;
    }
    let (detail, mut bytes, mut newest) = (first.detail, 0, 0);
    let fits = |next: &Result<Checked, _>| {
        next.as_ref().is_ok_and(|next| next.detail == detail && is_small(next))
    };
    while first.count() < MERGED_UPDATES {
        bytes += first.updates.listed()[newest..].iter().map(Update::extra_bytes).sum::<usize>();
        newest = first.updates.len();
        let next = (bytes < MERGED_BYTES).then(|| requests.as_mut().next_if(fits).now_or_never());
        let Some(Some(Some(Ok(next)))) = next else { break };
        first.merge(next);
    }
}
