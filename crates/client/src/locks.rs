//! Who holds each lock, and who waits.

use std::time::SystemTime;

use lockstep_ledger::{Fence, Invalid, LockName, Memo, UpdateId};
use lockstep_proto::{pb, time};

use crate::{Client, Consistency, Error};

/// A request that holds a lock, or waits for it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LockRequest {
    /// The id of the update that made the request.
    pub id: UpdateId,
    /// The name of the lock.
    pub lock: LockName,
    /// The memo of the update that made the request.
    pub memo: Memo,
    /// How many requests are ahead of it in the lock's queue.
    pub position: u32,
    /// Its fencing token, if it holds the lock.
    pub fence: Option<Fence>,
    /// When it ends, unless it is renewed.
    pub expires: SystemTime,
}

/// The queues of some locks, all as of the same entry.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LockPage {
    /// The requests, by the name of their lock and then by their position.
    pub requests: Vec<LockRequest>,
    /// The token for the next page, if there is one.
    pub next: Option<String>,
    /// The index of the last entry that the page reflects.
    pub applied: u64,
}

impl Client {
    /// Reads a page of the requests for all locks, or only for `lock`. `page` is `None` for the
    /// first page, or else the `next` of the previous page.
    pub async fn locks(
        &self,
        lock: Option<&str>,
        page: Option<&str>,
        consistency: Consistency,
    ) -> Result<LockPage, Error> {
        let request = || pb::ListLocksRequest {
            lock: lock.unwrap_or_default().into(),
            page_size: 0,
            page_token: page.unwrap_or_default().into(),
            consistency: consistency.to_wire(),
        };
        let page = self
            .call(request, |at, request| async { at.ledger().list_locks(request).await })
            .await?;
        let requests = page
            .requests
            .iter()
            .map(from_wire)
            .collect::<Result<_, _>>()
            .map_err(Error::unexpected)?;
        let next = Some(page.next_page_token).filter(|token| !token.is_empty());
        Ok(LockPage { requests, next, applied: page.applied })
    }
}

fn from_wire(request: &pb::LockRequest) -> Result<LockRequest, Invalid> {
    Ok(LockRequest {
        id: request.id.parse()?,
        lock: request.lock.parse()?,
        memo: request.memo.parse()?,
        position: request.position,
        fence: Fence::new(request.fence),
        expires: time::read("expires", request.expires.unwrap_or_default())?,
    })
}
