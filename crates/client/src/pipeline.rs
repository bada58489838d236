//! Submitting many updates in order, without waiting for each answer.

use std::collections::VecDeque;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures::stream::{self, BoxStream, Stream, StreamExt, TryStreamExt};
use lockstep_ledger::Update;
use lockstep_proto::{CLUSTER_HEADER, pb, reason};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_stream::wrappers::ReceiverStream;

use crate::endpoints::Endpoint;
use crate::receipt::receipts;
use crate::{Client, Error, ErrorKind, PackedReceipt, Receipt};

const MAX_REQUEST_UPDATES: usize = 2048;
/// The limit on the sum of [`Update::extra_bytes`] in one request. It keeps a request under 1 MiB,
/// which is what proxies allow.
const MAX_REQUEST_EXTRA_BYTES: usize = 512 << 10;
/// About the most bytes that an encoded update needs, apart from its [`Update::extra_bytes`].
const UPDATE_BYTES: usize = 64;
const MAX_UNANSWERED_REQUESTS: usize = 1024;
const MAX_UNANSWERED_UPDATES: usize = 8 * MAX_REQUEST_UPDATES;
const STATUS_TIMEOUT: Duration = Duration::from_millis(500);

/// What a pipeline wakes up for.
enum Event {
    Input(Option<Vec<Update>>),
    Answer(Result<pb::SubmitStreamResponse, Error>),
}

impl Client {
    /// Submits `updates` in order, many at a time, and gives their receipts in the same order.
    ///
    /// After a failure it sends everything again from the first unanswered update, so each update
    /// takes effect once and in order. If the stream ends with an error, the outcome of every
    /// update without a receipt is unknown.
    pub fn submit_stream<S>(
        &self,
        updates: S,
    ) -> impl Stream<Item = Result<Receipt, Error>> + Send + use<S>
    where
        S: Stream<Item = Update> + Send,
    {
        let batches = updates.ready_chunks(MAX_REQUEST_UPDATES).flat_map(|chunk| {
            stream::iter(split_after_costly(chunk).into_iter().flat_map(split_by_size))
        });
        self.submit_batches(batches).map_ok(|all| stream::iter(all).map(Ok)).try_flatten()
    }

    /// Like [`submit_stream`](Self::submit_stream), for batches that the caller makes. Each batch
    /// is one request, as for [`submit_batch`](Self::submit_batch), and its receipts come together.
    pub fn submit_batches<S>(
        &self,
        batches: S,
    ) -> impl Stream<Item = Result<Vec<Receipt>, Error>> + Send + use<S>
    where
        S: Stream<Item = Vec<Update>> + Send,
    {
        let client = self.clone();
        async_stream::try_stream! {
            let mut input = pin!(batches);
            let (mut has_input, mut unanswered) = (true, Unanswered::default());
            let mut attempts = client.attempts();
            // A proxy may limit the total size of a stream's requests. Whenever a large stream is
            // cut short, this limit becomes half of what that stream had sent.
            let mut max_stream_bytes = usize::MAX;
            let mut call = Call::open(attempts.endpoint(), &client);
            let mut deadline = Instant::now();
            while has_input || !unanswered.is_empty() {
                if call.is_used_up(&unanswered, max_stream_bytes) {
                    call = Call::open(attempts.endpoint(), &client);
                }
                call.send(&mut unanswered, max_stream_bytes);
                let event = tokio::select! {
                    biased;
                    updates = input.next(), if has_input && unanswered.has_room() => Event::Input(updates),
                    answer = call.answer(deadline), if !unanswered.is_empty() => Event::Answer(answer),
                };
                let was_idle = unanswered.is_empty();
                match event {
                    Event::Input(None) => {
                        has_input = false;
                        continue;
                    }
                    Event::Input(Some(updates)) => {
                        unanswered.push(updates);
                        if !was_idle {
                            continue;
                        }
                        attempts.restart();
                    }
                    Event::Answer(Ok(response)) => {
                        call.awaited = call.awaited.saturating_sub(1);
                        yield unanswered.answer(response)?;
                        attempts.restart();
                    }
                    Event::Answer(Err(error)) => {
                        if error.was_truncated && call.bytes > MAX_REQUEST_EXTRA_BYTES {
                            max_stream_bytes = call.bytes / 2;
                        }
                        attempts.fail(error).await?;
                        call = Call::open(attempts.endpoint(), &client);
                    }
                }
                deadline = Instant::now() + attempts.time_limit();
            }
        }
    }
}

/// Splits `updates` after each interest run, reversal, refund or page of an accrual. Only the replica knows how
/// much work such an update is. It may refuse a request with several, but always accepts a request with one.
fn split_after_costly(updates: Vec<Update>) -> Vec<Vec<Update>> {
    let is_costly = |it: &Update| it.operation.may_be_costly();
    if !updates.iter().any(is_costly) {
        return vec![updates];
    }
    updates.split_inclusive(is_costly).map(<[_]>::to_vec).collect()
}

/// Halves `updates` until each part is within [`MAX_REQUEST_EXTRA_BYTES`].
fn split_by_size(mut updates: Vec<Update>) -> Vec<Vec<Update>> {
    if updates.iter().map(Update::extra_bytes).sum::<usize>() <= MAX_REQUEST_EXTRA_BYTES {
        return vec![updates];
    }
    let rest = updates.split_off(updates.len() / 2);
    [updates, rest].into_iter().flat_map(split_by_size).collect()
}

/// The requests that have no answer yet, oldest first, and the number of updates in them.
#[derive(Default)]
struct Unanswered {
    requests: VecDeque<Request>,
    updates: usize,
}

