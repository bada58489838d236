//! The ledger's time while it is ahead of the clocks, for example after all clocks were fast.
//!
//! That time cannot go back, and if it stood still no hold or lease would end. So it moves on with
//! the steady clock, at four fifths of its speed, until the true time has caught up.

use std::time::Duration;

use lockstep_clock::Reading;
use lockstep_ledger::Time;

/// The ledger's time gains this many milliseconds in every [`OF`].
const GAINS: u32 = 4;
const OF: u32 = 5;

/// The earliest time by which this replica may date a batch. Correct clocks are always ahead of it.
///
/// All members must have about the same value. Otherwise one of them would at once end a hold that
/// another has just dated. So they begin together in each epoch, and drift even if no hold is open.
#[derive(Default)]
pub(super) struct Drift {
    /// The time since 1970 that the drift had reached, and when. It is `None` until the drift begins.
    reached: Option<(Duration, Reading)>,
}

impl Drift {
    /// Call this once every member runs in the epoch.
    pub(super) fn begin(&mut self, reading: Reading) {
        self.reached.get_or_insert((Duration::ZERO, reading));
    }

    pub(super) fn is_begun(&self) -> bool {
        self.reached.is_some()
    }

    pub(super) fn advance(&mut self, ledger_time: Time, reading: Reading) -> Time {
        let Some((reached, at)) = &mut self.reached else { return ledger_time };
        let drifted = *reached + reading.since(*at) * GAINS / OF;
        (*reached, *at) = (drifted.max(Duration::from_millis(ledger_time.millis())), reading);
        Time::default().after(*reached)
    }
}
