//! Clocks that disagree, and checks of the replicas' measurements of them.

use std::collections::BTreeMap;
use std::time::Duration;

use lockstep_clock::Reading;
use lockstep_replica::Replica;
use rand::{Rng, RngExt};

use super::observer::Observer;
use super::setup::Setup;
use crate::Control;

const HOUR: u64 = 3_600_000;
/// The true time at which a simulation begins: 20 January, so that dates reach into the year before.
pub(crate) const NOON: u64 = (19 * 24 + 12) * HOUR;
const SKEW: u64 = 150;
/// How far a good clock may be set either way.
const STEP: u64 = 1_500;
/// Longer than any round trip, and so larger than the error of any measurement.
const SLACK: u64 = 20_000;

pub(crate) struct Clocks {
    /// A node whose clock may be an hour out.
    bad: Option<usize>,
    /// A node whose clocks run far too slowly. Only a negative control has one.
    slow: Option<usize>,
    /// What a correct clock shows at the true noon. Only a negative control makes it differ.
    noon: u64,
    /// For each node whose clock has been set, the settings. Each is given as the time that the
    /// clock would have shown at the true noon.
    steps: BTreeMap<usize, Vec<u64>>,
}

impl Clocks {
    pub(crate) fn random(rng: &mut impl Rng, setup: &Setup, control: Option<Control>) -> Self {
        let nodes = setup.founding.nodes().len();
        let has_three = nodes >= 3 && !setup.removes_nodes;
        let bad = Some(rng.random_range(0..nodes)).filter(|_| has_three && rng.random());
        let wrong = if rng.random_ratio(3, 4) { NOON + HOUR } else { NOON - HOUR };
        let noon = if control == Some(Control::AllClocksFast) { NOON + HOUR } else { NOON };
        let slow = (control == Some(Control::SlowClock)).then_some(0);
        Self { bad, slow, noon, steps: bad.map(|at| (at, vec![wrong])).into_iter().collect() }
    }

    /// Corrects the bad clock, because a replica that is left alone has no peers to outvote it.
    pub(crate) fn correct_bad_clock(&mut self) {
        if let Some(at) = self.bad.take() {
            self.steps.entry(at).or_default().push(self.noon);
        }
    }

    /// Each setting that a node's clock has had, the present one last.
    fn settings(&self, at: usize) -> impl DoubleEndedIterator<Item = u64> {
        let steps = self.steps.get(&at).into_iter().flatten().copied();
        [self.noon + SKEW * (at as u64 % 3)].into_iter().chain(steps)
    }

    fn at_noon(&self, at: usize) -> u64 {
        self.settings(at).next_back().unwrap_or(self.noon)
    }

    pub(crate) fn reading(&self, at: usize, started: u64, now: u64) -> Reading {
        let [started, now] =
            [started, now].map(|it| if self.slow == Some(at) { it / 20 } else { it });
        let wall = Duration::from_millis(self.at_noon(at) + now);
        Reading::new(wall, Duration::from_millis(now - started))
    }

    /// Sets a node's clock to a new time.
    pub(crate) fn step(&mut self, at: usize, rng: &mut impl Rng) -> &'static str {
        let most = if self.bad == Some(at) { HOUR } else { STEP };
        let setting = self.noon - most + rng.random_range(0..=2) * most;
        self.steps.entry(at).or_default().push(setting);
        "clock steps"
    }

    /// Checks the ledger's time and the measured offsets. Tells whether the replica is correcting
    /// its own clock by more than any measuring error.
    pub(crate) fn check(
        &self,
        at: usize,
        replica: &Replica,
        now: u64,
        observer: &mut Observer,
    ) -> bool {
        let time = replica.ledger().now().millis();
        observer
            .expect(time <= NOON + now + SLACK, || format!("time ran ahead: to {time} at {at}"));
        for peer in replica.peer_statuses().filter(|_| self.slow.is_none()) {
            let Some(offset) = peer.clock else { continue };
            // The peer's earlier settings count too: a step shows only in the next measurement.
            let is_within = self.settings(peer.peer.get() as usize).any(|theirs| {
                let truth = 1000 * (theirs as i64 - self.at_noon(at) as i64);
                u128::from(offset.micros.abs_diff(truth)) <= offset.error.as_micros()
            });
            observer
                .expect(is_within, || format!("an offset is out of its bound: {peer:?} at {at}"));
        }
        replica.clock_correction().unsigned_abs() > 1000 * SLACK
    }
}
