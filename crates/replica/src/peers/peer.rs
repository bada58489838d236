//! What a replica knows of one peer.

use std::time::Duration;

use lockstep_clock::{Offset, Reading, RemoteClock, Vector};
use lockstep_order::{Epoch, Stance};

use crate::format::message::{Contact, Report};
use crate::format::record::Mark;
use crate::settings::Timing;
use crate::{NodeId, RunId, Version};

#[derive(Debug, Default)]
pub(crate) struct Peer {
    pub(super) timing: Timing,
    /// Its data directory and its run, once it has linked.
    pub(super) link: Option<(NodeId, RunId)>,
    /// The newest version that its release knows.
    pub(super) newest_version: Version,
    /// Its latest report in this epoch.
    pub(super) report: Option<Report>,
    /// The epoch, index and mark of its latest report, whichever epoch that was of.
    pub(super) last_seen: Option<(Epoch, u64, Mark)>,
    /// Its latest round, if it has reported over this link.
    pub(super) round: Option<u64>,
    pub(super) answers: Answers,
    pub(super) is_owed_report: bool,
    pub(super) is_owed_charter: bool,
    pub(super) conduct: Conduct,
    pub(super) progress: Progress,
    pub(super) probation: Probation,
    pub(super) clock: RemoteClock,
    pub(super) is_skewed: bool,
}

/// Which of this replica's rounds a peer has answered.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Answers {
    /// Whether it has answered this run at all.
    pub(crate) any: bool,
    /// The latest round that it has answered in this epoch.
    pub(crate) latest: u64,
    /// The latest round that it has answered while it was running in this epoch.
    pub(crate) latest_running: u64,
}

/// How a peer has behaved. This outlasts its restarts, so that it cannot stay a member by restarting.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Conduct {
    /// For how long it has said nothing.
    pub(crate) silent_for: Duration,
    /// For how long it has said that it is behind.
    pub(crate) behind_for: Duration,
    /// For how long this replica has known it as a member.
    pub(crate) member_for: Duration,
}

/// How a member gets on while this replica waits for it.
#[derive(Debug, Default)]
pub(super) struct Progress {
    /// This replica's stance, and how much work the member had done, when either last changed.
    pub(super) last: Option<(Stance, u64)>,
    pub(super) stalled_for: Duration,
}

/// How well a follower keeps up. It is measured in laps. In each lap the follower has to store all
/// that this replica had when the lap began.
#[derive(Debug, Default)]
pub(super) struct Probation {
    target: Option<Vector>,
    lap: Duration,
    /// The length of its unbroken series of quick laps.
    served: Duration,
}

impl Probation {
    /// `stored` is what the follower has stored, if it is fit and hears every member. `next` is the
    /// target for a lap that begins now.
    pub(super) fn handle_tick(&mut self, timing: Timing, stored: Option<&Vector>, next: &Vector) {
        self.lap += timing.tick;
        let is_quick = self.lap <= timing.patience + 2 * timing.tick;
        let has_arrived =
            stored.zip(self.target.as_ref()).is_some_and(|(stored, target)| stored.covers(target));
        if has_arrived || !is_quick || self.target.is_none() {
            let served = if has_arrived { self.served + self.lap } else { Duration::ZERO };
            *self = Self { target: Some(next.clone()), lap: Duration::ZERO, served };
        }
    }
}

impl Peer {
    /// Forgets all that is true of one epoch only.
    pub(super) fn begin_epoch(&mut self) {
        (self.report, self.is_owed_report) = (None, true);
        self.answers = Answers { any: self.answers.any, ..Answers::default() };
        (self.progress, self.probation) = Default::default();
    }

    /// Forgets all that is true of one of its runs only.
    pub(super) fn begin_run(&mut self, node: NodeId, run: RunId) {
        let Self { timing, conduct, clock, is_skewed, .. } = *self;
        *self =
            Self { link: Some((node, run)), timing, conduct, clock, is_skewed, ..Self::default() };
        self.clock.handle_restart();
    }

    /// Forgets how far its counters had come. If it was resumed, it uses their values again.
    pub(super) fn allow_for_resume(&mut self) {
        self.round = None;
        self.report.iter_mut().for_each(|report| report.serial = 0);
        self.clock.handle_restart();
    }

    /// Forgets what it has told this node, as a restart of this node would.
    pub(super) fn forget_answers(&mut self) {
        self.begin_epoch();
        self.allow_for_resume();
        self.answers = Answers::default();
    }

    pub(crate) fn newest_version(&self) -> Version {
        self.newest_version
    }

    pub(crate) fn node(&self) -> Option<NodeId> {
        Some(self.link?.0)
    }

    pub(crate) fn run(&self) -> Option<RunId> {
        Some(self.link?.1)
    }

    /// Its latest report in this epoch.
    pub(crate) fn report(&self) -> Option<&Report> {
        self.report.as_ref()
    }

    /// Its latest report in this epoch, unless it has since fallen silent.
    pub(crate) fn fresh_report(&self) -> Option<&Report> {
        self.report().filter(|_| !self.is_silent())
    }

    pub(crate) fn last_seen(&self) -> Option<&(Epoch, u64, Mark)> {
        self.last_seen.as_ref()
    }

    pub(crate) fn answers(&self) -> Answers {
        self.answers
    }

    pub(crate) fn conduct(&self) -> Conduct {
        self.conduct
    }

    /// For how long it has kept up as a follower.
    pub(crate) fn probation_served(&self) -> Duration {
        self.probation.served
    }

    pub(crate) fn clock_offset(&self, now: Reading) -> Option<Offset> {
        self.clock.offset(now)
    }

    pub(crate) fn is_skewed(&self) -> bool {
        self.is_skewed
    }

    pub(crate) fn stance(&self) -> Option<Stance> {
        Some(self.report()?.status.stance)
    }

    /// Whether it takes no part in the epoch. A member does this only if it is on a new disk.
    pub(crate) fn is_following(&self) -> bool {
        self.stance() == Some(Stance::Following)
    }

    pub(crate) fn is_leaving(&self) -> bool {
        self.report().is_some_and(|report| report.is_leaving)
    }

    /// Whether it has missed at most a few reports.
    pub(crate) fn is_heard(&self) -> bool {
        self.conduct.silent_for <= self.timing.few_ticks()
    }

    /// Whether it has said nothing for longer than a healthy peer would.
    pub(crate) fn is_silent(&self) -> bool {
        self.conduct.silent_for > self.timing.patience
    }

    /// How well it is heard, whatever its progress.
    pub(super) fn contact(&self) -> Contact {
        if self.conduct.silent_for > self.timing.silence_limit {
            Contact::Lost
        } else if self.report.is_none() || !self.is_heard() {
            Contact::Shaky
        } else {
            Contact::Good
        }
    }

    /// Whether it has made no progress for too long. It gets twice the limit for silence, because it
    /// may be waiting for a third member, whose silence takes one limit to be noticed.
    pub(super) fn is_stalled(&self) -> bool {
        self.progress.stalled_for > 2 * self.timing.silence_limit
    }
}
