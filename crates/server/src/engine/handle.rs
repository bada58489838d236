//! The tokio side of the engine.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use lockstep_clock::ReplicaId;
use lockstep_ledger::Update;
use lockstep_replica::{
    Amendment, Charter, Denial, Detail, Fault, NodeId, Receipt, Replica, Role, RunId, Status,
    TooMuchWork,
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot, watch};
use tokio::time::{Instant, timeout};

use super::{Gauges, Input, Outbox, Query, Submitter, Window};

/// How many updates may be unanswered at once, by their [`weight`].
const MAX_UNANSWERED: usize = 65_536;
const SUBMISSION_OVERHEAD: usize = 2;
const BYTES_PER_UPDATE: usize = 256;
const MAX_WAITING_READS: usize = 1024;
const STUCK: Duration = Duration::from_secs(1);

/// Why the engine gave no answer.
#[derive(Clone, Debug)]
pub(crate) enum Refusal {
    Full,
    Stopped,
    NotAMember(String),
    TooMuchWork(TooMuchWork),
}

impl Refusal {
    pub(super) fn not_a_member(name: &str, status: &Status) -> Self {
        Self::NotAMember(match &status.hindrance {
            Some(hindrance) => format!("{name} cannot serve this: {hindrance}"),
            None => format!("{name} was left out for a while"),
        })
    }
}

/// Submissions that must take effect in order. Once one is dropped, so are all later ones.
#[derive(Clone, Default)]
pub(crate) struct Series(Arc<AtomicBool>);

