//! The loop on the engine's thread, which feeds inputs to the replica and delivers its outputs.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use lockstep_clock::{ReplicaId, Stamp};
use lockstep_replica::{Fault, ReadPoint, Replica, Ticket};
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::answer::{Refusal, Reply, short_of_disk};
use super::clocks::Clocks;
use super::direct::run_woken_by;
use super::handle::Engine;
use super::input::{Input, Outbox, Query};
use super::jobs::Jobs;
use super::publisher::Publisher;
use super::submission::Submitter;
use crate::Config;
use crate::metrics::{Gauges, Metrics};

const INBOX: usize = 1024;
const MAX_HELD_READS: usize = 16_384;
/// The engine writes messages up to this size to the sockets itself. Larger ones are left to the links' thread.
const DIRECT_BYTES: usize = 16 << 10;
/// After applying for this long, the engine looks into its inbox before it goes on.
const APPLY_FOR: Duration = Duration::from_millis(10);
/// How long a stop waits for updates that are under way and for the next epoch. After a conflict,
/// it is also how long the engine goes on telling its peers of the conflict.
const DRAIN: Duration = Duration::from_secs(1);

/// Counts one message to a peer in the metrics, given the message's size.
type Meter = Box<dyn Fn(usize) + Send>;

/// Gives a handle for `replica`, and the loop that serves it, to be run on a thread of its own.
pub(crate) fn new(
    mut replica: Replica,
    config: &Config,
    metrics: Arc<Metrics>,
) -> (Engine, impl FnOnce() -> Result<(), Fault> + Send + use<>) {
    replica.apply_in_slices();
    let (sender, inbox) = mpsc::channel(INBOX);
    let publisher = Publisher::new(&replica);
    let engine = Engine::new(sender.clone(), &publisher, replica.name(), config.memory);
    let driver = Driver {
        replica,
        inbox,
        jobs: Jobs::new(sender.downgrade(), metrics.clone()),
        publisher,
        outboxes: BTreeMap::new(),
        last_ticket: 0,
        unanswered: BTreeMap::new(),
        reads: Vec::new(),
        current_reads: VecDeque::new(),
        held_reads: VecDeque::new(),
        stop_by: None,
        failover: config.settings.failover,
        metrics,
        head: (None, Instant::now()),
    };
    (engine, move || driver.drive())
}

struct Driver {
    replica: Replica,
    inbox: mpsc::Receiver<Input>,
    jobs: Jobs,
    publisher: Publisher,
    outboxes: BTreeMap<ReplicaId, (Outbox, Meter)>,
    last_ticket: u64,
    unanswered: BTreeMap<Ticket, Submitter>,
    /// Linearizable reads, which can become ready in any order.
    reads: Vec<(ReadPoint, Query)>,
    /// Reads that wait to be sure of the current epoch. They become ready in the order in which they came.
    current_reads: VecDeque<(ReadPoint, Query)>,
    /// Reads that wait only for the end of the batch that is being applied.
    held_reads: VecDeque<Query>,
    /// Once a stop has been asked for, the time at which the engine ends at the latest.
    stop_by: Option<Instant>,
    failover: Option<Duration>,
    metrics: Arc<Metrics>,
    /// The head of the queue, and since when it has stood there.
    head: (Option<Stamp>, Instant),
}

impl Driver {
    /// Serves inputs until the engine stops or fails, and then closes the replica.
    fn drive(mut self) -> Result<(), Fault> {
        let served = self.serve();
        if served.as_ref().is_err_and(Fault::is_conflict) {
            self.announce_conflict();
        }
        self.inbox.close();
        let checkpointed = self.end_checkpoint();
        served.and(checkpointed)?;
        self.replica.close()
    }

    /// Tells the other nodes of a conflict. The messages are repeated on each tick for a while,
    /// because a link may only just be opening.
    fn announce_conflict(&mut self) {
        self.publisher.status.send_modify(|status| status.is_ready = false);
        let (messages, until) = (self.replica.conflict_messages(), Instant::now() + DRAIN);
        while let Some(input) = self.inbox.blocking_recv().filter(|_| Instant::now() < until) {
            match input {
                Input::LinkFrom { reply, .. } => _ = reply.send(Ok(())),
                Input::LinkTo { peer, outbox, reply } => {
                    self.link_to(peer, outbox);
                    let _ = reply.send(Ok(()));
                }
                Input::Tick(_) => {
                    messages.iter().for_each(|(peer, it)| self.send(*peer, it.clone()))
                }
                _ => {}
            }
        }
    }

