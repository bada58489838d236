//! The thread that owns the replica.

mod handle;

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use lockstep_clock::{Reading, ReplicaId, Stamp};
use lockstep_ledger::Update;
use lockstep_replica::{
    Amendment, Charter, Denial, Detail, Fault, NodeId, PeerStatus, ReadPoint, Receipt, Replica,
    RunId, Status, Ticket,
};
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot, watch};
use tokio::time::Instant;

pub(crate) use self::handle::{Engine, Freshness, Pending, Refusal, Room, Series};
use crate::metrics::Metrics;

const INBOX: usize = 1024;
/// How long a stop waits for updates that are under way, for the next epoch, or for its last words.
const DRAIN: Duration = Duration::from_secs(1);

/// The messages for one peer, each with the time at which it was sent.
pub(crate) type Outbox = mpsc::Sender<(Instant, Bytes)>;

enum Input {
    Submit(Vec<Update>, Detail, Submitter),
    Read(Query),
    LinearizableRead(Query),
    CurrentRead(Query),
    LinkFrom {
        peer: ReplicaId,
        node: NodeId,
        run: RunId,
    },
    LinkTo {
        peer: ReplicaId,
        outbox: Outbox,
    },
    Messages {
        from: ReplicaId,
        run: RunId,
        messages: Vec<Bytes>,
    },
    /// A value that the register has held.
    Charter(Arc<Charter>),
    /// The register's answer to a proposal.
    Decision(Arc<Charter>),
    Amend(Amendment, Reply<Result<bool, Denial>>),
    CheckpointEnded,
    /// There is one permit, so that an engine that was held up does not take that for silence.
    Tick(OwnedSemaphorePermit),
    Stop,
}

type Meter = Box<dyn Fn(usize) + Send>;
type Reply<T> = oneshot::Sender<Result<T, Refusal>>;
type Look = dyn FnOnce(Result<&Replica, Refusal>) -> Result<(), Fault> + Send;

struct Submitter {
    reply: Reply<Vec<Receipt>>,
    series: Series,
    began: Instant,
    _room: Room,
}

impl Submitter {
    fn refuse(self, refusal: Refusal) {
        self.series.break_off();
        let _ = self.reply.send(Err(refusal));
    }
}

/// What the engine shows of the replica.
struct Window {
    status: watch::Sender<Status>,
    charter: watch::Sender<Arc<Charter>>,
    proposal: watch::Sender<Option<Arc<Charter>>>,
    gauges: watch::Sender<Gauges>,
}

/// What changes all the time, and so is shown only on each tick.
#[derive(Clone, Default)]
pub(crate) struct Gauges {
    pub(crate) peers: Vec<PeerStatus>,
    pub(crate) clock_correction: i64,
    pub(crate) time_ahead: Duration,
}

struct Query {
    /// Dead once the client has given up.
    interest: Weak<()>,
    run: Box<Look>,
}

/// Gives a handle for `replica`, and the loop that serves it, to be run on a thread of its own.
pub(crate) fn new(
    replica: Replica,
    metrics: Arc<Metrics>,
) -> (Engine, impl FnOnce() -> Result<(), Fault> + Send) {
    let (sender, inbox) = mpsc::channel(INBOX);
    let window = Window {
        status: watch::Sender::new(replica.status()),
        charter: watch::Sender::new(replica.charter().clone()),
        proposal: watch::Sender::new(None),
        gauges: watch::Sender::default(),
    };
    let engine = Engine::new(sender.clone(), &window, replica.name());
    let driver = Driver {
        replica,
        inbox,
        to_self: sender.downgrade(),
        window,
        outboxes: BTreeMap::new(),
        tickets: 0,
        unanswered: BTreeMap::new(),
        reads: VecDeque::new(),
        current_reads: VecDeque::new(),
        checkpoint: None,
        stop_by: None,
        metrics,
        head: (None, Instant::now()),
    };
    (engine, move || driver.run())
}

