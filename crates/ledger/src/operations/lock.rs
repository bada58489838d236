//! Asking for a lock.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::rules::{Applied, Context, Rules, Shown, millis, text};
use crate::{Effect, Invalid, Ledger, LockName, LockRequest, Operation, Rejection};

const LEASES: RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_hours(24);
const MAX_REQUESTS_FOR_ONE: usize = 1024;
const MAX_REQUESTS: usize = 65_536;

operation! {
    /// Joins the queue for a lock.
    Lock = "lock" {
        /// The lock's name.
        lock: LockName,
        /// How long the request lasts, holding or waiting, unless it is renewed.
        lease: Duration,
    }
}

impl Operation {
    /// Asks for `lock`. The request is known by the id of its update.
    pub fn lock(lock: &str, lease: Duration) -> Result<Self, Invalid> {
        if !LEASES.contains(&lease) {
            return Err(Invalid::new("lease", &format!("{lease:?}"), "is not from 100ms to 24h"));
        }
        Ok(Self::Lock { lock: lock.parse()?, lease })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        if ledger.locks.queue_len(self.lock) >= MAX_REQUESTS_FOR_ONE
            || ledger.locks.len() >= MAX_REQUESTS
        {
            return Err(Rejection::LockQueueFull(self.lock.clone()).into());
        }
        let request = LockRequest {
            lock: self.lock.clone(),
            memo: context.memo.clone(),
            lease: *self.lease,
            expires: ledger.now().after(*self.lease),
            fence: None,
            serial: ledger.locks.next_serial(),
        };
        ledger.locks.add(context.id, request);
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("lock", text(self.lock)), ("lease_ms", millis(*self.lease))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lease = humantime::format_duration(*self.lease);
        write!(f, "request lock {} with a lease of {lease}", self.lock)
    }
}
