//! Reading from the replica. Pages are made in turns, since many at once would hold up the engine
//! or fill memory.

use lockstep_proto::pb;
use lockstep_proto::pb::consistency::Level;
use lockstep_replica::{Fault, Replica};
use tokio::task::JoinSet;
use tonic::Status;

use super::Api;
use super::deadline::Deadline;
use crate::engine::{Freshness, Refusal};
use crate::usage::{Lease, Resource, Usage};

const DEFAULT_PAGE: usize = 1000;
/// How many pages the engine makes in one turn.
pub(super) const AT_ONCE: usize = 4;
/// About what a full page takes up before it is encoded.
const PAGE_BYTES: usize = 1 << 20;
/// An idle feed keeps the buffer of its largest page, so its pages are small.
const FEED_ITEMS: usize = 256;
const FEW_ITEMS: usize = 32;

impl Api {
    pub(super) async fn read<T: Send + 'static>(
        &self,
        deadline: Deadline,
        consistency: Option<pb::Consistency>,
        look: impl FnOnce(&Replica) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Status> {
        let freshness = match consistency.and_then(|consistency| consistency.level) {
            None | Some(Level::Stale(false)) => Freshness::Linearizable,
            Some(Level::Stale(true)) => Freshness::STALE,
            Some(Level::AfterIndex(index)) => Freshness::AfterIndex(index),
        };
        self.within(deadline, self.engine.read(freshness, look)).await
    }

    /// A replica that has been fresh enough stays so, however long the page waits for its turn.
    pub(super) async fn read_page<T: Send + 'static>(
        &self,
        usage: &Usage,
        deadline: Deadline,
        consistency: Option<pb::Consistency>,
        look: impl FnOnce(&Replica) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Status> {
        self.read(deadline, consistency, |_| Ok(())).await?;
        self.page(usage, look).await
    }

    /// Runs `look` on the replica as it is once its turn comes.
    pub(crate) async fn page<T: Send + 'static>(
        &self,
        usage: &Usage,
        look: impl FnOnce(&Replica) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Status> {
        let usage = usage.clone();
        self.in_turn(move || Ok((Some(usage.lease(Resource::ReadBytes, PAGE_BYTES)?), look))).await
    }

    /// The same for a feed, where `look` is told how many items to give. If feeds that nobody
    /// reads have taken the memory, the others go on with a few at a time.
    pub(super) async fn feed_page<T: Send + 'static>(
        &self,
        usage: &Usage,
        look: impl FnOnce(&Replica, usize) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Status> {
        let usage = usage.clone();
        self.in_turn(move || {
            let memory = usage.lease(Resource::FeedBytes, PAGE_BYTES).ok();
            let limit = if memory.is_some() { FEED_ITEMS } else { FEW_ITEMS };
            Ok((memory, move |replica: &Replica| look(replica, limit)))
        })
        .await
    }

    /// `prepare` gives the memory for the page, and the look that makes it.
    async fn in_turn<T: Send + 'static, L>(
        &self,
        prepare: impl FnOnce() -> Result<(Option<Lease>, L), Status> + Send + 'static,
    ) -> Result<T, Status>
    where
        L: FnOnce(&Replica) -> Result<T, Fault> + Send + 'static,
    {
        let (engine, turns) = (self.engine.clone(), self.pages.clone());
        // A stream is not polled while its client stalls, and must not sit on a turn meanwhile.
        let mut task = JoinSet::new();
        task.spawn(async move {
            let turn = turns.acquire_owned().await;
            let (memory, look) = prepare()?;
            let look = move |replica: &Replica| Ok((look(replica)?, turn));
            let (page, _) = engine.read(Freshness::STALE, look).await?;
            Ok::<_, Status>((page, memory))
        });
        let done = task.join_next().await.and_then(Result::ok).ok_or(Refusal::Stopped)?;
        done.map(|(page, _)| page)
    }
}

pub(super) fn page_size(asked: u32, max: usize) -> usize {
    if asked == 0 { DEFAULT_PAGE } else { max.min(asked as usize) }
}

/// The usage of the connection that `request` came over.
pub(super) fn usage<T>(request: &tonic::Request<T>) -> Result<Usage, Status> {
    let usage = request.extensions().get().cloned();
    usage.ok_or_else(|| Status::internal("the call has not passed the gate"))
}
