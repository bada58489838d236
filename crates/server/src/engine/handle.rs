//! The tokio side of the engine.

use std::sync::Arc;

use bytes::Bytes;
use lockstep_clock::ReplicaId;
use lockstep_ledger::Update;
use lockstep_replica::{Fault, NodeId, Receipt, Replica, RunId, Status, Stranger};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot, watch};

use super::{Input, Outbox, Query};

/// How many updates may be unanswered at once. A submission counts for a few more than it has.
const MAX_UNANSWERED: usize = 65_536;
const SUBMISSION_OVERHEAD: u32 = 2;
const MAX_WAITING_READS: usize = 16_384;

/// Why the engine gave no answer.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Refusal {
    Full,
    Stopped,
}

/// How fresh a read must be.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Freshness {
    Linearizable,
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
pub(crate) struct Pending<T>(oneshot::Receiver<T>);

impl<T> Pending<T> {
    pub(crate) async fn get(self) -> Result<T, Refusal> {
        self.0.await.map_err(|_| Refusal::Stopped)
    }
}

#[derive(Clone)]
pub(crate) struct Engine {
    inbox: mpsc::Sender<Input>,
    status: watch::Receiver<Status>,
    updates: Arc<Semaphore>,
    reads: Arc<Semaphore>,
}

impl Engine {
    pub(super) fn new(inbox: mpsc::Sender<Input>, status: watch::Receiver<Status>) -> Self {
        let (updates, reads) = (Semaphore::new(MAX_UNANSWERED), Semaphore::new(MAX_WAITING_READS));
        Self { inbox, status, updates: updates.into(), reads: reads.into() }
    }

    /// The status after the last turn. It is there even if the engine is stuck in a sync.
    pub(crate) fn status(&self) -> Status {
        self.status.borrow().clone()
    }

    pub(crate) fn try_reserve(&self, updates: u32) -> Result<Room, Refusal> {
        let permit = self.updates.clone().try_acquire_many_owned(updates + SUBMISSION_OVERHEAD);
        Ok(Room { _permit: permit.map_err(|_| Refusal::Full)? })
    }

    pub(crate) async fn reserve(&self, updates: u32) -> Result<Room, Refusal> {
        let permit = self.updates.clone().acquire_many_owned(updates + SUBMISSION_OVERHEAD).await;
        Ok(Room { _permit: permit.map_err(|_| Refusal::Stopped)? })
    }

    /// Once this returns, the updates are ordered before any that are submitted later.
    pub(crate) async fn submit(
        &self,
        updates: Vec<Update>,
        room: Room,
    ) -> Result<Pending<Vec<Receipt>>, Refusal> {
        let (reply, answer) = oneshot::channel();
        self.send(Input::Submit { updates, room, reply }).await?;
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
            run: Box::new(move |replica| look(replica).map(|found| _ = reply.send(found))),
        };
        match freshness {
            Freshness::Linearizable => self.send(Input::LinearizableRead(query)).await?,
            Freshness::AfterIndex(index) => {
                self.applied(index).await?;
                self.send(Input::Read(query)).await?;
            }
        }
        let found = Pending(answer).get().await;
        drop((permit, interest));
        found
    }

    /// Waits until entry `index` is applied.
    pub(crate) async fn applied(&self, index: u64) -> Result<(), Refusal> {
        let mut status = self.status.clone();
        status
            .wait_for(|status| status.applied >= index)
            .await
            .map(drop)
            .map_err(|_| Refusal::Stopped)
    }

    pub(crate) async fn link_from(
        &self,
        peer: ReplicaId,
        node: NodeId,
        run: RunId,
    ) -> Result<Result<(), Stranger>, Refusal> {
        let (reply, answer) = oneshot::channel();
        self.send(Input::LinkFrom { peer, node, run, reply }).await?;
        Pending(answer).get().await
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

    pub(crate) async fn tick(&self) -> Result<(), Refusal> {
        self.send(Input::Tick).await
    }

    /// Asks the engine to take no more updates, finish those that it can, and end.
    pub(crate) async fn stop(&self) {
        let _ = self.send(Input::Stop).await;
    }

    /// Waits until the engine has ended.
    pub(crate) async fn stopped(&self) {
        self.inbox.closed().await;
    }

    async fn send(&self, input: Input) -> Result<(), Refusal> {
        self.inbox.send(input).await.map_err(|_| Refusal::Stopped)
    }
}
