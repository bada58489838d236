//! Wall time, and the holds and leases that it ends.
//!
//! A batch is dated by the median of the clocks that its origin has measured, and by the earlier of
//! the middle two if their number is even. So one clock that is ahead never moves the ledger on.

use std::time::Duration;

use lockstep_clock::{Offset, Reading};
use lockstep_ledger::Time;

use crate::{Detail, Fault, Replica, Ticket};

const EXPIRIES_AT_ONCE: usize = 1024;
/// It takes this many clocks to outvote one.
const QUORUM: usize = 3;

impl Replica {
    /// Takes a reading of the clocks, made after the turn's inputs have arrived.
    pub fn handle_time(&mut self, reading: Reading) {
        self.reading = reading;
    }

    /// How far ahead of this node's clock it takes the cluster's time to be, in microseconds.
    pub fn clock_correction(&self) -> i64 {
        // A clock that may agree with this one counts as agreeing, so a slow link adds no noise.
        let mut all: Vec<_> = self.offsets().map(|offset| offset.least).chain([0]).collect();
        all.sort_unstable();
        all[(all.len() - 1) / 2]
    }

    /// How far the ledger's time is ahead of the cluster's clocks, if that is worth a warning.
    pub fn time_ahead(&self) -> Duration {
        let lead = self.ledger().now().millis().saturating_sub(self.clock_time().millis());
        let lead = Duration::from_millis(lead);
        if lead > self.settings.skew_warning { lead } else { Duration::ZERO }
    }

    fn clock_time(&self) -> Time {
        Time::default().after(self.reading.wall_plus(self.clock_correction()))
    }

    /// Whether it has measured enough clocks to date a batch. Two that disagree will do only once
    /// a third has had time to answer.
    pub(super) fn knows_the_time(&self) -> bool {
        let is_settled = || {
            self.upkeep.uptime >= self.settings.patience()
                || !self.offsets().any(|offset| offset.exceeds(self.settings.skew_warning))
        };
        match self.offsets().count() {
            _ if self.charter().voters().count() < QUORUM => true,
            0 => false,
            1 => is_settled(),
            _ => true,
        }
    }

    fn offsets(&self) -> impl Iterator<Item = Offset> {
        self.others().filter_map(|(_, peer)| peer.clock.offset(self.reading))
    }

    /// Moves this replica's time on, and submits the expiries that are then due. Every member does
    /// this. They use the same ids, so each expiry gets one entry.
    pub(super) fn keep_time(&mut self) -> Result<(), Fault> {
        if !self.state.orderer.is_running() {
            return Ok(());
        }
        if !self.change.drift.is_begun() && self.are_fellows_running() {
            self.change.drift.begin(self.reading);
        }
        let drifted = self.change.drift.advance(self.ledger().now(), self.reading);
        let time = self.clock_time().max(drifted);
        if self.is_expiring {
            // A lapse that was dated before its lease's end would be rejected, and use up its id.
            self.now = self.now.max(time);
            return Ok(());
        }
        self.now = time;
        let due: Vec<_> = self.ledger().expiries(time).take(EXPIRIES_AT_ONCE).collect();
        self.is_expiring = !due.is_empty();
        if self.is_expiring { self.submit(Ticket::OWN, due, Detail::Brief) } else { Ok(()) }
    }

    /// Logs each clock as it passes the threshold, and as it comes well back.
    pub(super) fn watch_clocks(&mut self) {
        let lead = self.time_ahead();
        match (std::mem::replace(&mut self.upkeep.is_time_ahead, !lead.is_zero()), lead.is_zero()) {
            (false, false) => tracing::warn!(
                "the ledger's time is {lead:.0?} ahead of the clocks, so entries are dated too late \
                 until they catch up; check the clocks"
            ),
            (true, true) => tracing::info!("the clocks have caught up with the ledger's time"),
            _ => {}
        }
        let limit = self.settings.skew_warning;
        for (&id, peer) in &mut self.peers {
            let Some(offset) = peer.clock.offset(self.reading) else { continue };
            let is_skewed = offset.exceeds(if peer.is_skewed { limit / 2 } else { limit });
            if std::mem::replace(&mut peer.is_skewed, is_skewed) == is_skewed {
                continue;
            }
            let name = self.identity.charter.name(id);
            let span = Duration::from_millis(offset.micros.unsigned_abs() / 1000);
            let side = if offset.micros > 0 { "ahead of" } else { "behind" };
            match is_skewed {
                true => tracing::warn!("{name}'s clock is {span:?} {side} this one; check both"),
                false => tracing::info!("{name}'s clock agrees with this one again"),
            }
        }
    }
}
