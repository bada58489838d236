//! The engine's handle, which tokio's tasks use to submit, read and watch.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use lockstep_clock::ReplicaId;
use lockstep_ledger::{AccountName, UpdateList};
use lockstep_replica::{
    Amendment, Charter, Denial, Fault, NodeId, Receipts, Replica, Role, RunId, Status, Submission,
    Version,
};
use tokio::sync::{Semaphore, mpsc, oneshot, watch};
use tokio::time::{Instant, timeout};

use super::answer::{FutureAnswer, Refusal, Reply};
use super::input::{Input, Outbox, Query};
use super::publisher::Publisher;
use super::submission::{MAX_UNANSWERED, Series, SubmitPermit, Submitter, weight};
use crate::memory::Budget;
use crate::metrics::Gauges;

const MAX_WAITING_READS: usize = 1024;
const STUCK: Duration = Duration::from_secs(1);

/// How fresh a read must be.
#[derive(Clone, Debug)]
pub(crate) enum Freshness {
    /// It has the account, if the read looks at nothing but that.
    Linearizable(Option<AccountName>),
    /// The read waits until the replica knows whether the cluster has gone on without it.
    CurrentEpoch,
    AfterIndex(u64),
    /// The read looks at no account, hold or lock. So it need not wait for the end of a batch.
    AnyTime,
}

impl Freshness {
    pub(crate) const STALE: Self = Self::AfterIndex(0);
}

/// The handle by which a task reaches the engine's thread.
#[derive(Clone)]
pub(crate) struct Engine {
    inbox: mpsc::Sender<Input>,
    name: Arc<str>,
    status: watch::Receiver<Status>,
    charter: watch::Receiver<Arc<Charter>>,
    newest_charter: watch::Receiver<Arc<Charter>>,
    proposal: watch::Receiver<Option<Arc<Charter>>>,
    gauges: watch::Receiver<Gauges>,
    tick: Arc<Semaphore>,
    is_stuck: Arc<AtomicBool>,
    updates: Arc<Semaphore>,
    /// How many permits `updates` has in all. A submission that weighs more takes them all.
    max_unanswered: u32,
    reads: Arc<Semaphore>,
}

impl Engine {
    pub(super) fn new(
        inbox: mpsc::Sender<Input>,
        publisher: &Publisher,
        name: &str,
        memory: Budget,
    ) -> Self {
        let max_unanswered = memory.fit(MAX_UNANSWERED) as u32;
        let [updates, reads] = [max_unanswered as usize, MAX_WAITING_READS].map(Semaphore::new);
        Self {
            inbox,
            name: name.into(),
            status: publisher.status.subscribe(),
            charter: publisher.charter.subscribe(),
            newest_charter: publisher.newest_charter.subscribe(),
            proposal: publisher.proposal.subscribe(),
            gauges: publisher.gauges.subscribe(),
            tick: Semaphore::new(1).into(),
            is_stuck: Arc::default(),
            updates: updates.into(),
            max_unanswered,
            reads: reads.into(),
        }
    }

    /// The status that the engine published last. It can be read even if the engine is stuck in a
    /// sync.
    pub(crate) fn status(&self) -> Status {
        self.status.borrow().clone()
    }

    /// A watch of the status. It closes once the engine has ended.
    pub(crate) fn statuses(&self) -> watch::Receiver<Status> {
        self.status.clone()
    }

