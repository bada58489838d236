//! Reading the machine's two clocks.

use std::time::{Duration, SystemTime};

use lockstep_clock::Reading;
use rustix::time::{ClockId, clock_gettime};

/// A steady clock that goes on while the machine is suspended, as a read lease needs.
const STEADY: ClockId = ClockId::Boottime;

/// The wall clock, and a steady clock that starts at zero.
pub(super) struct Clocks {
    began: Duration,
}

impl Clocks {
    pub(super) fn start() -> Self {
        Self { began: steady() }
    }

    pub(super) fn read(&self) -> Reading {
        Reading::new(
            SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
            steady().saturating_sub(self.began),
        )
    }
}

fn steady() -> Duration {
    clock_gettime(STEADY).try_into().unwrap_or_default()
}