    fn serve(&mut self) -> Result<(), Fault> {
        let mut inputs = Vec::with_capacity(INBOX);
        let clocks = Clocks::start();
        loop {
            let turn_began = Instant::now();
            self.replica.handle_time(clocks.read());
            for input in inputs.drain(..) {
                self.handle(input)?;
            }
            let (mut work, apply_until) = (Duration::ZERO, Instant::now() + APPLY_FOR);
            while timed(&mut work, || self.replica.advance_a_step())?
                && Instant::now() < apply_until
            {
                self.flush()?;
            }
            self.flush()?;
            timed(&mut work, || self.replica.stamp())?;
            self.send_messages();
            timed(&mut work, || self.replica.commit())?;
            self.flush()?;
            self.replica.poll_checkpoint().into_iter().for_each(|job| self.jobs.checkpoint(job));
            self.warn_if_slow(turn_began.elapsed(), work);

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

    /// Tells the operator why the others may have left this replica out.
    fn warn_if_slow(&self, turn: Duration, work: Duration) {
        if self.failover.is_some_and(|failover| turn > failover) {
            tracing::warn!(
                "this replica stood still for {} ms, which is longer than failover; \
                 writing its log and applying updates took {} ms of that",
                turn.as_millis(),
                work.as_millis()
            );
        }
    }

    fn handle(&mut self, input: Input) -> Result<(), Fault> {
        match input {
            Input::Submit(..) if self.stop_by.is_some() => {}
            Input::Submit(.., submitter) if submitter.series.is_broken() => self.refuse(submitter),
            Input::Submit(submission, submitter)
                if self.replica.takes_updates()
                    && self.replica.charter().lineage().is_some()
                    && let Some(needed) = self.replica.version_lacking(&submission) =>
            {
                submitter.refuse(Refusal::NeedsVersion(needed));
            }
            Input::Submit(submission, submitter) if self.replica.lacks_room_for(&submission)? => {
                submitter.refuse(Refusal::DiskFull(short_of_disk(&self.replica.status())));
            }
            Input::Submit(submission, submitter) => {
                self.last_ticket += 1;
                let ticket = Ticket::new(self.last_ticket);
                self.unanswered.insert(ticket, submitter);
                if let Err(excess) = self.replica.try_submit(ticket, submission)?
                    && let Some(submitter) = self.unanswered.remove(&ticket)
                {
                    submitter.refuse(Refusal::TooMuchWork(excess));
                }
                // A refusal has to break its series before the next submission is looked at.
                self.answer();
            }
            Input::Read(query) if !self.replica.is_mid_batch() => {
                (query.answer)(Ok(&self.replica))?
            }
            Input::Read(query) if self.held_reads.len() >= MAX_HELD_READS => {
                (query.answer)(Err(Refusal::Full))?
            }
            Input::Read(query) => self.held_reads.push_back(query),
            Input::ReadAnyTime(query) => (query.answer)(Ok(&self.replica))?,
            Input::LinearizableRead(account, query) => {
                self.reads.push((self.replica.begin_nearby_read(account.as_ref()), query))
            }
            Input::CurrentRead(query) => {
                self.current_reads.push_back((self.replica.begin_read(), query))
            }
            Input::LinkFrom { peer, node, run, newest, reply } => {
                self.replica.handle_link_from(peer, node, run);
                self.replica.handle_peer_version(peer, newest);
                self.confirm_link(reply);
            }
            Input::LinkTo { peer, outbox, reply } => {
                self.link_to(peer, outbox);
                self.replica.handle_link_to(peer);
                self.confirm_link(reply);
            }
            Input::Messages { from, run, messages } => {
                for message in messages {
                    self.replica.handle_message(from, run, &message)?;
                }
            }
            Input::Charter(charter) => self.replica.hear_of_charter(charter)?,
            Input::StrangersCharter(charter) => self.replica.hear_from_stranger(charter)?,
            Input::Decision(charter) => self.replica.handle_charter(charter)?,
            Input::Amend(amendment, reply) => _ = reply.send(Ok(self.replica.amend(amendment))),
            Input::CheckpointEnded => self.end_checkpoint()?,
            Input::Prefetched(Ok(fetched)) => self.replica.handle_prefetched(*fetched)?,
            Input::Prefetched(Err(panic)) => std::panic::resume_unwind(panic),
            Input::Tick(_permit) => {
                self.held_reads.retain(|query| query.interest.strong_count() > 0);
                self.reads.retain(|(_, query)| query.interest.strong_count() > 0);
                self.current_reads.retain(|(_, query)| query.interest.strong_count() > 0);
                self.replica.handle_tick()?;
                let peers = self.replica.peer_statuses().collect();
                let gauges = Gauges {
                    peers,
                    clock_correction: self.replica.clock_correction(),
                    time_ahead: self.replica.time_ahead(),
                };
                let status = self.replica.status();
                self.metrics.show_replica(&status, &gauges, self.head.1.elapsed());
                self.metrics.capacity.show(&self.replica.capacity(), &status);
                self.publisher.gauges.send_replace(gauges);
            }
            Input::Stop => {
                self.stop_by.get_or_insert(Instant::now() + DRAIN);
                self.replica.leave();
            }
        }
        Ok(())
    }

    /// The register must see that the link is being checked before it can use the link.
    fn confirm_link(&self, reply: Reply<()>) {
        self.publisher.publish(&self.replica);
        let _ = reply.send(Ok(()));
    }

    fn link_to(&mut self, peer: ReplicaId, outbox: Outbox) {
        let meter = self.metrics.meter(self.replica.charter().name(peer));
        self.outboxes.insert(peer, (outbox, Box::new(meter)));
    }

    /// Sends a message, or drops it if the link is down or full. The peer's reports will then show
    /// what the peer has missed.
    fn send(&self, peer: ReplicaId, message: Bytes) {
        let bytes = message.len();
        if let Some((outbox, meter)) = self.outboxes.get(&peer)
            && outbox.try_send((Instant::now(), message)).is_ok()
        {
            meter(bytes);
        }
    }

    fn send_messages(&mut self) {
        let messages = Vec::from_iter(std::iter::from_fn(|| self.replica.poll_message()));
        let are_small = messages.iter().all(|(_, message)| message.len() <= DIRECT_BYTES);
        let send = || messages.into_iter().for_each(|(peer, message)| self.send(peer, message));
        if are_small { run_woken_by(send) } else { send() }
    }

    /// Delivers what the replica has produced: messages, its status, receipts and reads.
    fn flush(&mut self) -> Result<(), Fault> {
        self.send_messages();
        self.replica.poll_prefetch().into_iter().for_each(|job| self.jobs.prefetch(job));
        if self.head.0 != self.replica.head() {
            self.head = (self.replica.head(), Instant::now());
        }
        // The status is published before the answers, so that no client sees a status that is older
        // than its receipt.
        self.publisher.publish(&self.replica);
        if let Some(proposal) = self.replica.poll_proposal() {
            self.publisher.proposal.send_replace(Some(proposal));
        }
        self.answer();
        while let Some(query) = self.held_reads.pop_front_if(|_| !self.replica.is_mid_batch()) {
            (query.answer)(Ok(&self.replica))?;
        }
        let replica = &self.replica;
        let refusal =
            (!self.reads.is_empty() && !replica.takes_updates()).then(|| self.not_a_member());
        for (_, query) in
            self.reads.extract_if(.., |(point, _)| refusal.is_some() || replica.has_reached(point))
        {
            (query.answer)(refusal.clone().map_or(Ok(replica), Err))?;
        }
        let is_due = |point: &_| !replica.takes_updates() || replica.was_current_at(point);
        while let Some((_, query)) = self.current_reads.pop_front_if(|(point, _)| is_due(point)) {
            (query.answer)(Ok(replica))?;
        }
        Ok(())
    }

    fn answer(&mut self) {
        while let Some((ticket, receipts)) = self.replica.poll_receipts() {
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
        Refusal::not_a_member(self.replica.name(), &self.publisher.status.borrow())
    }

    fn end_checkpoint(&mut self) -> Result<(), Fault> {
        if self.jobs.end_checkpoint()? {
            self.replica.handle_checkpointed();
        }
        Ok(())
    }
}

/// Runs `step`, and adds the time that it takes to `total`.
fn timed<T>(total: &mut Duration, step: impl FnOnce() -> T) -> T {
    let began = Instant::now();
    let result = step();
    *total += began.elapsed();
    result
}
