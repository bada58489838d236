//! Making the call of the service that a route leads to.

use std::time::Duration;

use futures::{Stream, StreamExt, TryStreamExt, future};
use http::HeaderMap;
use lockstep_proto::{pb, reason};
use prost::Message;
use prost_reflect::DynamicMessage;
use tokio::sync::mpsc;
use tokio::time::sleep;

use super::answers::{Answer, Pieces};
use super::descriptors::{POOL, event_type};
use super::routes::Route;
use super::{headers, json};
use crate::service::{Context, Error, ErrorKind, Service};

pub(super) async fn make(
    service: &Service,
    context: &Context,
    (route, request): (&Route, DynamicMessage),
    (headers, timeout): (&HeaderMap, Option<Duration>),
) -> Result<Answer, Error> {
    let output = route.method_descriptor.output();
    macro_rules! unary {
        ($function:ident) => {
            unary!($function, json::typed(&request)?)
        };
        ($function:ident, $request:expr) => {{
            let typed = $request;
            // The request takes far more memory in this form than is counted for it while it waits.
            drop(request);
            Ok(Answer::Message(
                json::write(&output, &service.$function(context, typed).await?)?.into(),
            ))
        }};
    }
    match route.method.name {
        "Submit" => {
            let mut typed: pb::SubmitRequest = json::typed(&request)?;
            headers::take_id(headers, &mut typed.update.get_or_insert_default().id)?;
            unary!(submit, typed)
        }
        "SubmitBatch" => unary!(submit_batch),
        "SubmitPacked" => unary!(submit_packed),
        "GetAccount" => unary!(get_account),
        "ListAccounts" => unary!(list_accounts),
        "GetTotals" => unary!(get_totals),
        "ListHolds" => unary!(list_holds),
        "GetStatement" => unary!(get_statement),
        "GetPastBalance" => unary!(get_past_balance),
        "ListPostings" => unary!(list_postings),
        "GetEntry" => unary!(get_entry),
        "ListEntries" => unary!(list_entries),
        "CompareEntries" => unary!(compare_entries),
        "AwaitLock" => unary!(await_lock),
        "ListLocks" => unary!(list_locks),
        "GetCalendar" => unary!(get_calendar),
        "ListPlans" => unary!(list_plans),
        "PreviewAccrual" => unary!(preview_accrual),
        "ExplainInterest" => unary!(explain_interest),
        "WatchEntries" => {
            let mut request: pb::WatchEntriesRequest = json::typed(&request)?;
            // A browser that reconnects repeats its first URL, so the header has to win.
            request.from_index = headers::resume_at(headers)?.unwrap_or(request.from_index);
            let pages = service.watch_entries(context, request).await?.map_ok(|page| page.entries);
            Ok(events(pages, route, |entry| Some(entry.index), timeout))
        }
        "WatchPending" => {
            let pages = service.watch_pending(context, json::typed(&request)?).await?;
            Ok(events(pages.map_ok(|page| page.updates), route, |_| None, timeout))
        }
        name => Err(Error::new(
            ErrorKind::Unimplemented,
            reason::NO_SUCH_ROUTE,
            format!("{name} has no JSON form"),
        )),
    }
}

fn events<T: Message + 'static>(
    pages: impl Stream<Item = Result<Vec<T>, Error>> + Send + 'static,
    route: &Route,
    id_of: fn(&T) -> Option<u64>,
    timeout: Option<Duration>,
) -> Answer {
    let descriptor = event_type(&route.method_descriptor);
    let write = move |items: Vec<T>| {
        let mut text = Vec::new();
        for item in &items {
            text.extend(id_of(item).map(|id| format!("id: {id}\n")).unwrap_or_default().bytes());
            text.extend([b"data: ", &json::write(&descriptor, item)?[..], b"\n"].concat());
        }
        Ok(text)
    };
    Answer::Events(pages.map(move |page| write(page?)).take_until(expiry(timeout)).boxed())
}

pub(super) fn submit_stream(
    service: &Service,
    context: Context,
    requests: impl Stream<Item = Result<pb::SubmitStreamRequest, Error>> + Send + 'static,
    timeout: Option<Duration>,
) -> Pieces {
    let output =
        POOL.get_message_by_name("lockstep.v1.SubmitStreamResponse").expect("it is in the API");
    // An error waits behind the receipts before it, which may take long. A client that has gone must not.
    let (hang_up, mut hang_ups) = mpsc::channel(1);
    let requests = requests.inspect_err(move |error| {
        if error.kind == ErrorKind::Cancelled {
            let _ = hang_up.try_send(Error::new(error.kind, error.reason, error.message.clone()));
        }
    });
    let mut responses = service.submit_stream(context, requests).boxed();
    let (service, mut expiry) = (service.clone(), Box::pin(expiry(timeout)));
    Box::pin(async_stream::try_stream! {
        loop {
            let next = tokio::select! {
                biased;
                next = responses.try_next() => next,
                Some(error) = hang_ups.recv() => Err(error),
                () = &mut expiry => Err(service.overdue()),
            };
            let Some(response) = next? else { break };
            yield json::write(&output, &response)?;
        }
    })
}

async fn expiry(timeout: Option<Duration>) {
    match timeout {
        Some(timeout) => sleep(timeout).await,
        None => future::pending().await,
    }
}
