//! The time by which this replica dates its batches, and ends holds and leases.
//!
//! The *cluster's time* is the median of the clocks that the replica has measured, and the earlier of
//! the middle two if their number is even. So one clock that is ahead never moves the ledger on.

mod drift;
mod zone;

use std::time::Duration;

use lockstep_clock::{Offset, Reading};
use lockstep_ledger::{Date, Ledger, Time, Update};
use lockstep_store::Error;

use self::drift::Drift;
use self::zone::Zone;
pub use self::zone::is_known_zone;
use crate::Settings;
use crate::books::Books;
use crate::peers::Peers;
use crate::settings::Timing;

const EXPIRIES_AT_ONCE: usize = 1024;
/// It takes this many clocks to outvote one.
const QUORUM: usize = 3;

#[derive(Default)]
pub(crate) struct Timekeeper {
    reading: Reading,
    /// The sum of the ticks of this run.
    uptime: Duration,
    /// The uptime at which the clocks last jumped, unless a peer has been heard from well after that.
    jumped_at: Option<Duration>,
    /// The date for the next batch.
    date: Time,
    drift: Drift,
    zone: Zone,
    /// Whether expiries that this replica has submitted are unanswered.
    is_expiring: bool,
    /// Whether the log has warned that the ledger's time is ahead of the clocks.
    has_warned: bool,
}

impl Timekeeper {
    /// Takes a reading, and tells how far it is from the last one, by the clock that has moved more.
    pub(crate) fn handle_reading(&mut self, reading: Reading, timing: Timing) -> Duration {
        let before = std::mem::replace(&mut self.reading, reading);
        let gap = reading.since(before).max(reading.wall_plus(0).abs_diff(before.wall_plus(0)));
        if gap > timing.few_ticks() && before != Reading::default() {
            self.jumped_at = Some(self.uptime);
        }
        gap
    }

    /// Notes that a link works. Once all that had arrived before a jump has been read, that shows that
    /// the jump was no resume.
    pub(crate) fn handle_heard(&mut self, timing: Timing) {
        self.jumped_at.take_if(|&mut then| self.uptime > then + timing.few_ticks());
    }

    /// Whether the clocks suggest that this machine was resumed from a snapshot of its memory. Its
    /// clock has then jumped to the present, or else it disagrees with the peers' clocks.
    pub(crate) fn suggests_resume(&self, peers: &Peers, settings: &Settings) -> bool {
        self.jumped_at.is_some() || self.offsets(peers).any(|it| it.exceeds(settings.skew_warning))
    }

    pub(crate) fn handle_tick(&mut self, tick: Duration) {
        self.uptime += tick;
    }

    pub(crate) fn begin_epoch(&mut self) {
        self.drift = Drift::default();
    }

    pub(crate) fn reading(&self) -> Reading {
        self.reading
    }

    pub(crate) fn uptime(&self) -> Duration {
        self.uptime
    }

    pub(crate) fn date(&self) -> Time {
        self.date
    }

    /// Notes the ledger's time zone, which a batch may have changed.
    pub(crate) fn follow_zone(&mut self, ledger: &Ledger) {
        self.zone.follow(ledger.calendar().zone());
    }

    /// The day of the next batch in the ledger's time zone, if that has been set.
    pub(crate) fn day(&self) -> Option<Date> {
        self.zone.day(self.date)
    }

    /// The day in the ledger's time zone, even at a replica that stamps no batches just now.
    pub(crate) fn today(&self, ledger: &Ledger, peers: &Peers) -> Date {
        let time = self.cluster_time(peers).max(ledger.now());
        self.zone.day(time).unwrap_or_else(|| Date::in_utc(time))
    }

    /// How far the cluster's time is ahead of this node's clock, in microseconds.
    pub(crate) fn correction(&self, peers: &Peers) -> i64 {
        // A clock that may agree with this one counts as agreeing, so a slow link adds no noise.
        let mut all: Vec<_> = self.offsets(peers).map(|offset| offset.least).chain([0]).collect();
        all.sort_unstable();
        all[(all.len() - 1) / 2]
    }

    /// How far the ledger's time is ahead of the cluster's time, or zero if that is within `limit`.
    pub(crate) fn ledger_lead(&self, ledger: &Ledger, peers: &Peers, limit: Duration) -> Duration {
        let lead = ledger.now().millis().saturating_sub(self.cluster_time(peers).millis());
        Some(Duration::from_millis(lead)).filter(|&lead| lead > limit).unwrap_or_default()
    }

    /// Logs when the ledger's time gets ahead, and when the clocks have caught up with it.
    pub(crate) fn watch_lead(&mut self, lead: Duration) {
        match (std::mem::replace(&mut self.has_warned, !lead.is_zero()), lead.is_zero()) {
            (false, false) => tracing::warn!(
                "the ledger's time is {lead:.0?} ahead of the clocks, so entries are dated too late \
                 until they catch up; check the clocks"
            ),
            (true, true) => tracing::info!("the clocks have caught up with the ledger's time"),
            _ => {}
        }
    }

    /// Whether this replica has measured enough clocks to date a batch. If it has only its own and
    /// one other, and they disagree, it first gives a third node time to answer.
    pub(crate) fn knows_the_time(&self, peers: &Peers, settings: &Settings) -> bool {
        let has_waited_or_agrees = || {
            self.uptime >= settings.patience()
                || !self.offsets(peers).any(|offset| offset.exceeds(settings.skew_warning))
        };
        match self.offsets(peers).count() {
            _ if peers.charter().voters().count() < QUORUM => true,
            0 => false,
            1 => has_waited_or_agrees(),
            _ => true,
        }
    }

    /// Moves the date on, and gives the expiries that are then due, for the replica to submit. Every
    /// running member does this. They use the same ids, so each expiry gets one entry.
    pub(crate) fn poll_expiries(
        &mut self,
        books: &mut Books,
        peers: &Peers,
    ) -> Result<Vec<Update>, Error> {
        if !self.drift.is_begun() && peers.are_members_running() {
            self.drift.begin(self.reading);
        }
        let time =
            self.cluster_time(peers).max(self.drift.advance(books.ledger().now(), self.reading));
        if self.is_expiring {
            // The date may not go back now. A lapse that was dated before its lease's end would be
            // rejected, and would use up its id.
            self.date = self.date.max(time);
            return Ok(Vec::new());
        }
        self.date = time;
        let due = books.poll_expiries(time, EXPIRIES_AT_ONCE)?;
        self.is_expiring = !due.is_empty();
        Ok(due)
    }

    pub(crate) fn handle_expiries_answered(&mut self) {
        self.is_expiring = false;
    }

    fn cluster_time(&self, peers: &Peers) -> Time {
        Time::default().after(self.reading.wall_plus(self.correction(peers)))
    }

    fn offsets(&self, peers: &Peers) -> impl Iterator<Item = Offset> {
        peers.others().filter_map(|(_, peer)| peer.clock_offset(self.reading))
    }
}
