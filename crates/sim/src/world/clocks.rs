//! Clocks that disagree, and what the replicas make of them.

use std::time::Duration;

use lockstep_clock::Reading;
use lockstep_replica::Replica;
use rand::{Rng, RngExt};

use super::membership::{Layout, Peril};
use super::{Control, World};

const HOUR: u64 = 3_600_000;
/// The true time at which a run begins.
const NOON: u64 = 12 * HOUR;
const SKEW: u64 = 150;
/// Above any round trip, which is how far a measurement can mislead.
const SLACK: u64 = 20_000;

pub(super) struct Clocks {
    /// A node whose clock is an hour out, and what it shows at noon.
    bad: Option<(usize, u64)>,
    noon: u64,
}

impl Clocks {
    pub(super) fn random(rng: &mut impl Rng, layout: &Layout, control: Option<Control>) -> Self {
        let nodes = layout.founding.members().len();
        let has_three = nodes >= 3 && matches!(layout.peril, Peril::FixedMembers | Peril::Wipes);
        let bad = (
            rng.random_range(0..nodes),
            if rng.random_ratio(3, 4) { NOON + HOUR } else { NOON - HOUR },
        );
        let noon = if control == Some(Control::AllClocksFast) { NOON + HOUR } else { NOON };
        Self { bad: (has_three && rng.random()).then_some(bad), noon }
    }

    fn at_noon(&self, at: usize) -> u64 {
        let good = self.noon + SKEW * (at as u64 % 3);
        self.bad.filter(|bad| bad.0 == at).map_or(good, |bad| bad.1)
    }
}

impl World {
    pub(super) fn reading(&self, at: usize, started: u64) -> Reading {
        let wall = Duration::from_millis(self.clocks.at_noon(at) + self.now);
        Reading::new(wall, Duration::from_millis(self.now - started))
    }

    pub(super) fn check_clocks(&mut self, at: usize, replica: &Replica) {
        let time = replica.ledger().now().millis();
        self.observer.expect(time <= NOON + self.now + SLACK, || {
            format!("time ran ahead: to {time} at {at}")
        });
        for peer in replica.peer_statuses() {
            let Some(offset) = peer.clock else { continue };
            let truth = 1000
                * (self.clocks.at_noon(peer.peer.get() as usize) as i64
                    - self.clocks.at_noon(at) as i64);
            let is_within = u128::from(offset.micros.abs_diff(truth)) <= offset.error.as_micros();
            self.observer
                .expect(is_within, || format!("an offset is out of its bound: {peer:?} at {at}"));
        }
        if replica.clock_correction().unsigned_abs() > 1000 * SLACK {
            self.count("ticks with a bad clock outvoted");
        }
    }
}
