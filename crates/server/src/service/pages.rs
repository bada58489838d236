//! Reading from the replica. Pages take turns, and only a few are made at once, since many would
//! delay the engine or fill the memory.

use lockstep_ledger::AccountName;
use lockstep_proto::pb;
use lockstep_proto::pb::consistency::Level;
use lockstep_replica::{Fault, Replica};
use prost::Message;
use tokio::task::JoinSet;

use super::{Context, Error, Reservation, Resource, Service, Usage};
use crate::engine::{Freshness, Refusal};

const DEFAULT_PAGE: usize = 1000;
/// About what a full page takes up before it is encoded.
const PAGE_BYTES: usize = 1 << 20;
/// The most that the items of a page take up once they are encoded.
const MESSAGE_BYTES: usize = 3 << 20;
/// The size of a feed's pages. It is small, because an idle feed keeps the buffer of its largest
/// page.
const FEED_ITEMS: usize = 256;
/// The size of a feed's pages while the memory for feeds is used up.
const FEW_ITEMS: usize = 32;

impl Service {
    /// Runs `read_fn` on the replica, once the replica is as fresh as `consistency` asks.
    pub(super) async fn read<T: Send + 'static>(
        &self,
        context: &Context,
        consistency: Option<pb::Consistency>,
        read_fn: impl FnOnce(&Replica) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Error> {
        self.read_of(context, (consistency, None), read_fn).await
    }

    /// The same, where it is enough for one `account` to be that fresh.
    pub(super) async fn read_of<T: Send + 'static>(
        &self,
        context: &Context,
        (consistency, account): (Option<pb::Consistency>, Option<AccountName>),
        read_fn: impl FnOnce(&Replica) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Error> {
        let freshness = match consistency.and_then(|consistency| consistency.level) {
            None | Some(Level::Stale(false)) => Freshness::Linearizable(account),
            Some(Level::Stale(true)) => Freshness::STALE,
            Some(Level::AfterIndex(index)) => Freshness::AfterIndex(index),
        };
        self.within(context.deadline, self.engine.read(freshness, read_fn)).await
    }

    /// Waits until the replica is fresh enough, and then makes a page. The replica stays fresh
    /// enough however long the page waits for its turn.
    pub(super) async fn read_page<T: Send + 'static>(
        &self,
        context: &Context,
        consistency: Option<pb::Consistency>,
        read_fn: impl FnOnce(&Replica) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Error> {
        self.read(context, consistency, |_| Ok(())).await?;
        self.page(&context.usage, read_fn).await
    }

    /// Makes a page: waits for a turn, and runs `read_fn` on the replica as it is then.
    pub(super) async fn page<T: Send + 'static>(
        &self,
        usage: &Usage,
        read_fn: impl FnOnce(&Replica) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Error> {
        let usage = usage.clone();
        self.in_turn(move || Ok((Some(usage.reserve(Resource::ReadBytes, PAGE_BYTES)?), read_fn)))
            .await
    }

    /// Makes a page for a feed. `read_fn` is told how many items to give. If feeds that nobody
    /// reads have taken all the memory, the other feeds go on with a few items at a time.
    pub(super) async fn feed_page<T: Send + 'static>(
        &self,
        usage: &Usage,
        read_fn: impl FnOnce(&Replica, usize) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Error> {
        let usage = usage.clone();
        self.in_turn(move || {
            let memory = usage.reserve(Resource::FeedBytes, PAGE_BYTES).ok();
            let limit = if memory.is_some() { FEED_ITEMS } else { FEW_ITEMS };
            Ok((memory, move |replica: &Replica| read_fn(replica, limit)))
        })
        .await
    }

    /// Waits for a turn, and then calls `prepare`. That gives the memory for the page, and the
    /// function that makes the page.
    async fn in_turn<T: Send + 'static, L>(
        &self,
        prepare: impl FnOnce() -> Result<(Option<Reservation>, L), Error> + Send + 'static,
    ) -> Result<T, Error>
    where
        L: FnOnce(&Replica) -> Result<T, Fault> + Send + 'static,
    {
        let (engine, turns) = (self.engine.clone(), self.page_turns.clone());
        // A stream is not polled while its client stalls. The page is made in a task of its own, so
        // that such a stream does not keep a turn.
        let mut task = JoinSet::new();
        task.spawn(async move {
            let turn = turns.acquire_owned().await;
            let (memory, read_fn) = prepare()?;
            let read_fn = move |replica: &Replica| Ok((read_fn(replica)?, turn));
            let (page, _) = engine.read(Freshness::STALE, read_fn).await?;
            Ok::<_, Error>((page, memory))
        });
        let done = task.join_next().await.and_then(Result::ok).ok_or(Refusal::Stopped)?;
        done.map(|(page, _)| page)
    }
}

/// The first `items`, as many as fit in a message that any gRPC client accepts, and at least one.
pub(super) fn fitting<T: Message>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut bytes = 0;
    let fits = |item: &T| {
        let is_first = bytes == 0;
        bytes += item.encoded_len();
        is_first || bytes <= MESSAGE_BYTES
    };
    items.take_while(fits).collect()
}

pub(super) fn page_size(asked: u32, max: usize) -> usize {
    if asked == 0 { DEFAULT_PAGE } else { max.min(asked as usize) }
}
