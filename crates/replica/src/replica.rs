//! The replica as a composition of its parts, and the path of an update through them.
//!
//! The submodules connect the same parts for messages, epochs, ticks and reads. The parts keep their
//! fields to themselves.

mod backups;
mod capacity;
mod epochs;
mod interest;
mod messages;
mod reads;
mod restoration;
mod resumes;
mod status;
mod tick;

use std::sync::Arc;

use bytes::Bytes;
use lockstep_clock::{Reading, ReplicaId};
use lockstep_ledger::Update;
use lockstep_order::{Batch, Orderer};
use lockstep_store::Disk;

pub use self::capacity::Capacity;
pub use self::restoration::{Restoration, Restored, Until};
pub use self::status::{PeerStatus, Status};
use crate::books::{Books, EntryReader};
use crate::format::message::Message;
use crate::format::payload::Head;
use crate::membership::{Context, Membership};
use crate::peers::Peers;
use crate::reads::ReadRounds;
use crate::storage::{self, IdentityFile, Repair, Storage};
use crate::submit::{Submission, Submissions};
use crate::time::Timekeeper;
use crate::trace::Trace;
use crate::{
    Detail, EventKind, Fault, MAX_POSTINGS_ASKED, NodeId, Receipt, Receipts, RunId, Settings,
    Ticket, TooMuchWork, Version,
};

/// A step of applying ends with the batch that brings it to the work of this many updates.
const STEP_WORK: u64 = 1024;

