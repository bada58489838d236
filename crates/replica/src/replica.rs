//! The replica, and the path of an update through it. Its other sides are in the submodules.

mod conflict;
mod copies;
mod drift;
mod epochs;
mod peers;
mod pending;
mod progress;
mod reads;
mod restart;
mod start;
mod status;
mod succession;
mod time;
mod upkeep;
mod watch;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use bytes::Bytes;
use lockstep_clock::{Reading, ReplicaId, Stamp, Vector};
use lockstep_ledger::{Time, Update};
use lockstep_order::Stance;
use lockstep_store::{Disk, Log};

use self::epochs::Change;
pub use self::pending::{Pending, PendingFeed, QueuedBatch, Stage};
pub use self::reads::ReadPoint;
use self::restart::Restart;
pub use self::status::{Hindrance, PeerStatus, Role, Status};
use self::upkeep::Upkeep;
use crate::books::Judged;
use crate::catch_up::Fetcher;
use crate::finder::Finder;
use crate::gathering::{Claim, Gathering};
use crate::identity::Identity;
use crate::message::Message;
use crate::peer::Peer;
use crate::receipt::Ration;
use crate::record::{self, Record};
use crate::repair::{self, Refill};
use crate::state::State;
use crate::trace::Trace;
use crate::{
    Detail, EventKind, Fault, MAX_POSTINGS_ASKED, NodeId, Receipt, RunId, Settings, Ticket,
    TooMuchWork, recovery,
};

/// A start repairs the index and the log, and each repair may bring earlier damage to light. A
/// fault that outlasts this many is the disk's own.
const MAX_REPAIRS: u32 = 8;
/// While the cluster waits, a replica stores one more batch on each tick, up to this many.
const STALLED_BATCHES: usize = 32;
/// A step of applying ends with the batch that brings it to the work of this many updates.
const STEP_WORK: u64 = 1024;

/// One node of a cluster. A witness is one too, which is never given any history.
///
/// Drive it in turns:
///
/// 1. Give it the [time](Self::handle_time), and whatever has arrived: [`submit`](Self::submit)
///    and the `handle_*` methods. Call [`handle_tick`](Self::handle_tick) once in each
///    [`Settings::tick`].
/// 2. Call [`advance`](Self::advance), which does all that needs no write.
/// 3. Call [`commit`](Self::commit), which writes and syncs once. What arrives meanwhile makes up
///    the next turn, so a busy replica batches by itself and an idle one never waits.
///
/// After each of the last two, drain the `poll_*` methods. Begin another turn at once while
/// [`has_work`](Self::has_work). After any [`Fault`], drop the replica.
///
/// A cluster with more than one voter needs its [register](Self::poll_proposal) after every restart.
pub struct Replica {
    settings: Settings,
    disk: Arc<dyn Disk>,
    identity: Identity,
    run: RunId,
    state: State,
    log: Log,
    /// How many applied batches the log's last mark counts.
    marked: u64,

    reading: Reading,
    /// The cluster's time, which dates the batches.
    now: Time,
    /// Whether expiries that it has submitted are unanswered.
    is_expiring: bool,

    gathering: Gathering,
    /// Who waits for each of this replica's batches in the queue.
    waiting: BTreeMap<Stamp, Vec<Claim>>,
    /// Whether a whole tick has gone by in which nothing was applied or stamped.
    is_stalled: bool,

    /// Every other node that has had a seat.
    peers: BTreeMap<ReplicaId, Peer>,
    fetcher: Fetcher,
    reports_sent: u64,
    /// The last round of reports asked for, and whether a read needs another.
    round: u64,
    wants_round: bool,
    /// All that this replica can have promised in earlier runs and epochs.
    held_at_start: Vector,

    refill: Option<Refill>,
    restart: Restart,
    change: Change,
    /// Whether it is about to stop.
    wants_to_leave: bool,

    upkeep: Upkeep,
    trace: Trace,
    messages: VecDeque<(ReplicaId, Bytes)>,
    answers: VecDeque<(Ticket, Option<Vec<Receipt>>)>,
}