struct Driver {
    replica: Replica,
    inbox: mpsc::Receiver<Input>,
    to_self: mpsc::WeakSender<Input>,
    window: Window,
    outboxes: BTreeMap<ReplicaId, (Outbox, Meter)>,
    tickets: u64,
    unanswered: BTreeMap<Ticket, Submitter>,
    /// Linearizable reads, which become ready in the order in which they came.
    reads: VecDeque<(ReadPoint, Query)>,
    /// The same for [`Freshness::CurrentEpoch`].
    current_reads: VecDeque<(ReadPoint, Query)>,
    checkpoint: Option<JoinHandle<Result<(), Fault>>>,
    stop_by: Option<Instant>,
    metrics: Arc<Metrics>,
    /// The head of the queue, and since when it has stood there.
    head: (Option<Stamp>, Instant),
}

impl Driver {
    fn run(mut self) -> Result<(), Fault> {
        let served = self.serve();
        if served.as_ref().is_err_and(Fault::is_conflict) {
            self.say_last_words();
        }
        self.inbox.close();
        let checkpointed = self.end_checkpoint();
        served.and(checkpointed)?;
        self.replica.close()
    }

    /// Tells the other nodes of a conflict, on each tick for a while, since a link may be new.
    fn say_last_words(&mut self) {
        self.window.status.send_modify(|status| status.is_ready = false);
        let (words, until) = (self.replica.last_words(), Instant::now() + DRAIN);
        while let Some(input) = self.inbox.blocking_recv().filter(|_| Instant::now() < until) {
            match input {
                Input::LinkTo { peer, outbox } => self.link_to(peer, outbox),
                Input::Tick(_) => words.iter().for_each(|(peer, it)| self.send(*peer, it.clone())),
                _ => {}
            }
        }
    }

    fn serve(&mut self) -> Result<(), Fault> {
        let mut inputs = Vec::with_capacity(INBOX);
        let began = Instant::now();
        loop {
            let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            self.replica.handle_time(Reading::new(wall, began.elapsed()));
            for input in inputs.drain(..) {
                self.handle(input)?;
            }
            while self.replica.advance_a_step()? {
                self.flush()?;
            }
            self.flush()?;
            self.replica.commit()?;
            self.flush()?;
            self.begin_checkpoint();

            let is_done = || self.unanswered.is_empty() && !self.replica.is_leaving();
            if self.stop_by.is_some_and(|deadline| is_done() || Instant::now() >= deadline) {
                return Ok(());
            }
            let may_sleep = !self.replica.has_work();
            if (may_sleep || !self.inbox.is_empty())
                && self.inbox.blocking_recv_many(&mut inputs, INBOX) == 0
            {
                return Ok(());
            }
        }
    }

    fn handle(&mut self, input: Input) -> Result<(), Fault> {
        match input {
            Input::Submit(..) if self.stop_by.is_some() => {}
            Input::Submit(.., submitter) if submitter.series.is_broken() => self.refuse(submitter),
            Input::Submit(updates, detail, submitter) => {
                self.tickets += 1;
                let ticket = Ticket::new(self.tickets);
                self.unanswered.insert(ticket, submitter);
                if let Err(excess) = self.replica.try_submit(ticket, updates, detail)?
                    && let Some(submitter) = self.unanswered.remove(&ticket)
                {
                    submitter.refuse(Refusal::TooMuchWork(excess));
                }
                // A refusal has to break its series before the next submission is looked at.
                self.answer();
            }
            Input::Read(query) => (query.run)(Ok(&self.replica))?,
            Input::LinearizableRead(query) => {
                self.reads.push_back((self.replica.begin_read(), query))
            }
            Input::CurrentRead(query) => {
                self.current_reads.push_back((self.replica.begin_read(), query))
            }
            Input::LinkFrom { peer, node, run } => self.replica.handle_link_from(peer, node, run),
            Input::LinkTo { peer, outbox } => {
                self.link_to(peer, outbox);
                self.replica.handle_link_to(peer);
            }
            Input::Messages { from, run, messages } => {
                for message in messages {
                    self.replica.handle_message(from, run, &message)?;
                }
            }
            Input::Charter(charter) => self.replica.hear_of_charter(charter)?,
            Input::Decision(charter) => self.replica.handle_charter(charter)?,
            Input::Amend(amendment, reply) => _ = reply.send(Ok(self.replica.amend(amendment))),
            Input::CheckpointEnded => self.end_checkpoint()?,
            Input::Tick(_permit) => {
                for reads in [&mut self.reads, &mut self.current_reads] {
                    reads.retain(|(_, query)| query.interest.strong_count() > 0);
                }
                self.replica.handle_tick()?;
                let peers = self.replica.peer_statuses().collect();
                let gauges = Gauges {
                    peers,
                    clock_correction: self.replica.clock_correction(),
                    time_ahead: self.replica.time_ahead(),
                };
                self.metrics.show_replica(&self.replica.status(), &gauges, self.head.1.elapsed());
                self.window.gauges.send_replace(gauges);
            }
            Input::Stop => {
                self.stop_by.get_or_insert(Instant::now() + DRAIN);
                self.replica.leave();
            }
        }
        Ok(())
    }

