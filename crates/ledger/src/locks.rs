//! Lamport's mutual exclusion. Requests and releases are updates, so they come in stamp order, and
//! only once every member has acknowledged them. A lock belongs to the first request in its queue.
//!
//! Every request has a lease, so that a request whose client has died leaves the queue. A request is
//! of no use once the ledger's time has reached the end of its lease. A `lapse` update then removes it.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{Fence, LockName, Memo, Rejection, Time, UpdateId};

/// A request that holds a lock, or waits for it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LockRequest {
    /// The lock's name.
    pub lock: LockName,
    /// The memo of the update that made it.
    pub memo: Memo,
    /// How long it lasts after each renewal.
    pub lease: Duration,
    /// When it ends, unless it is renewed.
    pub expires: Time,
    /// Its token, once it has been granted the lock.
    pub fence: Option<Fence>,
    /// Which of the ledger's requests it is, from 1.
    pub(crate) serial: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Locks {
    requests: BTreeMap<UpdateId, LockRequest>,
    /// For each lock that has a holder: that request, and then those that wait.
    queues: BTreeMap<LockName, VecDeque<UpdateId>>,
    holders: BTreeMap<Fence, UpdateId>,
    /// The requests, by their end and their serial number.
    ends: BTreeMap<(Time, u64), UpdateId>,
    /// How many requests, and how many grants, there have ever been.
    requested: u64,
    granted: u64,
}

impl Locks {
    pub(crate) fn len(&self) -> usize {
        self.requests.len()
    }

    pub(crate) fn get(&self, id: &UpdateId) -> Option<&LockRequest> {
        self.requests.get(id)
    }

    pub(crate) fn names_after(&self, name: &str) -> impl Iterator<Item = &LockName> {
        self.queues.range::<str, _>((Bound::Excluded(name), Bound::Unbounded)).map(|(name, _)| name)
    }

    pub(crate) fn queue(&self, lock: &str) -> impl Iterator<Item = (&UpdateId, &LockRequest)> {
        self.queues.get(lock).into_iter().flatten().filter_map(|id| self.requests.get_key_value(id))
    }

    pub(crate) fn queue_len(&self, lock: &LockName) -> usize {
        self.queues.get(lock).map_or(0, VecDeque::len)
    }

    pub(crate) fn requests_ended(&self) -> u64 {
        self.requested - self.len() as u64
    }

    /// Each request whose lease has run out at `time`: the id for its lapse, and its own id.
    pub(crate) fn due(&self, time: Time) -> impl Iterator<Item = (UpdateId, UpdateId)> {
        let due = self.ends.range(..=(time, u64::MAX));
        due.map(|(&(end, serial), request)| (UpdateId::of_lapse(serial, end), request.clone()))
    }

    /// The request with this id, unless it has left its queue or its lease has run out.
    pub(crate) fn live_request(&self, id: &UpdateId, now: Time) -> Result<&LockRequest, Rejection> {
        let request = self.get(id).filter(|request| now < request.expires);
        request.ok_or_else(|| Rejection::NoLockRequest(id.clone()))
    }

    /// Checks that the grant with this token still lasts.
    pub(crate) fn check_fence(&self, fence: Fence, now: Time) -> Result<(), Rejection> {
        let holder = self.holders.get(&fence).and_then(|id| self.live_request(id, now).ok());
        holder.map(drop).ok_or(Rejection::FencedOut(fence))
    }

    pub(crate) fn next_serial(&self) -> u64 {
        self.requested + 1
    }

    /// Puts a request at the end of its queue, and grants it the lock if it is alone there.
    pub(crate) fn add(&mut self, id: &UpdateId, request: LockRequest) {
        let lock = request.lock.clone();
        self.requested = request.serial;
        self.ends.insert((request.expires, request.serial), id.clone());
        self.requests.insert(id.clone(), request);
        self.queues.entry(lock.clone()).or_default().push_back(id.clone());
        self.grant_to_first(&lock);
    }

    /// Lets a live request's lease begin again at `now`.
    pub(crate) fn renew(&mut self, id: &UpdateId, now: Time) -> Result<(), Rejection> {
        let mut request = self.live_request(id, now)?.clone();
        self.ends.remove(&(request.expires, request.serial));
        request.expires = now.after(request.lease);
        self.ends.insert((request.expires, request.serial), id.clone());
        self.requests.insert(id.clone(), request);
        Ok(())
    }

    /// Takes a request out of its queue. If it was the holder, the next request gets the lock.
    pub(crate) fn remove(&mut self, id: &UpdateId) {
        let Some(request) = self.requests.remove(id) else { return };
        self.ends.remove(&(request.expires, request.serial));
        request.fence.and_then(|fence| self.holders.remove(&fence));
        let mut queue = self.queues.remove(&request.lock).unwrap_or_default();
        queue.retain(|other| other != id);
        if !queue.is_empty() {
            self.queues.insert(request.lock.clone(), queue);
            self.grant_to_first(&request.lock);
        }
    }

    fn grant_to_first(&mut self, lock: &LockName) {
        if let Some(id) = self.queues.get(lock).and_then(VecDeque::front)
            && let Some(first) = self.requests.get_mut(id).filter(|first| first.fence.is_none())
        {
            self.granted += 1;
            first.fence = Fence::new(self.granted);
            self.holders.extend(first.fence.map(|fence| (fence, id.clone())));
        }
    }
}
