//! Lamport's mutual exclusion. Requests and releases are updates, so they come in stamp order, and
//! only once every member has acknowledged them. A lock belongs to the first request in its queue.
//!
//! Every request has a lease, so that one whose client has died leaves the queue. As with a hold,
//! it is of no use once the ledger's time has reached its end, and an update of its own removes it.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Outcome;
use crate::{
    Effect, Fence, Ledger, LockName, LockRequest, Operation, Rejection, Time, Update, UpdateId,
};

const MAX_REQUESTS_FOR_ONE: usize = 1024;
const MAX_REQUESTS: usize = 65_536;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Locks {
    requests: BTreeMap<UpdateId, LockRequest>,
    /// For each lock that is held: its holder, and then those who wait.
    queues: BTreeMap<LockName, VecDeque<UpdateId>>,
    holders: BTreeMap<Fence, UpdateId>,
    /// The requests, by their end and their serial number.
    ends: BTreeMap<(Time, u64), UpdateId>,
    requested: u64,
    granted: u64,
}

impl Locks {
    pub(super) fn len(&self) -> usize {
        self.requests.len()
    }

    pub(super) fn lapses(&self, time: Time) -> impl Iterator<Item = Update> {
        self.ends.range(..=(time, u64::MAX)).map(|(&(end, serial), request)| {
            let lapse = Operation::Lapse { request: request.clone() };
            Update::new(UpdateId::of_lapse(serial, end), lapse)
        })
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

    fn remove(&mut self, id: &UpdateId) {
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
}

impl Ledger {
    /// The locks that are held, and whose names sort after `name`. `""` gives them all.
    pub fn locks_after(&self, name: &str) -> impl Iterator<Item = &LockName> {
        let after = (Bound::Excluded(name), Bound::Unbounded);
        self.locks.queues.range::<str, _>(after).map(|(name, _)| name)
    }

    /// The requests for a lock: its holder, and then those that wait, in their order.
    pub fn lock_queue(&self, lock: &str) -> impl Iterator<Item = (&UpdateId, &LockRequest)> {
        let ids = self.locks.queues.get(lock).into_iter().flatten();
        ids.filter_map(|id| self.locks.requests.get_key_value(id))
    }

    /// The request with this id, unless it has left its queue.
    pub fn lock_request(&self, id: &UpdateId) -> Option<&LockRequest> {
        self.locks.requests.get(id)
    }

    /// How many requests have left their queues. No request stops waiting unless this rises.
    pub fn lock_requests_ended(&self) -> u64 {
        self.locks.requested - self.locks.len() as u64
    }

    pub(super) fn check_fence(&self, fence: Fence) -> Result<(), Rejection> {
        let holder = self.locks.holders.get(&fence).and_then(|id| self.live_request(id).ok());
        holder.map(drop).ok_or(Rejection::FencedOut(fence))
    }

    pub(super) fn lock(&mut self, update: &Update, lock: &LockName, lease: Duration) -> Outcome {
        let locks = &mut self.locks;
        let rivals = locks.queues.get(lock).map_or(0, VecDeque::len);
        if rivals >= MAX_REQUESTS_FOR_ONE || locks.len() >= MAX_REQUESTS {
            return Err(Rejection::LockQueueFull(lock.clone()));
        }
        locks.requested += 1;
        let request = LockRequest {
            lock: lock.clone(),
            memo: update.memo.clone(),
            lease,
            expires: self.now.after(lease),
            fence: None,
            serial: locks.requested,
        };
        locks.ends.insert((request.expires, request.serial), update.id.clone());
        locks.requests.insert(update.id.clone(), request);
        locks.queues.entry(lock.clone()).or_default().push_back(update.id.clone());
        locks.grant_to_first(lock);
        Ok(Effect::default())
    }

    pub(super) fn renew(&mut self, id: &UpdateId) -> Outcome {
        let mut request = self.live_request(id)?.clone();
        self.locks.ends.remove(&(request.expires, request.serial));
        request.expires = self.now.after(request.lease);
        self.locks.ends.insert((request.expires, request.serial), id.clone());
        self.locks.requests.insert(id.clone(), request);
        Ok(Effect::default())
    }

    pub(super) fn unlock(&mut self, id: &UpdateId) -> Outcome {
        self.live_request(id)?;
        self.locks.remove(id);
        Ok(Effect::default())
    }

    /// A renewal may have got in ahead of it.
    pub(super) fn lapse(&mut self, id: &UpdateId) -> Outcome {
        let request = self.lock_request(id).ok_or_else(|| Rejection::NoLockRequest(id.clone()))?;
        if self.now < request.expires {
            return Err(Rejection::LeaseRenewed(id.clone()));
        }
        self.locks.remove(id);
        Ok(Effect::default())
    }

    fn live_request(&self, id: &UpdateId) -> Result<&LockRequest, Rejection> {
        let request = self.lock_request(id).filter(|request| self.now < request.expires);
        request.ok_or_else(|| Rejection::NoLockRequest(id.clone()))
    }
}