impl Replica {
    /// Opens the data directory, repairing what it can. `run` must be random, and so must `fresh`,
    /// which becomes the directory's identity if it is blank.
    pub fn open(
        disk: Arc<dyn Disk>,
        settings: Settings,
        run: RunId,
        fresh: NodeId,
    ) -> Result<Self, Fault> {
        let (identity, restart) = match Identity::load(&*disk, &settings)? {
            Some(identity) => (identity, Restart::new()),
            None if settings.is_restored && !settings.joins => {
                return Err(Fault::NotRestored(disk.path("")));
            }
            None => {
                let identity = Identity::create(&*disk, &settings, fresh)?;
                let restart = Restart::first_run(identity.charter.era());
                (identity, restart)
            }
        };
        let mut repairs = 0;
        let (state, log, scrub) = loop {
            match recovery::recover(&disk, &identity, &settings) {
                Ok(recovered) => break recovered,
                Err(fault) if fault.is_repairable() && repairs == MAX_REPAIRS => {
                    return Err(Fault::Recurring(fault.into()));
                }
                Err(fault) => Self::repair(&disk, &settings, fault)?,
            }
            repairs += 1;
        };
        let mut replica = Self {
            marked: state.books.totals.batches,
            reading: Reading::default(),
            now: Time::default(),
            is_expiring: false,
            gathering: Gathering::default(),
            waiting: BTreeMap::new(),
            is_stalled: false,
            peers: BTreeMap::new(),
            reports_sent: 0,
            fetcher: Fetcher::default(),
            round: 0,
            wants_round: false,
            held_at_start: Vector::default(),
            refill: Refill::load(&disk, &identity)?,
            change: Change::default(),
            wants_to_leave: false,
            upkeep: Upkeep::new(scrub),
            trace: Trace::default(),
            messages: VecDeque::new(),
            answers: VecDeque::new(),
            settings,
            disk,
            identity,
            restart,
            run,
            state,
            log,
        };
        replica.meet_peers();
        Ok(replica)
    }

    /// Prepares the directory of a replica that stopped with `fault`, so that the next
    /// [`open`](Self::open) gets past it. If it cannot, this gives the reason.
    pub fn repair(disk: &Arc<dyn Disk>, settings: &Settings, fault: Fault) -> Result<(), Fault> {
        repair::begin(disk, settings, fault)
    }

    /// Takes updates to be applied in this order, after all that were submitted here before, unless
    /// they ask for too much work. The driver bounds how much is unanswered.
    pub fn try_submit(
        &mut self,
        ticket: Ticket,
        updates: Vec<Update>,
        detail: Detail,
    ) -> Result<Result<(), TooMuchWork>, Fault> {
        match self.state.postings_asked(&self.gathering, &updates)? {
            Ok(postings) => self.gather(ticket, updates, detail, postings).map(Ok),
            Err(refusal) => Ok(Err(refusal)),
        }
    }

    /// The same as [`try_submit`](Self::try_submit), however much work they ask for.
    pub fn submit(
        &mut self,
        ticket: Ticket,
        updates: Vec<Update>,
        detail: Detail,
    ) -> Result<(), Fault> {
        let postings =
            self.state.postings_asked(&self.gathering, &updates)?.unwrap_or(MAX_POSTINGS_ASKED);
        self.gather(ticket, updates, detail, postings)
    }

    fn gather(
        &mut self,
        ticket: Ticket,
        updates: Vec<Update>,
        detail: Detail,
        postings: usize,
    ) -> Result<(), Fault> {
        // A plain retry is answered from history, even while a member is away.
        match self.finder().receipts_if_known(&updates, &mut Ration::new(detail))? {
            Some(receipts) => self.answers.push_back((ticket, Some(receipts))),
            None if self.takes_updates() => self.gathering.add(ticket, updates, detail, postings),
            None => self.answers.push_back((ticket, None)),
        }
        Ok(())
    }

    /// Applies what every member has acknowledged, and acknowledges the new head.
    pub fn advance(&mut self) -> Result<(), Fault> {
        while self.advance_a_step()? {}
        Ok(())
    }

    /// Does a part of [`advance`](Self::advance), and tells whether there may be more. To send the
    /// ack after each step keeps a replica that is only busy from being taken for one that hangs.
    pub fn advance_a_step(&mut self) -> Result<bool, Fault> {
        let step_end = self.state.work + STEP_WORK;
        while self.state.work < step_end && !self.state.must_await_checkpoint() {
            let claims = self.head().and_then(|head| self.waiting.get(&head));
            let mut awaited =
                Vec::with_capacity(claims.into_iter().flatten().map(|claim| claim.updates).sum());
            let note = |judged| {
                if claims.is_some() {
                    awaited.push(judged);
                }
            };
            let Some(batch) = self.state.apply_next(note)? else { break };
            self.is_stalled = false;
            self.trace.batch(EventKind::Applied, &batch);
            self.answer(batch.stamp(), awaited)?;
        }
        if let Some(ack) = self.state.orderer.poll_ack() {
            self.trace.ack(self.me(), &ack);
            self.broadcast(&Message::Ack(ack));
        }
        Ok(self.state.work >= step_end)
    }

