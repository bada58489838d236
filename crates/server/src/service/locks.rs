//! Reading the queues for locks. Requests, renewals and releases are updates like any other.

use std::time::Duration;

use lockstep_ledger::{Fence, Invalid, Ledger, LockName, Rejection, UpdateId};
use lockstep_proto::{pb, reason, time};
use lockstep_replica::Replica;
use tokio::time::{Instant, timeout_at};

use super::error::invalid;
use super::pages::page_size;
use super::{Context, Error, ErrorKind, Service};
use crate::engine::Freshness;

const MAX_WAIT: Duration = Duration::from_mins(1);
const MAX_PAGE: usize = 1000;

impl Service {
    /// Waits until a request has its lock or the wait is over, and tells where the request stands.
    pub(crate) async fn await_lock(
        &self,
        context: &Context,
        request: pb::AwaitLockRequest,
    ) -> Result<pb::AwaitLockResponse, Error> {
        let read = || {
            Ok((
                request.request.parse().map_err(|error: Invalid| error.in_field("request"))?,
                time::read_span("wait", request.wait.unwrap_or_default())?,
            ))
        };
        let (id, wait): (UpdateId, Duration) =
            read().map_err(|error: Invalid| invalid(&error, None))?;
        let (until, mut statuses) = (Instant::now() + wait.min(MAX_WAIT), self.engine.statuses());
        loop {
            let wanted = id.clone();
            let read_fn = move |replica: &Replica| {
                let ledger = replica.ledger();
                let lock = ledger.lock_request(&wanted).map(|request| &request.lock);
                let found = lock.and_then(|lock| queue(ledger, lock, |id| *id == wanted).next());
                Ok((found, ledger.lock_requests_ended()))
            };
            let read = self.engine.read(Freshness::AfterIndex(request.after_index), read_fn);
            let (found, ended) = self.within(context.deadline, read).await?;
            let found = found.ok_or_else(|| {
                let message = Rejection::NoLockRequest(id.clone()).to_string();
                Error::new(ErrorKind::NotFound, reason::NO_LOCK_REQUEST, message)
            })?;
            let moved_up = statuses.wait_for(|status| status.lock_requests_ended > ended);
            if found.position == 0 || timeout_at(until, moved_up).await.is_err() {
                return Ok(pb::AwaitLockResponse { request: Some(found) });
            }
        }
    }

    pub(crate) async fn list_locks(
        &self,
        context: &Context,
        request: pb::ListLocksRequest,
    ) -> Result<pb::ListLocksResponse, Error> {
        let only = Some(&request.lock).filter(|name| !name.is_empty()).map(|name| name.parse());
        let only: Option<LockName> = only.transpose().map_err(|error| invalid(&error, None))?;
        let size = page_size(request.page_size, MAX_PAGE);
        let read_fn = move |replica: &Replica| {
            let ledger = replica.ledger();
            let all = ledger.locks_after(&request.page_token).take_while(|_| only.is_none());
            let mut locks = only.iter().chain(all).peekable();
            let mut page =
                pb::ListLocksResponse { applied: replica.applied(), ..Default::default() };
            while let Some(lock) = locks.next() {
                page.requests.extend(queue(ledger, lock, |_| true));
                if page.requests.len() >= size && locks.peek().is_some() {
                    page.next_page_token = lock.to_string();
                    break;
                }
            }
            Ok(page)
        };
        self.read_page(context, request.consistency, read_fn).await
    }
}

fn queue(
    ledger: &Ledger,
    lock: &LockName,
    is_wanted: impl Fn(&UpdateId) -> bool,
) -> impl Iterator<Item = pb::LockRequest> {
    let wanted =
        ledger.lock_queue(lock.as_str()).zip(0..).filter(move |((id, _), _)| is_wanted(id));
    wanted.map(|((id, request), position)| pb::LockRequest {
        id: id.to_string(),
        lock: request.lock.to_string(),
        memo: request.memo.to_string(),
        position,
        fence: request.fence.map_or(0, Fence::get),
        expires: Some(time::write(request.expires)),
    })
}