/// One node of a cluster. A witness is a `Replica` too, which is never given any batches.
///
/// Drive it in turns:
///
/// 1. Give it the [time](Self::handle_time), and whatever has arrived: [`submit`](Self::submit)
///    and the `handle_*` methods. Call [`handle_tick`](Self::handle_tick) once in each
///    [`Settings::tick`].
/// 2. Call [`advance`](Self::advance), which does all that needs no write.
/// 3. Call [`stamp`](Self::stamp), so that the peers can store the new batch while this replica does.
/// 4. Call [`commit`](Self::commit), which writes and syncs once. What arrives meanwhile makes up
///    the next turn, so a busy replica batches by itself and an idle one never waits.
///
/// After each of the last three, drain the `poll_*` methods. Begin another turn at once while
/// [`has_work`](Self::has_work). After any [`Fault`], drop the replica.
///
/// By default each batch is applied in one go, however long that takes. See
/// [`apply_in_slices`](Self::apply_in_slices).
///
/// A cluster with more than one voter needs its [register](Self::poll_proposal) after every restart.
pub struct Replica {
    settings: Settings,
    submissions: Submissions,
    orderer: Orderer,
    storage: Storage,
    books: Books,
    peers: Peers,
    membership: Membership,
    reads: ReadRounds,
    time: Timekeeper,
    trace: Trace,
    /// Whether the last step of applying stopped only because it had done enough.
    has_more_to_apply: bool,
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
        let (identity, is_first_run) = match IdentityFile::load(&disk, &settings)? {
            Some(identity) => (identity, false),
            None if settings.is_restored && !settings.joins => {
                return Err(Fault::NotRestored(disk.path("")));
            }
            None => (IdentityFile::create(disk.clone(), &settings, fresh)?, true),
        };
        let (storage, orderer, books) = Storage::open(disk, &identity, &settings)?;
        let peers = Peers::new(&settings, identity.node, run, identity.charter.clone());
        let membership = Membership::new(identity, is_first_run);
        let (submissions, reads, time, trace) = Default::default();
        let mut replica = Self {
            settings,
            submissions,
            orderer,
            storage,
            books,
            peers,
            membership,
            reads,
            time,
            trace,
            has_more_to_apply: false,
        };
        replica.time.follow_zone(replica.books.ledger());
        replica.withhold(0);
        Ok(replica)
    }

    /// Prepares the directory of a replica that stopped with `fault`, so that the next
    /// [`open`](Self::open) gets past it. If it cannot, this gives the reason.
    pub fn repair(disk: &Arc<dyn Disk>, settings: &Settings, fault: Fault) -> Result<(), Fault> {
        storage::begin_repair(disk, settings, fault)
    }

    /// Makes each [step](Self::advance_a_step) short, even if it then ends in the middle of a batch.
    /// A driver that takes only a few steps in each turn stays in touch with the peers, even during an
    /// interest run over millions of accounts.
    ///
    /// The driver must from now on run each [prefetch](Self::poll_prefetch). It must not read an
    /// account, a hold or a lock while the replica [is in the middle of a batch](Self::is_mid_batch).
    pub fn apply_in_slices(&mut self) {
        self.books.apply_in_slices();
    }

    /// Takes a reading of the clocks, made after the turn's inputs have arrived.
    pub fn handle_time(&mut self, reading: Reading) {
        let gap = self.time.handle_reading(reading, self.settings.timing());
        self.peers.handle_time((reading, gap), self.orderer.stance());
    }

    /// Takes updates to be applied in this order, after all that were submitted here before, unless
    /// they ask for too much work. The driver bounds how much is unanswered.
    pub fn try_submit(
        &mut self,
        ticket: Ticket,
        submission: Submission,
    ) -> Result<Result<(), TooMuchWork>, Fault> {
        match self.submissions.postings_asked(
            submission.updates.listed(),
            &self.orderer,
            &self.books,
        )? {
            Ok(postings) => self.gather(ticket, submission, postings).map(Ok),
            Err(refusal) => Ok(Err(refusal)),
        }
    }

    /// The same as [`try_submit`](Self::try_submit), for no named client, and however much work they ask for.
    pub fn submit(
        &mut self,
        ticket: Ticket,
        updates: Vec<Update>,
        detail: Detail,
    ) -> Result<(), Fault> {
        let asked = self.submissions.postings_asked(&updates, &self.orderer, &self.books)?;
        self.gather(
            ticket,
            Submission::new(updates, detail, None),
            asked.unwrap_or(MAX_POSTINGS_ASKED),
        )
    }

    /// The version that a submission needs, if the cluster's is lower. It would be turned away.
    pub fn version_lacking(&self, submission: &Submission) -> Option<Version> {
        let needs = submission.updates.listed().iter().map(Version::needed_for);
        needs.max().filter(|&needed| needed > self.version())
    }

    fn gather(
        &mut self,
        ticket: Ticket,
        submission: Submission,
        postings: usize,
    ) -> Result<(), Fault> {
        let submission =
            if self.version().has_packed_transfers() { submission } else { submission.unpacked() };
        // A plain retry is answered from the history, even while a member is away.
        match self.reader().receipts_if_known(&submission.updates, submission.detail)? {
            None if self.takes_updates() && self.version_lacking(&submission).is_none() => {
                self.submissions.gather(ticket, submission, postings)
            }
            known => self.submissions.answer_at_once(ticket, known),
        }
        Ok(())
    }

    /// Applies what every member has acknowledged, and acknowledges the new head.
    pub fn advance(&mut self) -> Result<(), Fault> {
        while self.advance_a_step()? {}
        Ok(())
    }

    /// Does a part of [`advance`](Self::advance), and tells whether there may be more. Send the
    /// messages after each step, so that the peers do not take a busy replica for one that hangs.
    pub fn advance_a_step(&mut self) -> Result<bool, Fault> {
        self.has_more_to_apply = self.books.prepare()? || self.apply_some()?;
        if let Some(ack) = self.orderer.poll_ack() {
            self.trace.ack(self.settings.me.id, &ack);
            self.peers.broadcast(&match self.version().guards_against_resumes() {
                true => {
                    let hashes = self.orderer.hashes_for(&ack);
                    Message::HashedAck(ack, hashes)
                }
                false => Message::Ack(ack),
            });
        }
        Ok(self.has_more_to_apply)
    }

    /// Applies a step's worth, and tells whether it stopped only because it had done enough.
    fn apply_some(&mut self) -> Result<bool, Fault> {
        let (began_at, is_resumed) = (self.books.work(), self.books.is_mid_batch());
        while self.books.may_apply() {
            if !self.apply_head()? {
                return Ok(self.books.is_mid_batch());
            }
            // A step that finishes an earlier step's batch ends there, so that reads get their turn.
            if is_resumed || self.books.work() >= began_at + STEP_WORK {
                return Ok(true);
            }
        }
        Ok(self.books.is_write_due() && !self.books.is_write_ready())
    }

    /// Goes on with the batch in hand, or else with the head of the queue if that is due. Tells whether
    /// a batch was finished, and its clients answered.
    fn apply_head(&mut self) -> Result<bool, Fault> {
        let results = |batch: &Batch| self.submissions.handle_begun(batch.stamp());
        self.books.begin_batch(&mut self.orderer, results)?;
        self.note_voided()?;
        let Some((batch, results)) = self.books.go_on()? else { return Ok(false) };
        self.trace.batch(EventKind::Applied, &batch);
        self.time.follow_zone(self.books.ledger());
        let reader = EntryReader::new(&self.books, self.storage.log());
        self.submissions.handle_applied(results, reader)?;
        Ok(true)
    }

    /// Makes what has gathered a batch, and sends it to the other members. The next call that changes the
    /// replica, apart from the `poll_*` methods, must be [`commit`](Self::commit).
    ///
    /// There is at most one such batch between two writes. So a crash can leave the peers with one more of
    /// this replica's batches than it has itself, and never with two.
    pub fn stamp(&mut self) -> Result<(), Fault> {
        self.submit_expiries()?;
        let is_own = |batch: &Batch| batch.origin() == self.settings.me.id;
        if !self.can_stamp() || self.orderer.unsynced().iter().any(is_own) {
            return Ok(());
        }
        let head = Head { version: self.version(), time: self.time.date(), day: self.time.day() };
        if let Some((batch, updates)) = self.submissions.stamp(&mut self.orderer, head) {
            self.trace.batch(EventKind::Stamped, batch);
            self.books.queued().keep(batch, updates);
            if head.version.sends_before_sync() {
                self.peers.broadcast(&Message::Batch(batch.clone()));
            }
        }
        Ok(())
    }

    /// [Stamps](Self::stamp) unless that has been done, writes the new batches, and goes on from there.
    pub fn commit(&mut self) -> Result<(), Fault> {
        self.salvage()?;
        self.stamp()?;
        self.write_unsynced()?;
        // From here on, every batch that has been received is stored.
        self.review_links();
        self.review_membership()?;
        while self.advance_a_step()? && !self.books.is_sliced() {}
        if !self.settings.me.is_witness && !self.context().is_follower_without_room() {
            self.peers.fetch_gaps(&self.orderer, self.has_backlog());
        }
        self.send_reports();
        Ok(())
    }

    /// Whether another turn would do something even if nothing arrives.
    pub fn has_work(&self) -> bool {
        let can_salvage = self.storage.repair().is_some_and(Repair::has_more);
        self.can_stamp() || self.has_more_to_apply || (can_salvage && !self.has_backlog())
    }

    /// The next message to send, and to whom. It may be dropped if the link is down or full.
    pub fn poll_message(&mut self) -> Option<(ReplicaId, Bytes)> {
        self.peers.poll_message()
    }

    /// The next answer to a submission: one receipt for each of its updates. `None` means that this
    /// replica is no member, and will never have them applied.
    pub fn poll_answer(&mut self) -> Option<(Ticket, Option<Vec<Receipt>>)> {
        self.poll_receipts().map(|(ticket, receipts)| (ticket, receipts.map(Receipts::into_vec)))
    }

    /// The same as [`poll_answer`](Self::poll_answer), in a form that is small for packed transfers.
    pub fn poll_receipts(&mut self) -> Option<(Ticket, Option<Receipts>)> {
        while self.submissions.poll_own_answer() {
            self.time.handle_expiries_answered();
        }
        // When a lost member is removed, the updates that had waited for it may be applied on too few
        // copies. Their receipts wait until there are enough.
        let may_confirm = self.context().has_enough_copies() || !self.takes_updates();
        self.submissions.poll_answer(may_confirm)
    }

    /// Whether it has batches that it could apply, and has not got to yet.
    fn has_backlog(&self) -> bool {
        self.has_more_to_apply || self.books.is_busy()
    }

    fn submit_expiries(&mut self) -> Result<(), Fault> {
        if !self.orderer.is_running() {
            return Ok(());
        }
        let due = self.time.poll_expiries(&mut self.books, &self.peers)?;
        if due.is_empty() { Ok(()) } else { self.submit(Ticket::OWN, due, Detail::Brief) }
    }

    fn can_stamp(&self) -> bool {
        self.orderer.is_running()
            && !self.peers.is_checking_links()
            && self.submissions.is_batch_due(&self.settings)
            && self.context().has_enough_copies()
    }

    fn write_unsynced(&mut self) -> Result<(), Fault> {
        if self.orderer.unsynced().is_empty() { Ok(()) } else { self.write() }
    }

    /// Stores the new batches. At version 1, this replica's own are sent only then.
    fn write(&mut self) -> Result<(), Fault> {
        self.note_voided()?;
        for batch in self.storage.write(&mut self.orderer, &mut self.books)? {
            self.trace.batch(EventKind::Queued, &batch);
            if self.submissions.is_own(batch.stamp()) && !self.version().sends_before_sync() {
                self.peers.broadcast(&Message::Batch(batch));
            }
        }
        if self.context().is_change_under_way() {
            self.peers.owe_reports();
        }
        Ok(())
    }

    fn version(&self) -> Version {
        self.charter().version()
    }

    fn reader(&self) -> EntryReader<'_> {
        EntryReader::new(&self.books, self.storage.log())
    }

    fn context(&self) -> Context<'_> {
        let Self { settings, orderer, books, peers, time, storage, .. } = self;
        let (repair, room) = (storage.repair(), storage.reserve().room);
        Context { settings, orderer, books, peers, time, repair, room }
    }

    /// Lets the membership change itself while it looks at the other parts.
    fn with_membership<T>(&mut self, act: impl FnOnce(&mut Membership, Context) -> T) -> T {
        let Self { membership, settings, orderer, books, peers, time, storage, .. } = self;
        let (repair, room) = (storage.repair(), storage.reserve().room);
        act(membership, Context { settings, orderer, books, peers, time, repair, room })
    }
}
