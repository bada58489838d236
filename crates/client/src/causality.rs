//! Cause and effect: whether one entry happened before another, and updates as they arrive at a
//! replica.

use std::collections::BTreeMap;

use futures::Stream;
use lockstep_ledger::{Update, UpdateId};
use lockstep_proto::pb;

use crate::{Client, Consistency, Entry, EntryKey, Error, Rejection};

/// The causal order of two updates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Relation {
    /// The first happened before the second: the second's origin had received the first when it
    /// stamped the second, or put the first earlier in the same batch.
    Before,
    /// The second happened before the first.
    After,
    /// Neither update's origin had received the other update. Only their stamps put them in order.
    Concurrent,
}

/// Two entries, and their causal order.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Comparison {
    /// Whether the first happened before the second.
    pub relation: Relation,
    /// The first entry.
    pub first: Entry,
    /// The second entry.
    pub second: Entry,
}

/// How far an update has come. All stages but the first are final.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// It is on the replica's disk, and may yet be rejected or dropped.
    Pending,
    /// It took effect.
    Applied,
    /// It has an entry, and changed nothing.
    Rejected,
    /// An earlier entry has its id, so it made no entry of its own.
    Repeated,
    /// Its origin was left out of the cluster before the other members had received it.
    Dropped,
    /// A stage that is newer than this client.
    Unknown,
}

impl Stage {
    /// Its name in lower case, such as `pending`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Applied => "applied",
            Self::Rejected => "rejected",
            Self::Repeated => "repeated",
            Self::Dropped => "dropped",
            Self::Unknown => "unknown",
        }
    }
}

/// The stage that one update has reached at one replica.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PendingUpdate {
    /// How far it has come.
    pub stage: Stage,
    /// The index of the entry that has its id. `None` if the update is pending or dropped.
    pub index: Option<u64>,
    /// Why it was rejected, if it was.
    pub rejection: Option<Rejection>,
    /// Its id.
    pub id: UpdateId,
    /// What was submitted, unless it is of a kind that is newer than this client.
    pub update: Option<Update>,
    /// The replica that stamped it.
    pub origin: String,
    /// The Lamport time of its batch.
    pub lamport: u64,
    /// The vector timestamp of its batch, by replica name.
    pub vector: BTreeMap<String, u64>,
    /// The epoch of its batch.
    pub epoch: u64,
}

impl Client {
    /// Tells whether `first` happened before `second`. `consistency` matters only if the replica
    /// lacks one of them.
    pub async fn compare(
        &self,
        first: impl Into<EntryKey>,
        second: impl Into<EntryKey>,
        consistency: Consistency,
    ) -> Result<Comparison, Error> {
        let request = pb::CompareEntriesRequest {
            first: first.into().to_wire(),
            second: second.into().to_wire(),
            consistency: consistency.to_wire(),
        };
        let response = self
            .call(
                || request.clone(),
                |at, request| async { at.ledger().compare_entries(request).await },
            )
            .await?;
        Ok(Comparison {
            relation: match response.relation() {
                pb::Relation::Before => Relation::Before,
                pb::Relation::After => Relation::After,
                pb::Relation::Concurrent => Relation::Concurrent,
                pb::Relation::Unspecified => return Err(Error::unexpected("there is no relation")),
            },
            first: Entry::from_wire(response.first.unwrap_or_default())?,
            second: Entry::from_wire(response.second.unwrap_or_default())?,
        })
    }

    /// The updates in the queue of the first replica that answers.
    pub async fn pending(
        &self,
    ) -> Result<impl Stream<Item = Result<PendingUpdate, Error>> + Send + use<>, Error> {
        self.open_pending(pb::WatchPendingRequest { queue_only: true }).await
    }

    /// Like [`pending`](Self::pending), and then streams each update that the replica receives, and
    /// later that update's final stage. An update never comes before one that happened before it.
    /// This is one replica's view, so the stream ends with an error when that replica stops.
    pub async fn watch_pending(
        &self,
    ) -> Result<impl Stream<Item = Result<PendingUpdate, Error>> + Send + use<>, Error> {
        self.open_pending(pb::WatchPendingRequest { queue_only: false }).await
    }

    async fn open_pending(
        &self,
        request: pb::WatchPendingRequest,
    ) -> Result<impl Stream<Item = Result<PendingUpdate, Error>> + Send + use<>, Error> {
        let mut attempts = self.attempts();
        let (address, mut pages) = loop {
            let endpoint = attempts.endpoint();
            match endpoint
                .within(attempts.time_limit(), endpoint.ledger().watch_pending(request))
                .await
            {
                Ok(pages) => break (endpoint.address.clone(), pages.into_inner()),
                Err(error) => attempts.fail(error).await?,
            }
        };
        Ok(async_stream::try_stream! {
            while let Some(page) = pages.message().await.map_err(|status| Error::from_status(&address, &status))? {
                for pending in page.updates {
                    yield PendingUpdate::from_wire(pending)?;
                }
            }
        })
    }
}

impl PendingUpdate {
    fn from_wire(pending: pb::PendingUpdate) -> Result<Self, Error> {
        let stage = match pending.stage() {
            pb::Stage::Pending => Stage::Pending,
            pb::Stage::Applied => Stage::Applied,
            pb::Stage::Rejected => Stage::Rejected,
            pb::Stage::Repeated => Stage::Repeated,
            pb::Stage::Dropped => Stage::Dropped,
            pb::Stage::Unspecified => Stage::Unknown,
        };
        let update = pending.update.unwrap_or_default();
        Ok(Self {
            stage,
            index: Some(pending.index).filter(|&index| index > 0),
            rejection: pending.rejection.map(Rejection::from_wire),
            id: update.id.parse().map_err(Error::unexpected)?,
            update: Update::try_from(&update).ok(),
            origin: pending.origin,
            lamport: pending.lamport,
            vector: pending.vector,
            epoch: pending.epoch,
        })
    }
}