impl Series {
    pub(super) fn break_off(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_broken(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// How fresh a read must be.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Freshness {
    Linearizable,
    /// Once it is sure that the cluster has not gone on without this replica, or that it has.
    CurrentEpoch,
    AfterIndex(u64),
}

impl Freshness {
    pub(crate) const STALE: Self = Self::AfterIndex(0);
}

/// Room for one submission.
pub(crate) struct Room {
    _permit: OwnedSemaphorePermit,
}

/// An answer that is yet to come.
pub(crate) struct Pending<T>(oneshot::Receiver<Result<T, Refusal>>);

impl<T> Pending<T> {
    pub(crate) async fn get(self) -> Result<T, Refusal> {
        self.0.await.unwrap_or(Err(Refusal::Stopped))
    }
}

#[derive(Clone)]
pub(crate) struct Engine {
    inbox: mpsc::Sender<Input>,
    name: Arc<str>,
    status: watch::Receiver<Status>,
    charter: watch::Receiver<Arc<Charter>>,
    proposal: watch::Receiver<Option<Arc<Charter>>>,
    gauges: watch::Receiver<Gauges>,
    tick: Arc<Semaphore>,
    is_stuck: Arc<AtomicBool>,
    updates: Arc<Semaphore>,
    reads: Arc<Semaphore>,
}

impl Engine {
    pub(super) fn new(inbox: mpsc::Sender<Input>, window: &Window, name: &str) -> Self {
        let (updates, reads) = (Semaphore::new(MAX_UNANSWERED), Semaphore::new(MAX_WAITING_READS));
        Self {
            inbox,
            name: name.into(),
            status: window.status.subscribe(),
            charter: window.charter.subscribe(),
            proposal: window.proposal.subscribe(),
            gauges: window.gauges.subscribe(),
            tick: Semaphore::new(1).into(),
            is_stuck: Arc::default(),
            updates: updates.into(),
            reads: reads.into(),
        }
    }

    /// The status after the last turn. It is there even if the engine is stuck in a sync.
    pub(crate) fn status(&self) -> Status {
        self.status.borrow().clone()
    }

    /// Each later status. Its sender is gone once the engine has ended.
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

    /// The latest charter that the replica wants offered to the register.
    pub(crate) fn proposals(&self) -> watch::Receiver<Option<Arc<Charter>>> {
        self.proposal.clone()
    }

    /// Gives the replica a charter that the register has held.
    pub(crate) async fn adopt(&self, charter: Arc<Charter>) {
        let _ = self.send(Input::Charter(charter)).await;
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
        let (reply, answer) = oneshot::channel();
        self.send(Input::Amend(amendment, reply)).await?;
        Pending(answer).get().await
    }

    pub(crate) fn try_reserve(&self, updates: &[Update]) -> Result<Room, Refusal> {
        let permit = self.updates.clone().try_acquire_many_owned(weight(updates));
        Ok(Room { _permit: permit.map_err(|_| Refusal::Full)? })
    }

    pub(crate) async fn reserve(&self, updates: &[Update]) -> Result<Room, Refusal> {
        let permit = self.updates.clone().acquire_many_owned(weight(updates)).await;
        Ok(Room { _permit: permit.map_err(|_| Refusal::Stopped)? })
    }

    /// Once this returns, the updates are ordered before any that are submitted later.
    pub(crate) async fn submit(
        &self,
        (updates, detail): (Vec<Update>, Detail),
        room: Room,
        series: Series,
    ) -> Result<Pending<Vec<Receipt>>, Refusal> {
        let ((reply, answer), began) = (oneshot::channel(), Instant::now());
        self.send(Input::Submit(updates, detail, Submitter { reply, series, began, _room: room }))
            .await?;
        Ok(Pending(answer))
    }

    /// Runs `look` on the engine's thread, once the replica is fresh enough.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        freshness: Freshness,
        look: impl FnOnce(&Replica) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Refusal> {
        let must_wait = !matches!(freshness, Freshness::AfterIndex(index) if index <= self.status.borrow().applied);
        let permit =
            must_wait.then(|| self.reads.try_acquire()).transpose().map_err(|_| Refusal::Full)?;
        let interest = Arc::new(());
        let (reply, answer) = oneshot::channel();
        let query = Query {
            interest: Arc::downgrade(&interest),
            run: Box::new(move |replica| {
                let found = match replica {
                    Ok(replica) => Ok(look(replica)?),
                    Err(refusal) => Err(refusal),
                };
                let _ = reply.send(found);
                Ok(())
            }),
        };
        match freshness {
            Freshness::Linearizable => self.send(Input::LinearizableRead(query)).await?,
            Freshness::CurrentEpoch => self.send(Input::CurrentRead(query)).await?,
            Freshness::AfterIndex(index) => {
                self.applied(index).await?;
                self.send(Input::Read(query)).await?;
            }
        }
        let found = Pending(answer).get().await;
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

    pub(crate) async fn link_from(
        &self,
        peer: ReplicaId,
        node: NodeId,
        run: RunId,
    ) -> Result<(), Refusal> {
        self.send(Input::LinkFrom { peer, node, run }).await
    }

    pub(crate) async fn link_to(&self, peer: ReplicaId, outbox: Outbox) -> Result<(), Refusal> {
        self.send(Input::LinkTo { peer, outbox }).await
    }

    pub(crate) async fn deliver(
        &self,
        from: ReplicaId,
        run: RunId,
        messages: Vec<Bytes>,
    ) -> Result<(), Refusal> {
        self.send(Input::Messages { from, run, messages }).await
    }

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

    /// Asks the engine to take no more updates, finish those that it can, leave the epoch, and end.
    pub(crate) async fn stop(&self) {
        let _ = self.send(Input::Stop).await;
    }

    /// Waits until the engine has ended.
    pub(crate) fn stopped(&self) -> impl Future<Output = ()> + use<> {
        let inbox = self.inbox.clone();
        async move { inbox.closed().await }
    }

    async fn send(&self, input: Input) -> Result<(), Refusal> {
        self.inbox.send(input).await.map_err(|_| Refusal::Stopped)
    }
}

/// A submission counts for a few more updates than it has, and so does a long update.
fn weight(updates: &[Update]) -> u32 {
    let each = updates.iter().map(|update| 1 + update.extra_bytes() / BYTES_PER_UPDATE);
    (SUBMISSION_OVERHEAD + each.sum::<usize>()) as u32
}
