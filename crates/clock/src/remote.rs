//! Cristian's algorithm: reading another node's clock over a link with unknown delays.
//!
//! We send at `t1`. The peer receives that at `t2`, and answers at `t3` with its wall time, which
//! we receive at `t4`. The two messages were on their way for `(t4 - t1) - (t3 - t2)` in all, so
//! at `t4` the peer's clock is ahead of the time in its answer by at most that much.
//!
//! The four times are read from steady clocks, so that setting a wall clock spoils no measurement.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Two clocks drift apart by at most one part in this many, which is as fast as NTP slews one.
const DRIFT: u64 = 2_000;

/// One look at a node's two clocks, in microseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reading {
    wall: u64,
    steady: u64,
}

impl Reading {
    /// `wall` counts from 1970, and may jump. `steady` counts from any moment, and never does.
    pub fn new(wall: Duration, steady: Duration) -> Self {
        let micros = |span: Duration| span.as_micros().try_into().unwrap_or(u64::MAX);
        Self { wall: micros(wall), steady: micros(steady) }
    }

    /// How much time has passed since `earlier`, whatever has been done to the wall clock.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.steady.saturating_sub(earlier.steady))
    }

    /// The time since 1970 by a clock that is `micros` ahead of this one.
    pub fn wall_plus(self, micros: i64) -> Duration {
        Duration::from_micros(self.wall.saturating_add_signed(micros))
    }
}

/// The timestamps in a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Heartbeat {
    sent: Reading,
    /// When the last heartbeat in the other direction was sent, and when it was received.
    echo: Option<(u64, u64)>,
}

impl Heartbeat {
    /// The sender's clocks, as they were before it was sent.
    pub fn sent(&self) -> Reading {
        self.sent
    }
}

/// How another node's clock stands to ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Offset {
    /// How far it is ahead, in microseconds.
    pub micros: i64,
    /// How far that can be from the truth, either way.
    pub error: Duration,
    /// How long the latest exchange with it took.
    pub round_trip: Duration,
    /// `micros`, moved towards zero by as much as the delays of the measurement could explain. Unlike
    /// `error`, that amount does not grow with the measurement's age. If it did, an old measurement
    /// would agree with any clock.
    pub least: i64,
}

impl Offset {
    /// Whether the two clocks are sure to be more than `limit` apart.
    pub fn exceeds(self, limit: Duration) -> bool {
        Duration::from_micros(self.micros.unsigned_abs()).saturating_sub(self.error) > limit
    }
}

/// What is known of one other node's clock.
#[derive(Clone, Copy, Debug, Default)]
pub struct RemoteClock {
    echo: Option<(u64, u64)>,
    best: Option<Sample>,
    round_trip: u64,
}

/// At our steady time `taken`, the remote wall clock was within `error` of `wall`.
#[derive(Clone, Copy, Debug)]
struct Sample {
    taken: u64,
    wall: u64,
    error: u64,
}

impl Sample {
    /// What the sample says about a later time. Its error has then grown by the possible drift.
    fn at(self, steady: u64) -> Self {
        let age = steady.saturating_sub(self.taken);
        let error = self.error.saturating_add(age.div_ceil(DRIFT));
        Self { taken: steady, wall: self.wall.saturating_add(age), error }
    }

    fn contradicts(self, other: Self) -> bool {
        self.wall.abs_diff(other.wall) > self.error.saturating_add(other.error)
    }
}

impl RemoteClock {
    /// The timestamps for a message to that node. `now` must be read before it is sent.
    pub fn heartbeat(&self, now: Reading) -> Heartbeat {
        Heartbeat { sent: now, echo: self.echo }
    }

    /// Takes a heartbeat from that node. `now` must be read after it has arrived. Its echo is used
    /// only if it `is_answer` to this run, since steady time begins anew with each run.
    pub fn handle_heartbeat(&mut self, heartbeat: Heartbeat, is_answer: bool, now: Reading) {
        let (t3, t4) = (heartbeat.sent.steady, now.steady);
        self.echo = Some((t3, t4));
        let Some((t1, t2)) = heartbeat.echo.filter(|_| is_answer) else { return };

        let in_all = t4.saturating_sub(t1);
        self.round_trip = in_all.saturating_sub(t3.saturating_sub(t2));
        let new = Sample {
            taken: t4,
            wall: heartbeat.sent.wall.saturating_add(self.round_trip / 2),
            error: self.round_trip.div_ceil(2) + in_all.div_ceil(DRIFT),
        };
        // An old sample that contradicts the new one is from before the clock was set.
        let is_better = |old: &Sample| old.error < new.error && !old.contradicts(new);
        self.best = self.best.filter(|old| is_better(&old.at(t4))).or(Some(new));
    }

