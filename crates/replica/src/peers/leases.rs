//! Read leases, which let a member know without asking that no later epoch has begun.
//!
//! A running member that answers another's report promises to propose no epoch for the length of a lease,
//! unless that other member has frozen. Only members propose. So while a running member has a lease from
//! every other, its epoch lasts, and it has every batch that is applied anywhere.
//!
//! The holder counts from when it sent its report, and the giver from when that arrived. So this relies on the
//! rate of the clocks, and not on what time they show.

use std::collections::BTreeMap;
use std::time::Duration;

use lockstep_clock::{Reading, ReplicaId};
use lockstep_order::Stance;

use crate::RunId;
use crate::format::message::Report;

/// The holder gives a lease up one part in this many early, so its clock may be that much slower than the giver's.
const MARGIN: u32 = 10;

#[derive(Default)]
pub(super) struct Leases {
    now: Reading,
    /// When the lease from each member began.
    held: BTreeMap<ReplicaId, Reading>,
    given: BTreeMap<ReplicaId, Given>,
    /// The last moment at which a lease may have been given that is not in `given`. The default is before the
    /// first reading of this run.
    last_unknown: Option<Reading>,
}

/// The last lease that one member has been given.
struct Given {
    run: RunId,
    /// When the holder sent its report, by its own clocks.
    asked: Reading,
    /// When that arrived, by this node's.
    arrived: Reading,
}

impl Leases {
    pub(super) fn begin_epoch(&mut self) {
        self.held.clear();
        self.given.clear();
    }

    /// Acts as a run that has just started: it holds no lease, and may have given any.
    pub(super) fn start_afresh(&mut self) {
        self.begin_epoch();
        self.last_unknown = Some(self.now);
    }

    /// Takes a report of this epoch from `run` of a peer. `is_answer` says that it is meant for this run.
    pub(super) fn handle_report(
        &mut self,
        (from, run): (ReplicaId, RunId),
        (report, is_answer): (&Report, bool),
        own_stance: Stance,
    ) {
        // An earlier run may still be alive somewhere, and never hear of a freeze.
        if let Some((_, earlier)) = self.given.extract_if(from..=from, |_, it| it.run != run).next()
        {
            self.last_unknown = Some(later(self.last_unknown, earlier.arrived));
        }
        match (own_stance, report.status.stance) {
            (_, Stance::Frozen) => _ = self.given.remove(&from),
            (Stance::Running, Stance::Running) => {
                self.given
                    .insert(from, Given { run, asked: report.heartbeat.sent(), arrived: self.now });
                let is_sound = |began: &Reading| is_answer && began.since(self.now).is_zero();
                if let Some(began) = report.addition.lease_from.filter(is_sound) {
                    self.held.insert(from, later(self.held.get(&from).copied(), began));
                }
            }
            _ => {}
        }
    }

    /// What a running member's report to `run` of a peer says of its lease.
    pub(super) fn lease_for(&self, peer: ReplicaId, run: Option<RunId>) -> Option<Reading> {
        self.given.get(&peer).filter(|given| Some(given.run) == run).map(|given| given.asked)
    }

    /// Takes a reading that is `gap` after the last one. After a gap as long as a lease, this machine may have
    /// been resumed from a snapshot of its memory, and have forgotten leases that it gave.
    pub(super) fn handle_time(
        &mut self,
        (now, gap): (Reading, Duration),
        length: Option<Duration>,
        stance: Stance,
    ) {
        let is_long = length.is_some_and(|length| gap >= usable(length));
        self.now = now;
        if self.last_unknown.is_none() || (is_long && stance != Stance::Frozen) {
            self.start_afresh();
        }
    }

    /// Whether the lease from a member still lasts, if leases have this `length`.
    pub(super) fn holds(&self, from: ReplicaId, length: Duration) -> bool {
        self.held.get(&from).is_some_and(|&began| self.now.since(began) < usable(length))
    }

    /// Whether a lease that this node may have given still lasts.
    pub(super) fn is_bound(&self, length: Duration) -> bool {
        let given = self.given.values().map(|given| given.arrived);
        given
            .chain([self.last_unknown.unwrap_or(self.now)])
            .any(|began| self.now.since(began) < length)
    }
}

fn usable(length: Duration) -> Duration {
    length - length / MARGIN
}

fn later(one: Option<Reading>, other: Reading) -> Reading {
    one.filter(|&one| other.since(one).is_zero()).unwrap_or(other)
}
