//! What a replica does as time passes: reports, marks, checkpoints and scrubbing.

use lockstep_clock::Stamp;
use lockstep_store::Position;

use crate::scrub::Scrub;
use crate::{CheckpointJob, Fault, Replica};

const SCRUB_EVERY_TICKS: u64 = 24 * 60 * 60 * 10;
const SCRUB_BYTES_PER_TICK: u64 = 1 << 20;
/// How long a repair waits, with every peer there and none having more, before it gives up.
const REPAIR_PATIENCE_TICKS: u32 = 50;

#[derive(Default)]
pub(super) struct Upkeep {
    ticks: u64,
    at_last_tick: Sighting,
    /// Whether the head of the queue has stood there for a whole tick.
    pub(super) is_head_overdue: bool,
    /// The last round that was asked for at least a tick ago.
    pub(super) overdue_round: u64,
    is_checkpointing: bool,
    scrub: Scrub,
    hopeless_ticks: u32,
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
    /// How many batches the peers had reported, added up.
    peers_held: u64,
}

impl Replica {
    /// Lets about a tenth of a second pass.
    pub fn handle_tick(&mut self) -> Result<(), Fault> {
        let head = self.state.orderer.queue().next().map(|head| head.stamp());
        let peers_held =
            self.peers.values().fold(0, |sum, peer| peer.held.total().saturating_add(sum));
        let now = Sighting { head, round: self.round, log_end: self.log.end(), peers_held };
        let before = std::mem::replace(&mut self.upkeep.at_last_tick, now);
        self.upkeep.is_head_overdue = head.is_some() && head == before.head;
        self.upkeep.overdue_round = before.round;
        self.is_stalled = self.upkeep.is_head_overdue;

        for peer in self.peers.values_mut() {
            peer.silent_ticks = peer.silent_ticks.saturating_add(1);
        }
        self.owe_reports();
        self.fetcher.handle_tick(self.state.orderer.received().counts(), &self.peers);

        // Marks ride along with batches. Once those stop coming, the last needs a write of its own.
        let is_quiet = self.log.end() == before.log_end;
        if is_quiet && self.marked < self.state.books.totals.batches {
            self.write()?;
        }
        self.judge_repair(is_quiet && peers_held == before.peers_held)?;
        self.upkeep.ticks += 1;
        if self.upkeep.ticks.is_multiple_of(SCRUB_EVERY_TICKS) && self.upkeep.scrub.is_done() {
            self.upkeep.scrub = Scrub::new(&self.disk, &self.identity, &self.log)?;
        }
        self.upkeep.scrub.go_on(SCRUB_BYTES_PER_TICK)?;
        Ok(())
    }

    /// A checkpoint that is due. Run it, then call [`handle_checkpointed`](Self::handle_checkpointed).
    pub fn poll_checkpoint(&mut self) -> Option<CheckpointJob> {
        let is_due = CheckpointJob::is_due(&self.state, self.settings.checkpoint_every, 1);
        (is_due && !self.upkeep.is_checkpointing).then(|| self.begin_checkpoint())
    }

    /// Notes that the last [`CheckpointJob`] has succeeded.
    pub fn handle_checkpointed(&mut self) {
        self.upkeep.is_checkpointing = false;
        self.state.books.history.forget_written();
    }

    /// Stops cleanly, recording where the log ends. No [`CheckpointJob`] may be under way.
    pub fn close(mut self) -> Result<(), Fault> {
        if self.marked < self.state.books.totals.batches {
            self.write()?;
        }
        self.begin_checkpoint().run()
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

    /// History waits in memory for a checkpoint, so applying may not run far ahead of one.
    pub(super) fn must_await_checkpoint(&self) -> bool {
        CheckpointJob::is_due(&self.state, self.settings.checkpoint_every, 2)
    }

    fn judge_repair(&mut self, is_quiet: bool) -> Result<(), Fault> {
        let Some(refill) = &self.refill else {
            return Ok(());
        };
        let received = self.state.orderer.received().counts();
        let none_has_more =
            self.peers.values().all(|peer| peer.is_present() && received.covers(&peer.held));
        let is_hopeless = is_quiet
            && none_has_more
            && !refill.has_more
            && !refill.is_done(received, &self.settings);
        self.upkeep.hopeless_ticks = if is_hopeless { self.upkeep.hopeless_ticks + 1 } else { 0 };
        if self.upkeep.hopeless_ticks > REPAIR_PATIENCE_TICKS {
            return Err(Fault::BeyondRepair { damage: refill.damage.clone() });
        }
        Ok(())
    }
}
