//! What a replica does as time passes: reports, marks, checkpoints and scrubbing.

use std::time::Duration;

use lockstep_clock::Stamp;
use lockstep_order::Stance;
use lockstep_store::Position;

use crate::identity::Identity;
use crate::peer::is_wiped;
use crate::scrub::Scrub;
use crate::{CheckpointJob, Fault, Hindrance, Replica};

const SCRUB_EVERY: Duration = Duration::from_hours(24);
const SCRUB_BYTES_PER_MILLISECOND: u64 = 10 << 10;
/// How long a repair waits, with every member there and none having more, before it gives up.
const REPAIR_PATIENCE: Duration = Duration::from_secs(5);
const PROGRESS_EVERY: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Upkeep {
    pub(super) uptime: Duration,
    since_scrub: Duration,
    since_progress: Duration,
    at_last_tick: Sighting,
    /// Whether the head of the queue has stood there for a whole tick.
    pub(super) is_head_overdue: bool,
    /// The last round that was asked for at least a tick ago.
    pub(super) overdue_round: u64,
    /// Whether the log has warned that the ledger's time is ahead of the clocks.
    pub(super) is_time_ahead: bool,
    is_checkpointing: bool,
    scrub: Scrub,
    /// During a repair: how many batches the peers had reported, added up.
    peers_held: u64,
    hopeless_for: Duration,
}

impl Upkeep {
    pub(super) fn new(scrub: Scrub) -> Self {
        Self { scrub, ..Self::default() }
    }
}

#[derive(Default)]
struct Sighting {
    head: Option<Stamp>,
    round: u64,
    log_end: Position,
}

impl Replica {
    /// Lets one [`Settings::tick`](crate::Settings::tick) pass.
    pub fn handle_tick(&mut self) -> Result<(), Fault> {
        self.log.check_in_place()?;
        Identity::check_in_place(&*self.disk)?;
        let head = self.head();
        let tick = self.settings.tick();
        let now = Sighting { head, round: self.round, log_end: self.log.end() };
        let before = std::mem::replace(&mut self.upkeep.at_last_tick, now);
        self.upkeep.is_head_overdue = head.is_some() && head == before.head;
        self.upkeep.overdue_round = before.round;
        self.is_stalled = self.upkeep.is_head_overdue;

        self.watch_progress();
        self.watch_peers();
        self.watch_clocks();
        self.tick_change();
        self.log_progress();
        self.owe_reports();
        self.with_offers(|fetcher, held, offers| fetcher.handle_tick(tick, held, offers));

        // Marks ride along with batches. Once those stop coming, the last needs a write of its own.
        let is_quiet = self.log.end() == before.log_end;
        if is_quiet {
            self.write_last_mark()?;
        }
        self.judge_repair(is_quiet)?;
        self.upkeep.uptime += tick;
        self.upkeep.since_scrub += tick;
        if self.upkeep.since_scrub >= SCRUB_EVERY && self.upkeep.scrub.is_done() {
            self.upkeep.since_scrub = Duration::ZERO;
            self.upkeep.scrub = Scrub::new(&self.disk, &self.identity, &self.log)?;
        }
        self.upkeep.scrub.go_on(SCRUB_BYTES_PER_MILLISECOND * tick.as_millis() as u64)?;
        Ok(())
    }

    /// A checkpoint that is due. Run it, then call [`handle_checkpointed`](Self::handle_checkpointed).
    pub fn poll_checkpoint(&mut self) -> Option<CheckpointJob> {
        let is_due = self.state.is_checkpoint_due();
        (is_due && !self.upkeep.is_checkpointing).then(|| self.begin_checkpoint())
    }

    /// Notes that the last [`CheckpointJob`] has succeeded.
    pub fn handle_checkpointed(&mut self) {
        self.upkeep.is_checkpointing = false;
        self.state.books.history.forget_written();
    }

    /// Stops cleanly, recording where the log ends. No [`CheckpointJob`] may be under way.
    pub fn close(mut self) -> Result<(), Fault> {
        self.write_last_mark()?;
        self.begin_checkpoint().run()
    }

    /// A sole member writes a mark by itself only if that counts all its batches. So each of its
    /// frames shows what came before, which lets it [repair old damage](Self::vouches_for_itself).
    fn write_last_mark(&mut self) -> Result<(), Fault> {
        let would_omit = self.head().is_some() && self.charter().members().iter().eq([&self.me()]);
        if self.marked < self.state.books.totals.batches && !would_omit {
            self.write()?;
        }
        Ok(())
    }

    fn begin_checkpoint(&mut self) -> CheckpointJob {
        self.upkeep.is_checkpointing = true;
        CheckpointJob::new(
            self.disk.clone(),
            self.identity.node,
            &mut self.state,
            self.log.last_frame()..self.log.end(),
        )
    }

    fn log_progress(&mut self) {
        let Some(news @ (Hindrance::CatchingUp { .. } | Hindrance::Unjoined)) = self.hindrance()
        else {
            return self.upkeep.since_progress = Duration::ZERO;
        };
        let (before, name) = (self.upkeep.since_progress, &self.settings.me.name);
        self.upkeep.since_progress += self.settings.tick();
        match news {
            _ if self.upkeep.since_progress < PROGRESS_EVERY => {}
            Hindrance::Unjoined if before >= PROGRESS_EVERY => {}
            Hindrance::Unjoined => tracing::warn!("{name} is waiting to join: {news}"),
            _ => {
                self.upkeep.since_progress = Duration::ZERO;
                tracing::info!("{name} is not a member yet: {news}");
            }
        }
    }

    fn judge_repair(&mut self, is_quiet: bool) -> Result<(), Fault> {
        let Some(refill) = &self.refill else {
            return Ok(());
        };
        // A peer that is being repaired itself may come to have more.
        let (mut none_has_more, mut peers_held) = (true, 0u64);
        for (id, peer) in self.others() {
            let held =
                peer.fresh_report(&self.settings).map(|report| report.standing.held.counts());
            none_has_more &= held
                .map_or(!self.charter().members().contains(&id), |held| self.held().covers(held));
            peers_held = peers_held.saturating_add(held.map_or(0, |held| held.total()));
        }
        let is_alone = self.stance() != Stance::Following && self.fellows().all(is_wiped);
        let is_stuck = !self.is_whole() || (is_alone && !self.vouches_for_itself());
        let is_still =
            is_quiet && std::mem::replace(&mut self.upkeep.peers_held, peers_held) == peers_held;
        let is_hopeless = is_still && none_has_more && is_stuck && !refill.has_more;
        let so_far = self.upkeep.hopeless_for + self.settings.tick();
        self.upkeep.hopeless_for = if is_hopeless { so_far } else { Duration::ZERO };
        if self.upkeep.hopeless_for > REPAIR_PATIENCE {
            return Err(Fault::BeyondRepair { damage: refill.damage.clone() });
        }
        Ok(())
    }
}
