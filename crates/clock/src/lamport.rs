//! Lamport clocks, and the stamps that they give.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A replica's number, which breaks ties between equal Lamport times.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct ReplicaId(u32);

impl ReplicaId {
    /// The replica with this number.
    pub const fn new(id: u32) -> Self {
        Self(id)
    }

    /// The bare number.
    pub const fn get(self) -> u32 {
        self.0
    }
}

impl fmt::Display for ReplicaId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A reading of a Lamport clock.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Lamport(u64);

impl Lamport {
    /// The time with this number.
    pub const fn new(time: u64) -> Self {
        Self(time)
    }

    /// The bare number.
    pub const fn get(self) -> u64 {
        self.0
    }
}

/// A place in the total order: lower time first, then lower replica id.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[non_exhaustive]
pub struct Stamp {
    /// The origin's clock when it stamped.
    pub time: Lamport,
    /// The replica that stamped.
    pub origin: ReplicaId,
}

impl Stamp {
    /// The stamp that `origin` gives at `time`.
    pub const fn new(time: Lamport, origin: ReplicaId) -> Self {
        Self { time, origin }
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({}, {})", self.time.0, self.origin)
    }
}

/// A clock whose next time is above every time that it has given or seen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct LamportClock {
    now: Lamport,
}

impl LamportClock {
    /// The highest time given or seen.
    pub fn now(self) -> Lamport {
        self.now
    }

    /// Gives a new time, or `None` once all 2^64 are used.
    pub fn tick(&mut self) -> Option<Lamport> {
        self.now = Lamport(self.now.0.checked_add(1)?);
        Some(self.now)
    }

    /// Notes a time that was given elsewhere.
    pub fn observe(&mut self, time: Lamport) {
        self.now = self.now.max(time);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tick_is_above_everything_observed() {
        let mut clock = LamportClock::default();
        clock.observe(Lamport(7));
        clock.observe(Lamport(3));
        assert_eq!(clock.tick(), Some(Lamport(8)));
    }

    #[test]
    fn an_exhausted_clock_does_not_wrap() {
        let mut clock = LamportClock::default();
        clock.observe(Lamport(u64::MAX));
        assert_eq!(clock.tick(), None);
    }

    #[test]
    fn the_replica_id_only_breaks_ties() {
        let stamp = |time, origin| Stamp::new(Lamport(time), ReplicaId(origin));
        assert!(stamp(1, 1) < stamp(1, 2));
        assert!(stamp(1, 9) < stamp(2, 1));
    }
}
