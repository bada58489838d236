//! Clocks that disagree, and what the replicas make of them.

use std::collections::BTreeMap;
use std::time::Duration;

use lockstep_clock::Reading;
use lockstep_replica::Replica;
use rand::{Rng, RngExt};

use super::membership::Layout;
use super::{Control, World};

const HOUR: u64 = 3_600_000;
/// The true time at which a run begins.
const NOON: u64 = 12 * HOUR;
const SKEW: u64 = 150;
/// How far a good clock may be set either way.
const STEP: u64 = 1_500;
/// Above any round trip, which is how far a measurement can mislead.
const SLACK: u64 = 20_000;

pub(super) struct Clocks {
    /// A node whose clock may be an hour out.
    bad: Option<usize>,
    noon: u64,
    /// For each node whose clock has been set: what it would have shown at noon, after each step.
    steps: BTreeMap<usize, Vec<u64>>,
}

impl Clocks {
    pub(super) fn random(rng: &mut impl Rng, layout: &Layout, control: Option<Control>) -> Self {
        let nodes = layout.founding.members().len();
        let has_three = nodes >= 3 && !layout.removes_nodes;
        let bad = Some(rng.random_range(0..nodes)).filter(|_| has_three && rng.random());
        let wrong = if rng.random_ratio(3, 4) { NOON + HOUR } else { NOON - HOUR };
        let noon = if control == Some(Control::AllClocksFast) { NOON + HOUR } else { NOON };
        Self { bad, noon, steps: bad.map(|at| (at, vec![wrong])).into_iter().collect() }
    }

    /// A replica that is left alone has nobody to outvote its clock.
    pub(super) fn mend_the_bad_one(&mut self) {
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
}

impl World {
    pub(super) fn reading(&self, at: usize, started: u64) -> Reading {
        let wall = Duration::from_millis(self.clocks.at_noon(at) + self.now);
        Reading::new(wall, Duration::from_millis(self.now - started))
    }

    pub(super) fn step_clock(&mut self, at: usize) -> &'static str {
        let most = if self.clocks.bad == Some(at) { HOUR } else { STEP };
        let setting = self.clocks.noon - most + self.rng.random_range(0..=2) * most;
        self.clocks.steps.entry(at).or_default().push(setting);
        "clock steps"
    }

    pub(super) fn check_clocks(&mut self, at: usize, replica: &Replica) {
        let time = replica.ledger().now().millis();
        self.observer.expect(time <= NOON + self.now + SLACK, || {
            format!("time ran ahead: to {time} at {at}")
        });
        for peer in replica.peer_statuses() {
            let Some(offset) = peer.clock else { continue };
            // It cannot know of a step before it has measured again.
            let is_within = self.clocks.settings(peer.peer.get() as usize).any(|theirs| {
                let truth = 1000 * (theirs as i64 - self.clocks.at_noon(at) as i64);
                u128::from(offset.micros.abs_diff(truth)) <= offset.error.as_micros()
            });
            self.observer
                .expect(is_within, || format!("an offset is out of its bound: {peer:?} at {at}"));
        }
        if replica.clock_correction().unsigned_abs() > 1000 * SLACK {
            self.count("ticks with a bad clock outvoted");
        }
    }
}