    /// Stamps what has gathered, writes it along with what peers have sent, and goes on from there.
    pub fn commit(&mut self) -> Result<(), Fault> {
        if !self.state.must_await_checkpoint()
            && let Some(refill) = &mut self.refill
        {
            refill.salvage(&mut self.state.orderer)?;
        }
        self.keep_time()?;
        self.stamp();
        if !self.state.orderer.unsynced().is_empty() {
            self.write()?;
        }
        self.try_to_found()?;
        self.review_restart()?;
        self.try_to_start()?;
        self.review_epoch()?;
        self.advance()?;
        self.fetch_gaps();
        self.send_reports();
        Ok(())
    }

    /// Whether another turn would do something even if nothing arrives.
    pub fn has_work(&self) -> bool {
        let can_salvage = self.refill.as_ref().is_some_and(|refill| refill.has_more);
        self.can_stamp() || (can_salvage && !self.state.must_await_checkpoint())
    }

    /// The next message to send, and to whom. It may be dropped if the link is down or full.
    pub fn poll_message(&mut self) -> Option<(ReplicaId, Bytes)> {
        self.messages.pop_front()
    }

    /// The next answer to a submission: one receipt for each of its updates. `None` means that this
    /// replica is no member, and will never have them applied.
    pub fn poll_answer(&mut self) -> Option<(Ticket, Option<Vec<Receipt>>)> {
        while self.answers.pop_front_if(|(ticket, _)| *ticket == Ticket::OWN).is_some() {
            self.is_expiring = false;
        }
        // Once a lost member is removed, what had waited for it is applied on too few copies.
        let may_confirm = self.has_enough_copies() || !self.takes_updates();
        self.answers.pop_front_if(|(_, receipts)| may_confirm || receipts.is_none())
    }

    /// A batch beyond the ack window would only stand in the queue, so its updates might as well
    /// go on gathering. One extra keeps the links busy.
    fn can_stamp(&self) -> bool {
        let window = self.settings.ack_window.get();
        let limit = if self.is_stalled { window.max(STALLED_BATCHES) } else { window };
        self.state.orderer.is_running()
            && !self.gathering.is_empty()
            && self.has_enough_copies()
            && self.waiting.len() <= limit
    }

    fn stamp(&mut self) {
        if self.can_stamp()
            && let Some(draft) = self.gathering.first()
            && let Some(stamp) = self.state.orderer.stamp(draft.dated(self.now))
            && let Some((draft, claims)) = self.gathering.pop_first()
        {
            self.waiting.insert(stamp, claims);
            if let Some(batch) = self.state.orderer.unsynced().last() {
                self.trace.batch(EventKind::Stamped, batch);
                self.state.decoded.keep(batch, draft.updates);
            }
            self.is_stalled = false;
        }
    }

    /// Syncs a mark and the new batches as one frame. Only then does it send this replica's own.
    fn write(&mut self) -> Result<(), Fault> {
        let batches = self.state.orderer.unsynced().to_vec();
        let mut body = record::encode(&Record::Mark(self.state.mark()));
        let mut ends = Vec::new();
        for batch in &batches {
            record::put(&mut body, &Record::Batch(batch.clone()));
            ends.push(body.len());
        }
        let frame = self.log.append(&body)?;
        self.marked = self.state.books.totals.batches;
        self.state.orderer.handle_synced();
        if self.is_change_under_way() {
            self.owe_reports();
        }

        for (batch, end) in batches.into_iter().zip(ends) {
            self.state.locate(&batch, frame, end);
            self.trace.batch(EventKind::Queued, &batch);
            if self.waiting.contains_key(&batch.stamp()) {
                self.broadcast(&Message::Batch(batch));
            }
        }
        Ok(())
    }

    fn answer(&mut self, stamp: Stamp, judged: Vec<Judged>) -> Result<(), Fault> {
        let (mut finder, mut judged) =
            (Finder::new(&self.state.books, &self.log), judged.into_iter());
        for Claim { ticket, updates, detail } in self.waiting.remove(&stamp).unwrap_or_default() {
            let receipts = finder.receipts(judged.by_ref().take(updates), Ration::new(detail))?;
            self.answers.push_back((ticket, Some(receipts)));
        }
        Ok(())
    }

    /// Sends to the other members. Followers fetch what has been applied.
    fn broadcast(&mut self, message: &Message) {
        let bytes = message.encode(self.charter().era());
        let others =
            self.identity.charter.members().iter().filter(|&&id| id != self.settings.me.id);
        self.messages.extend(others.map(|&member| (member, bytes.clone())));
    }

    fn finder(&self) -> Finder<'_> {
        Finder::new(&self.state.books, &self.log)
    }

    fn me(&self) -> ReplicaId {
        self.settings.me.id
    }

    fn stance(&self) -> Stance {
        self.state.orderer.stance()
    }

    /// The batches that are on disk, or will be after the next [`commit`](Self::commit).
    pub fn held(&self) -> &Vector {
        self.state.orderer.received().counts()
    }
}