    fn link_to(&mut self, peer: ReplicaId, outbox: Outbox) {
        let meter = self.metrics.meter(self.replica.charter().name(peer));
        self.outboxes.insert(peer, (outbox, Box::new(meter)));
    }

    /// If the link is down or full, the peer's reports will show what it missed.
    fn send(&self, peer: ReplicaId, message: Bytes) {
        let bytes = message.len();
        if let Some((outbox, meter)) = self.outboxes.get(&peer)
            && outbox.try_send((Instant::now(), message)).is_ok()
        {
            meter(bytes);
        }
    }

    fn flush(&mut self) -> Result<(), Fault> {
        while let Some((peer, message)) = self.replica.poll_message() {
            self.send(peer, message);
        }
        if self.head.0 != self.replica.head() {
            self.head = (self.replica.head(), Instant::now());
        }
        // Before the answers, so that no client sees a status that is older than its receipt.
        show(&self.window.charter, self.replica.charter().clone());
        show(&self.window.status, self.replica.status());
        if let Some(proposal) = self.replica.poll_proposal() {
            self.window.proposal.send_replace(Some(proposal));
        }
        self.answer();
        let is_member = self.reads.is_empty() || self.replica.takes_updates();
        while let Some((_, query)) =
            self.reads.pop_front_if(|(point, _)| !is_member || self.replica.has_reached(point))
        {
            (query.run)(if is_member { Ok(&self.replica) } else { Err(self.not_a_member()) })?;
        }
        let replica = &self.replica;
        let is_due = |point: &_| !replica.takes_updates() || replica.was_current_at(point);
        while let Some((_, query)) = self.current_reads.pop_front_if(|(point, _)| is_due(point)) {
            (query.run)(Ok(replica))?;
        }
        Ok(())
    }

    fn answer(&mut self) {
        while let Some((ticket, receipts)) = self.replica.poll_answer() {
            match (self.unanswered.remove(&ticket), receipts) {
                (Some(submitter), Some(receipts)) => {
                    self.metrics.count_receipts(&receipts, submitter.began.elapsed());
                    let _ = submitter.reply.send(Ok(receipts));
                }
                (Some(submitter), None) => self.refuse(submitter),
                (None, _) => {}
            }
        }
    }

    fn refuse(&self, submitter: Submitter) {
        submitter.refuse(self.not_a_member());
    }

    fn not_a_member(&self) -> Refusal {
        Refusal::not_a_member(self.replica.name(), &self.window.status.borrow())
    }

    fn begin_checkpoint(&mut self) {
        if let Some(job) = self.replica.poll_checkpoint() {
            let engine = self.to_self.clone();
            self.checkpoint = Some(thread::spawn(move || {
                let result = job.run();
                if let Some(engine) = engine.upgrade() {
                    let _ = engine.blocking_send(Input::CheckpointEnded);
                }
                result
            }));
        }
    }

    fn end_checkpoint(&mut self) -> Result<(), Fault> {
        if let Some(thread) = self.checkpoint.take() {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
            self.replica.handle_checkpointed();
        }
        Ok(())
    }
}

fn show<T: PartialEq>(window: &watch::Sender<T>, value: T) {
    window.send_if_modified(|shown| std::mem::replace(shown, value) != *shown);
}
