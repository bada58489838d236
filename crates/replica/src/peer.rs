use std::time::Duration;

use lockstep_clock::{RemoteClock, ReplicaId, Vector};
use lockstep_order::{Epoch, Stance};

use crate::contact::Contact;
use crate::message::Report;
use crate::record::Mark;
use crate::{NodeId, RunId, Settings};

/// What a replica knows of another node.
#[derive(Debug, Default)]
pub(crate) struct Peer {
    /// Its data directory and its run, once it has linked.
    pub(crate) link: Option<(NodeId, RunId)>,
    /// Its latest report in this epoch.
    pub(crate) report: Option<Report>,
    /// The epoch, index and mark of its latest report, whichever epoch that was of.
    pub(crate) last_seen: Option<(Epoch, u64, Mark)>,
    /// Its latest round, if it has reported over this link.
    pub(crate) round: Option<u64>,
    /// This replica's latest round that it has answered while running in this epoch.
    pub(crate) answered: u64,
    /// The same, running or not.
    pub(crate) heard: u64,
    /// Whether it has answered this run at all.
    pub(crate) has_answered: bool,
    pub(crate) is_owed_report: bool,
    pub(crate) is_owed_charter: bool,

    /// For how long it has said nothing, and for how long it has said that it is behind.
    pub(crate) silent_for: Duration,
    pub(crate) behind_for: Duration,
    /// While this replica waits for it: in which stance, how far it has come, and for how long it
    /// has come no further.
    pub(crate) work_done: Option<(Stance, u64)>,
    pub(crate) stalled_for: Duration,
    /// For how long this replica has known it as a member.
    pub(crate) tenure: Duration,
    pub(crate) probation: Probation,

    pub(crate) clock: RemoteClock,
    pub(crate) is_skewed: bool,
}

/// How a follower keeps up. It runs laps, each to what this replica had when the lap began.
#[derive(Debug, Default)]
pub(crate) struct Probation {
    target: Option<Vector>,
    lap: Duration,
    /// The length of its unbroken series of quick laps.
    pub(crate) served: Duration,
}

impl Probation {
    /// `held` is what the follower holds, if it is fit and hears every member.
    pub(crate) fn handle_tick(
        &mut self,
        settings: &Settings,
        held: Option<&Vector>,
        next: &Vector,
    ) {
        self.lap += settings.tick();
        let is_quick = self.lap <= settings.patience() + 2 * settings.tick();
        let has_arrived =
            held.zip(self.target.as_ref()).is_some_and(|(held, target)| held.covers(target));
        if has_arrived || !is_quick || self.target.is_none() {
            let served = if has_arrived { self.served + self.lap } else { Duration::ZERO };
            *self = Self { target: Some(next.clone()), lap: Duration::ZERO, served };
        }
    }
}

impl Peer {
    /// Forgets all that is true of one epoch only.
    pub(crate) fn begin_epoch(&mut self) {
        (self.report, self.answered, self.heard, self.is_owed_report) = (None, 0, 0, true);
        (self.work_done, self.stalled_for) = (None, Duration::ZERO);
        self.probation = Probation::default();
    }

    pub(crate) fn node(&self) -> Option<NodeId> {
        Some(self.link?.0)
    }

    pub(crate) fn run(&self) -> Option<RunId> {
        Some(self.link?.1)
    }

    pub(crate) fn stance(&self) -> Option<Stance> {
        Some(self.report.as_ref()?.standing.stance)
    }

    /// Whether it takes no part in the epoch.
    pub(crate) fn is_following(&self) -> bool {
        self.stance() == Some(Stance::Following)
    }

    pub(crate) fn is_leaving(&self) -> bool {
        self.report.as_ref().is_some_and(|report| report.is_leaving)
    }

    pub(crate) fn is_heard(&self, settings: &Settings) -> bool {
        self.silent_for <= settings.patience() * 3 / 5
    }

    pub(crate) fn contact(&self, settings: &Settings) -> Contact {
        if self.silent_for > settings.limit() {
            Contact::Lost
        } else if self.report.is_none() || !self.is_heard(settings) {
            Contact::Shaky
        } else {
            Contact::Good
        }
    }

    /// It may take one `limit` to find that the real cause is a third member's silence.
    pub(crate) fn is_stalled(&self, settings: &Settings) -> bool {
        self.stalled_for > 2 * settings.limit()
    }

    /// Its report, unless it has since fallen silent.
    pub(crate) fn fresh_report(&self, settings: &Settings) -> Option<&Report> {
        self.report.as_ref().filter(|_| self.silent_for <= settings.patience())
    }
}

/// A member that takes no part in its epoch is on a new disk.
pub(crate) fn is_wiped((_, member): (ReplicaId, &Peer)) -> bool {
    member.is_following()
}