    /// Notes that the node has restarted. Its wall clock has most likely kept its offset.
    pub fn handle_restart(&mut self) {
        self.echo = None;
    }

    /// How that clock stands to ours, once there has been an exchange.
    pub fn offset(&self, now: Reading) -> Option<Offset> {
        let Sample { wall, error, .. } = self.best?.at(now.steady);
        let (ahead, noise) =
            (i128::from(wall) - i128::from(now.wall), i128::from(self.best?.error));
        let fit = |micros: i128| micros.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
        Some(Offset {
            micros: fit(ahead),
            least: fit(0.clamp(ahead - noise, ahead + noise)),
            error: Duration::from_micros(error),
            round_trip: Duration::from_micros(self.round_trip),
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const NOON: u64 = 1 << 50;
    const HOUR: i64 = 3_600_000_000;

    /// Our view of a node whose clock is `ahead`.
    #[derive(Default)]
    struct Link {
        ours: RemoteClock,
        ahead: i64,
        now: u64,
    }

    impl Link {
        fn here(&self) -> Reading {
            Reading { wall: NOON + self.now, steady: self.now }
        }

        fn there(&self) -> Reading {
            let wall = (NOON + self.now).saturating_add_signed(self.ahead);
            Reading { wall, steady: self.now + 777_777 }
        }

        fn exchange(&mut self, [out, held, back]: [u64; 3]) -> Offset {
            let (question, mut theirs) = (self.ours.heartbeat(self.here()), RemoteClock::default());
            self.now += out;
            theirs.handle_heartbeat(question, false, self.there());
            self.now += held;
            let answer = theirs.heartbeat(self.there());
            self.now += back;
            self.ours.handle_heartbeat(answer, true, self.here());
            self.ours.offset(self.here()).unwrap()
        }
    }

    #[test]
    fn the_time_that_the_peer_sits_on_its_answer_is_not_travel() {
        let offset = Link { ahead: HOUR, ..Link::default() }.exchange([30_000, 60_000, 10_000]);
        assert_eq!(offset.round_trip, Duration::from_millis(40));
        assert_eq!((offset.micros, offset.error), (HOUR + 10_000, Duration::from_micros(20_050)));
        assert_eq!(offset.least, HOUR - 10_050);
    }

    #[test]
    fn a_quick_exchange_outlasts_slow_ones_until_the_clock_is_set() {
        let mut link = Link::default();
        link.exchange([100, 0, 100]);
        let offset = link.exchange([90_000, 0, 100]);
        assert!(offset.error < Duration::from_micros(200) && offset.least == 0, "{offset:?}");
        link.ahead = -HOUR;
        assert_eq!(link.exchange([5_000, 0, 5_000]).micros, -HOUR);
    }

    #[test]
    fn setting_our_own_clock_shows_at_once() {
        let mut link = Link::default();
        link.exchange([100, 0, 100]);
        let set = Reading { wall: link.here().wall + HOUR as u64, ..link.here() };
        assert_eq!(link.ours.offset(set).unwrap().micros, -HOUR);
    }

    #[test]
    fn a_measurement_from_a_day_ago_does_not_side_with_a_clock_that_is_set_ahead() {
        let mut link = Link::default();
        link.exchange([100, 0, 100]);
        link.now += 24 * HOUR as u64;
        let offset = link
            .ours
            .offset(Reading { wall: link.here().wall + 30_000_000, ..link.here() })
            .unwrap();
        assert!(offset.error > Duration::from_secs(43) && offset.least < -29_999_000, "{offset:?}");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn the_truth_is_within_the_bound_whatever_the_delays(
            ahead in -HOUR..HOUR,
            delays in vec(prop::array::uniform3(0..2_000_000u64), 1..20),
        ) {
            let mut link = Link { ahead, ..Link::default() };
            for delays in delays {
                let offset = link.exchange(delays);
                prop_assert!(u128::from(offset.micros.abs_diff(ahead)) <= offset.error.as_micros());
            }
        }

        #[test]
        fn no_heartbeat_overflows(all in vec(any::<[u64; 6]>(), 1..4)) {
            let mut clock = RemoteClock::default();
            for [t1, t2, t3, t4, theirs, ours] in all {
                let (sent, now) = (Reading { wall: theirs, steady: t3 }, Reading { wall: ours, steady: t4 });
                clock.handle_heartbeat(Heartbeat { sent, echo: Some((t1, t2)) }, true, now);
                let offset = clock.offset(now).unwrap();
                prop_assert!(offset.least.unsigned_abs() <= offset.micros.unsigned_abs());
            }
        }
    }
}