struct Request {
    updates: Vec<Update>,
    bytes: usize,
    times_sent: u32,
}

impl Unanswered {
    fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    fn has_room(&self) -> bool {
        self.requests.len() < MAX_UNANSWERED_REQUESTS && self.updates < MAX_UNANSWERED_UPDATES
    }

    fn push(&mut self, updates: Vec<Update>) {
        self.updates += updates.len();
        let bytes = updates.iter().map(|update| UPDATE_BYTES + update.extra_bytes()).sum();
        self.requests.push_back(Request { updates, bytes, times_sent: 0 });
    }

    /// Drops the first request, and gives its receipts.
    fn answer(&mut self, response: pb::SubmitStreamResponse) -> Result<Vec<Receipt>, Error> {
        let request = self.requests.pop_front().ok_or_else(|| Error::unexpected("none is due"))?;
        self.updates -= request.updates.len();
        let mut receipts = match response.packed {
            Some(packed) => PackedReceipt::from_wire(Some(*packed), request.updates.len())?
                .into_receipts(&request.updates),
            None => receipts(response.receipts, request.updates.len())?,
        };
        receipts.iter_mut().for_each(|receipt| receipt.was_sent_again = request.times_sent > 1);
        Ok(receipts)
    }
}

/// One stream to one endpoint.
struct Call<'a> {
    endpoint: &'a Endpoint,
    client: &'a Client,
    /// Whether the node has shown that it knows packed transfers. One of release 0.1.0 would pass over them.
    knows_packed: Arc<AtomicBool>,
    requests: mpsc::Sender<pb::SubmitStreamRequest>,
    responses: BoxStream<'static, Result<pb::SubmitStreamResponse, tonic::Status>>,
    /// How many of the unanswered requests have been sent on this stream.
    awaited: usize,
    /// About how many bytes have been sent on this stream in all.
    bytes: usize,
}

impl<'a> Call<'a> {
    fn open(endpoint: &'a Endpoint, client: &'a Client) -> Self {
        let (requests, receiver) = mpsc::channel(MAX_UNANSWERED_REQUESTS);
        let mut ledger = endpoint.ledger();
        let opened = async move { ledger.submit_stream(ReceiverStream::new(receiver)).await };
        let knows_packed = Arc::new(AtomicBool::new(false));
        let flag = knows_packed.clone();
        let note_release = move |response: tonic::Response<_>| {
            flag.store(response.metadata().contains_key(CLUSTER_HEADER), Ordering::Relaxed);
            response.into_inner()
        };
        let responses = stream::once(opened).map_ok(note_release).try_flatten().boxed();
        Self { endpoint, client, knows_packed, requests, responses, awaited: 0, bytes: 0 }
    }

    /// Whether it is time to open a new stream, because the next request does not fit in this one.
    /// To keep the order, all requests on this stream must have been answered first.
    fn is_used_up(&self, unanswered: &Unanswered, max_stream_bytes: usize) -> bool {
        let next = unanswered.requests.front();
        self.awaited == 0 && next.is_some_and(|next| !self.has_room_for(next, max_stream_bytes))
    }

    fn has_room_for(&self, request: &Request, max_stream_bytes: usize) -> bool {
        self.bytes == 0 || self.bytes.saturating_add(request.bytes) <= max_stream_bytes
    }

    /// Sends the requests that have not been sent on this stream, as many as fit in
    /// `max_stream_bytes`. The channel has room for every unanswered request. If the channel is
    /// closed, the call has failed, and `answer` will return the error.
    fn send(&mut self, unanswered: &mut Unanswered, max_stream_bytes: usize) {
        while let Some(request) = unanswered.requests.get_mut(self.awaited)
            && self.has_room_for(request, max_stream_bytes)
        {
            let _ = self.requests.try_send(self.message(&request.updates));
            request.times_sent += 1;
            (self.awaited, self.bytes) = (self.awaited + 1, self.bytes + request.bytes);
        }
    }

    fn message(&self, updates: &[Update]) -> pb::SubmitStreamRequest {
        let packed =
            self.knows_packed.load(Ordering::Relaxed).then(|| self.client.pack(updates)).flatten();
        pb::SubmitStreamRequest {
            updates: if packed.is_some() {
                Vec::new()
            } else {
                updates.iter().map(Into::into).collect()
            },
            omit_postings: self.client.omit_postings,
            packed: packed.map(|packed| Box::new((&packed).into())),
        }
    }

    async fn answer(&mut self, deadline: Instant) -> Result<pb::SubmitStreamResponse, Error> {
        tokio::select! {
            biased;
            response = self.responses.next() => match response {
                Some(response) => response.map_err(|status| self.endpoint.error(&status)),
                None => Err(Error::silence(&self.endpoint.address)),
            },
            () = sleep_until(deadline) => Err(explain_silence(self.endpoint).await),
        }
    }
}

/// Asks a replica for its status, to learn why it has not answered. A single call has a deadline,
/// just before which the replica gives the reason. A stream has no deadline.
async fn explain_silence(endpoint: &Endpoint) -> Error {
    match timeout(STATUS_TIMEOUT, endpoint.cluster().get_status(pb::GetStatusRequest {})).await {
        Ok(Ok(status)) if !status.get_ref().waiting_for.is_empty() => {
            let pb::GetStatusResponse { name, waiting_for, problem, .. } = status.into_inner();
            let mut message = format!("{name} is waiting for {}", waiting_for.join(" and "));
            if !problem.is_empty() {
                message += &format!("; {problem}");
            }
            Error::new(ErrorKind::Unavailable, message).with_reason(reason::WAITING_FOR_MEMBERS)
        }
        _ => Error::silence(&endpoint.address),
    }
}
