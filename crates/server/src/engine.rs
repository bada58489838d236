//! The thread that owns the replica.

mod handle;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Weak;
use std::thread::{self, JoinHandle};

use bytes::Bytes;
use lockstep_clock::ReplicaId;
use lockstep_ledger::Update;
use lockstep_replica::{
    Fault, NodeId, ReadPoint, Receipt, Replica, RunId, Status, Stranger, Ticket,
};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::Instant;

pub(crate) use self::handle::{Engine, Freshness, Pending, Refusal, Room};

const INBOX: usize = 1024;
/// How long a stop waits for updates that are under way.
const DRAIN_TICKS: u32 = 10;

/// The messages for one peer, each with the time at which it was sent.
pub(crate) type Outbox = mpsc::Sender<(Instant, Bytes)>;

enum Input {
    Submit {
        updates: Vec<Update>,
        room: Room,
        reply: oneshot::Sender<Vec<Receipt>>,
    },
    Read(Query),
    LinearizableRead(Query),
    LinkFrom {
        peer: ReplicaId,
        node: NodeId,
        run: RunId,
        reply: oneshot::Sender<Result<(), Stranger>>,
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
    CheckpointEnded,
    Tick,
    Stop,
}

type Look = dyn FnOnce(&Replica) -> Result<(), Fault> + Send;

struct Query {
    /// Dead once the client has given up.
    interest: Weak<()>,
    run: Box<Look>,
}

/// Gives a handle for `replica`, and the loop that serves it, to be run on a thread of its own.
pub(crate) fn new(replica: Replica) -> (Engine, impl FnOnce() -> Result<(), Fault> + Send) {
    let (sender, inbox) = mpsc::channel(INBOX);
    let (status, watcher) = watch::channel(replica.status());
    let driver = Driver {
        replica,
        inbox,
        to_self: sender.downgrade(),
        status,
        outboxes: BTreeMap::new(),
        tickets: 0,
        unanswered: BTreeMap::new(),
        reads: VecDeque::new(),
        checkpoint: None,
        drain_ticks_left: None,
    };
    (Engine::new(sender, watcher), move || driver.run())
}

struct Driver {
    replica: Replica,
    inbox: mpsc::Receiver<Input>,
    to_self: mpsc::WeakSender<Input>,
    status: watch::Sender<Status>,
    outboxes: BTreeMap<ReplicaId, Outbox>,
    tickets: u64,
    unanswered: BTreeMap<Ticket, (oneshot::Sender<Vec<Receipt>>, Room)>,
    /// Linearizable reads, which become ready in the order in which they came.
    reads: VecDeque<(ReadPoint, Query)>,
    checkpoint: Option<JoinHandle<Result<(), Fault>>>,
    drain_ticks_left: Option<u32>,
}

impl Driver {
    fn run(mut self) -> Result<(), Fault> {
        let served = self.serve();
        self.inbox.close();
        let checkpointed = self.end_checkpoint();
        served.and(checkpointed)?;
        self.replica.close()
    }

    fn serve(&mut self) -> Result<(), Fault> {
        let mut inputs = Vec::with_capacity(INBOX);
        loop {
            for input in inputs.drain(..) {
                self.handle(input)?;
            }
            self.replica.advance()?;
            self.flush()?;
            self.replica.commit()?;
            self.flush()?;
            self.begin_checkpoint();

            if self.drain_ticks_left.is_some_and(|left| left == 0 || self.unanswered.is_empty()) {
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
            Input::Submit { .. } if self.drain_ticks_left.is_some() => {}
            Input::Submit { updates, room, reply } => {
                self.tickets += 1;
                let ticket = Ticket::new(self.tickets);
                self.unanswered.insert(ticket, (reply, room));
                self.replica.submit(ticket, &updates)?;
            }
            Input::Read(query) => (query.run)(&self.replica)?,
            Input::LinearizableRead(query) => {
                self.reads.push_back((self.replica.begin_read(), query))
            }
            Input::LinkFrom { peer, node, run, reply } => {
                let _ = reply.send(self.replica.handle_link_from(peer, node, run)?);
            }
            Input::LinkTo { peer, outbox } => {
                self.outboxes.insert(peer, outbox);
                self.replica.handle_link_to(peer);
            }
            Input::Messages { from, run, messages } => {
                for message in messages {
                    self.replica.handle_message(from, run, &message)?;
                }
            }
            Input::CheckpointEnded => self.end_checkpoint()?,
            Input::Tick => {
                self.reads.retain(|(_, query)| query.interest.strong_count() > 0);
                self.drain_ticks_left = self.drain_ticks_left.map(|left| left.saturating_sub(1));
                self.replica.handle_tick()?;
            }
            Input::Stop => _ = self.drain_ticks_left.get_or_insert(DRAIN_TICKS),
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Fault> {
        while let Some((peer, message)) = self.replica.poll_message() {
            if let Some(outbox) = self.outboxes.get(&peer) {
                // If the link is down or full, the peer's reports will show what it missed.
                let _ = outbox.try_send((Instant::now(), message));
            }
        }
        // Before the answers, so that no client sees a status that is older than its receipt.
        let status = self.replica.status();
        self.status.send_if_modified(|shown| std::mem::replace(shown, status) != *shown);
        while let Some((ticket, receipts)) = self.replica.poll_answer() {
            if let Some((reply, _room)) = self.unanswered.remove(&ticket) {
                let _ = reply.send(receipts);
            }
        }
        while let Some((_, query)) =
            self.reads.pop_front_if(|(point, _)| self.replica.has_reached(point))
        {
            (query.run)(&self.replica)?;
        }
        Ok(())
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