    pub(crate) fn gauges(&self) -> Gauges {
        self.gauges.borrow().clone()
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn charter(&self) -> Arc<Charter> {
        self.charter.borrow().clone()
    }

    pub(crate) fn charters(&self) -> watch::Receiver<Arc<Charter>> {
        self.charter.clone()
    }

    /// See [`Replica::newest_charter`].
    pub(crate) fn newest_charter(&self) -> Arc<Charter> {
        self.newest_charter.borrow().clone()
    }

    pub(crate) fn newest_charters(&self) -> watch::Receiver<Arc<Charter>> {
        self.newest_charter.clone()
    }

    /// A watch of the latest charter that the replica wants offered to the register.
    pub(crate) fn proposals(&self) -> watch::Receiver<Option<Arc<Charter>>> {
        self.proposal.clone()
    }

    /// Gives the replica a charter that was the value of the register at some time.
    pub(crate) async fn adopt(&self, charter: Arc<Charter>) {
        let _ = self.send(Input::Charter(charter)).await;
    }

    /// See [`Replica::hear_from_stranger`].
    pub(crate) async fn adopt_from_stranger(&self, charter: Arc<Charter>) {
        let _ = self.send(Input::StrangersCharter(charter)).await;
    }

    /// Gives the replica the register's answer to one of its [proposals](Self::proposals).
    pub(crate) async fn decide(&self, charter: Arc<Charter>) {
        let _ = self.send(Input::Decision(charter)).await;
    }

    /// Waits until this node may take part in the register.
    pub(crate) async fn grace_over(&self) -> Result<(), Refusal> {
        let mut statuses = self.statuses();
        statuses
            .wait_for(|status| !status.is_in_grace)
            .await
            .map(drop)
            .map_err(|_| Refusal::Stopped)
    }

    /// See [`Replica::amend`].
    pub(crate) async fn amend(
        &self,
        amendment: Amendment,
    ) -> Result<Result<bool, Denial>, Refusal> {
        self.ask(|reply| Input::Amend(amendment, reply)).await
    }

    pub(crate) fn try_reserve(&self, updates: &UpdateList) -> Result<SubmitPermit, Refusal> {
        let permit =
            self.updates.clone().try_acquire_many_owned(weight(updates).min(self.max_unanswered));
        Ok(SubmitPermit { _permit: permit.map_err(|_| Refusal::Full)? })
    }

    pub(crate) async fn reserve(&self, updates: &UpdateList) -> Result<SubmitPermit, Refusal> {
        let permit =
            self.updates.clone().acquire_many_owned(weight(updates).min(self.max_unanswered)).await;
        Ok(SubmitPermit { _permit: permit.map_err(|_| Refusal::Stopped)? })
    }

    /// Hands updates to the engine. Once this returns, they will be ordered before any updates that
    /// are submitted later.
    pub(crate) async fn submit(
        &self,
        submission: Submission,
        permit: SubmitPermit,
        series: Series,
    ) -> Result<FutureAnswer<Receipts>, Refusal> {
        let ((reply, answer), began) = (oneshot::channel(), Instant::now());
        self.send(Input::Submit(submission, Submitter { reply, series, began, _permit: permit }))
            .await?;
        Ok(FutureAnswer(answer))
    }

    /// Runs `read_fn` on the engine's thread, once the replica is fresh enough.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        freshness: Freshness,
        read_fn: impl FnOnce(&Replica) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Refusal> {
        let must_wait = match freshness {
            Freshness::Linearizable(_) | Freshness::CurrentEpoch => true,
            Freshness::AfterIndex(index) => index > self.status.borrow().applied,
            Freshness::AnyTime => false,
        };
        let permit =
            must_wait.then(|| self.reads.try_acquire()).transpose().map_err(|_| Refusal::Full)?;
        let interest = Arc::new(());
        let (reply, answer) = oneshot::channel();
        let query = Query {
            interest: Arc::downgrade(&interest),
            answer: Box::new(move |replica| {
                let found = match replica {
                    Ok(replica) => Ok(read_fn(replica)?),
                    Err(refusal) => Err(refusal),
                };
                let _ = reply.send(found);
                Ok(())
            }),
        };
        match freshness {
            Freshness::Linearizable(account) => {
                self.send(Input::LinearizableRead(account, query)).await?
            }
            Freshness::CurrentEpoch => self.send(Input::CurrentRead(query)).await?,
            Freshness::AnyTime => self.send(Input::ReadAnyTime(query)).await?,
            Freshness::AfterIndex(index) => {
                self.applied(index).await?;
                self.send(Input::Read(query)).await?;
            }
        }
        let found = FutureAnswer(answer).get().await;
        drop((permit, interest));
        found
    }

    /// Waits until entry `index` is applied, unless this node will never apply it.
    pub(crate) async fn applied(&self, index: u64) -> Result<(), Refusal> {
        let is_there = |status: &Status| status.applied >= index && status.role != Role::Witness;
        let is_over = |status: &Status| {
            is_there(status) || matches!(status.role, Role::Witness | Role::Removed)
        };
        match self.status.clone().wait_for(is_over).await {
            Ok(status) if is_there(&status) => Ok(()),
            Ok(status) => Err(Refusal::not_a_member(&self.name, &status)),
            Err(_) => Err(Refusal::Stopped),
        }
    }

    /// Tells the replica of a new link. Once this returns, the status shows whether the node may vote.
    pub(crate) async fn link_from(
        &self,
        peer: ReplicaId,
        (node, run): (NodeId, RunId),
        newest: Version,
    ) -> Result<(), Refusal> {
        self.ask(|reply| Input::LinkFrom { peer, node, run, newest, reply }).await
    }

    /// The same as [`link_from`](Self::link_from), for the other direction.
    pub(crate) async fn link_to(&self, peer: ReplicaId, outbox: Outbox) -> Result<(), Refusal> {
        self.ask(|reply| Input::LinkTo { peer, outbox, reply }).await
    }

    pub(crate) async fn deliver(
        &self,
        from: ReplicaId,
        run: RunId,
        messages: Vec<Bytes>,
    ) -> Result<(), Refusal> {
        self.send(Input::Messages { from, run, messages }).await
    }

    /// Sends a tick, and notes whether the engine was too slow to take it.
    pub(crate) async fn tick(&self) {
        let tick = async {
            self.send(Input::Tick(self.tick.clone().acquire_owned().await.ok()?)).await.ok()
        };
        self.is_stuck.store(timeout(STUCK, tick).await.is_err(), Ordering::Relaxed);
    }

    /// Whether the engine has taken no tick for a second, so that its status is out of date.
    pub(crate) fn is_stuck(&self) -> bool {
        self.is_stuck.load(Ordering::Relaxed)
    }

    /// Whether an update can be expected to go through.
    pub(crate) fn is_ready(&self) -> bool {
        self.status.borrow().is_ready && !self.is_stuck() && !self.inbox.is_closed()
    }

    /// Asks the engine to stop. It takes no more updates, finishes those that it can, leaves the
    /// epoch, and ends.
    pub(crate) async fn stop(&self) {
        let _ = self.send(Input::Stop).await;
    }

    /// Waits until the engine has ended.
    pub(crate) fn stopped(&self) -> impl Future<Output = ()> + use<> {
        let inbox = self.inbox.clone();
        async move { inbox.closed().await }
    }

    async fn ask<T>(&self, input: impl FnOnce(Reply<T>) -> Input) -> Result<T, Refusal> {
        let (reply, answer) = oneshot::channel();
        self.send(input(reply)).await?;
        FutureAnswer(answer).get().await
    }

    async fn send(&self, input: Input) -> Result<(), Refusal> {
        self.inbox.send(input).await.map_err(|_| Refusal::Stopped)
    }
}
