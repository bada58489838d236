//! The ledger's time.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

/// The last millisecond of the year 9998, so that any time can be written as a date.
const LATEST: u64 = 253_370_764_799_999;

/// A moment, to the millisecond. It dates entries and ends holds, and never decides their order.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(from = "u64")]
pub struct Time(u64);

impl Time {
    /// The milliseconds since 1970 began.
    pub fn millis(self) -> u64 {
        self.0
    }

    /// The moment `span` later.
    #[must_use]
    pub fn after(self, span: Duration) -> Self {
        self.0.saturating_add(span.as_millis().try_into().unwrap_or(u64::MAX)).into()
    }
}

impl From<u64> for Time {
    fn from(millis: u64) -> Self {
        Self(millis.min(LATEST))
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        Self(0).after(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default())
    }
}

impl From<Time> for SystemTime {
    fn from(time: Time) -> Self {
        Self::UNIX_EPOCH + Duration::from_millis(time.0)
    }
}
