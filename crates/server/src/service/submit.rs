//! Submitting updates, in one request or in a stream of requests.

use std::pin::{Pin, pin};
use std::sync::Arc;

use futures::stream::Peekable;
use futures::{FutureExt, Stream, StreamExt, TryStreamExt, future};
use lockstep_ledger::{Invalid, Operation, Update};
use lockstep_proto::{MAX_UPDATES_PER_REQUEST, pb};
use lockstep_replica::{Detail, Receipt, Submission, is_known_zone};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::error::invalid;
use super::request_limits::WINDOW_BYTES;
use super::{Admission, Context, Error, Reservation, Resource, Service, Usage, new_names, render};
use crate::engine::{Engine, FutureAnswer, Refusal, Series, SubmitPermit};
use crate::security::ClientRole;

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

/// The updates of one or more requests, checked.
struct Checked {
    /// Each request's ids.
    ids: Vec<Vec<String>>,
    updates: Vec<Update>,
    detail: Detail,
}

impl Checked {
    fn of_one(update: pb::Update, omit_postings: bool) -> Result<Self, Error> {
        let checked = check(&update).map_err(|error| invalid(&error, None))?;
        Ok(Self::new(vec![update.id], vec![checked], omit_postings))
    }

    fn of_many(mut updates: Vec<pb::Update>, omit_postings: bool) -> Result<Self, Error> {
        let (mut ids, mut checked) =
            (Vec::with_capacity(updates.len()), Vec::with_capacity(updates.len()));
        for (at, update) in updates.iter_mut().enumerate() {
            checked.push(check(update).map_err(|error| invalid(&error, Some(at)))?);
            ids.push(std::mem::take(&mut update.id));
        }
        Ok(Self::new(ids, checked, omit_postings))
    }

    fn new(ids: Vec<String>, updates: Vec<Update>, omit_postings: bool) -> Self {
        let detail = if omit_postings { Detail::Brief } else { Detail::Postings };
        Self { ids: vec![ids], updates, detail }
    }

    fn reserve_receipts(&self, usage: &Usage) -> Result<Reservation, Error> {
        usage.reserve(Resource::UpdateBytes, Receipt::most_bytes_for(&self.updates))
    }

    /// How many updates it counts as. That is at least the number of its requests, so that empty
    /// requests count too.
    fn count(&self) -> u32 {
        self.updates.len().max(self.ids.len()) as u32
    }

    /// Whether it may go to the engine together with other requests. It must be small, and have nothing to
    /// [check](Self::check). It must have no costly update either, because merged requests share one
    /// limit on postings.
    fn may_be_merged(&self) -> bool {
        let is_plain = |update: &Update| {
            !update.operation.may_be_costly()
                && !update.uses_force()
                && new_names::objection(update).is_none()
        };
        self.count() < MERGED_UPDATES && self.updates.iter().all(is_plain)
    }

    /// Checks what takes more than the updates themselves: the caller's role, and the new names.
    async fn check(&self, engine: &Engine, admission: &Admission) -> Result<(), Error> {
        if self.updates.iter().any(Update::uses_force) {
            let explain = |error: Error| Error {
                message: format!("an update is forced, but {}", error.message),
                ..error
            };
            admission.require(ClientRole::Admin).map_err(explain)?;
        }
        new_names::check(engine, &self.updates).await
    }

    async fn submit(
        self,
        (engine, admission): (&Engine, &Admission),
        permit: SubmitPermit,
        series: Series,
    ) -> Result<Submitted, Refusal> {
        let submission = Submission::new(self.updates, self.detail, admission.client_name());
        let answer = engine.submit(submission, permit, series).await?;
        Ok(Submitted { ids: self.ids, answer })
    }
}

/// Converts a client's update. A client's update must pass more checks than an entry of the log.
fn check(update: &pb::Update) -> Result<Update, Invalid> {
    let update = Update::try_from(update)?;
    update.check_from_client()?;
    for part in update.operation.parts() {
        if let Operation::TimeZone { zone, .. } = part
            && !is_known_zone(zone)
        {
            let problem =
                "is no time zone: give a name from the IANA database, such as Europe/Prague";
            return Err(Invalid::new("zone", zone.as_str(), problem));
        }
    }
    Ok(update)
}

/// A submission that the engine has been given.
struct Submitted {
    ids: Vec<Vec<String>>,
    answer: FutureAnswer<Vec<Receipt>>,
}

impl Submitted {
    /// Waits for the receipts, and gives one list of them for each request.
    async fn receipts(self) -> Result<impl Iterator<Item = Vec<pb::Receipt>>, Refusal> {
        let (receipts, mut given) = (self.answer.get().await?, 0);
        Ok(self.ids.into_iter().map(move |ids| {
            let own = ids.into_iter().zip(receipts.iter().skip(given));
            given += own.len();
            own.map(|(id, receipt)| render::receipt(id, receipt)).collect()
        }))
    }
}

impl Service {
    pub(crate) async fn submit(
        &self,
        context: &Context,
        request: pb::SubmitRequest,
    ) -> Result<pb::SubmitResponse, Error> {
        let submission =
            Checked::of_one(request.update.unwrap_or_default(), request.omit_postings)?;
        Ok(pb::SubmitResponse { receipt: self.commit(context, submission).await?.pop() })
    }

    pub(crate) async fn submit_batch(
        &self,
        context: &Context,
        request: pb::SubmitBatchRequest,
    ) -> Result<pb::SubmitBatchResponse, Error> {
        let submission = Checked::of_many(request.updates, request.omit_postings)?;
        Ok(pb::SubmitBatchResponse { receipts: self.commit(context, submission).await? })
    }

    async fn commit(
        &self,
        context: &Context,
        submission: Checked,
    ) -> Result<Vec<pb::Receipt>, Error> {
        submission.check(&self.engine, &context.admission).await?;
        let _receipts = submission.reserve_receipts(&context.usage)?;
        let permit = self.engine.try_reserve(&submission.updates)?;
        self.within(context.deadline, async {
            let submitted = submission
                .submit((&self.engine, &context.admission), permit, Series::default())
                .await?;
            Ok(submitted.receipts().await?.next().unwrap_or_default())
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
                for receipts in submitted.receipts().await.map_err(Error::from)? {
                    yield pb::SubmitStreamResponse { receipts };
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
    let check = |request: pb::SubmitStreamRequest| {
        future::ready(Checked::of_many(request.updates, request.omit_postings).map_err(E::from))
    };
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
    if !first.may_be_merged() {
        return;
    }
    let (detail, mut bytes, mut newest) = (first.detail, 0, 0);
    let fits = |next: &Result<Checked, _>| {
        next.as_ref().is_ok_and(|next| next.detail == detail && next.may_be_merged())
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
