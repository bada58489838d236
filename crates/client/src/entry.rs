use std::collections::BTreeMap;
use std::time::SystemTime;

use lockstep_ledger::{Posting, Update, UpdateId};
use lockstep_proto::time::{self, Timestamp};
use lockstep_proto::v1;
use lockstep_proto::v1::entry_key::Key;

use crate::Error;

/// Why an update changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Rejection {
    /// For programs, such as `INSUFFICIENT_FUNDS`.
    pub reason: String,
    /// For people.
    pub message: String,
}

/// The final answer to one update.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "the update may have been rejected"]
pub struct Receipt {
    /// The update's id.
    pub id: UpdateId,
    /// The entry that has this id.
    pub index: u64,
    /// `None` if the update was applied.
    pub rejection: Option<Rejection>,
    /// The money that moved: up to the first 256 postings.
    pub postings: Vec<Posting>,
    /// How many more there are. [`Client::postings`](crate::Client::postings) reads them.
    pub omitted_postings: u64,
    /// Whether the id was in use already, perhaps by this client's own earlier attempt.
    pub repeated: bool,
}

/// An update at its place in the log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its place, from 1, with no gaps.
    pub index: u64,
    /// The update's id.
    pub id: UpdateId,
    /// What was submitted, unless it is of a kind that is newer than this client.
    pub update: Option<Update>,
    /// `None` if the update was applied.
    pub rejection: Option<Rejection>,
    /// The money that moved: the first 256 postings.
    pub postings: Vec<Posting>,
    /// How many more there are. [`Client::postings`](crate::Client::postings) reads them.
    pub omitted_postings: u64,
    /// When it was applied. No entry has an earlier time than the one before it.
    pub time: SystemTime,
    /// The replica that took the update.
    pub origin: String,
    /// The Lamport time of its batch.
    pub lamport: u64,
    /// The vector timestamp of its batch, by replica name.
    pub vector: BTreeMap<String, u64>,
    /// The epoch of its batch.
    pub epoch: u64,
}

/// Names an entry.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EntryKey {
    /// By its place in the log.
    Index(u64),
    /// By its update's id.
    Id(UpdateId),
}

impl From<u64> for EntryKey {
    fn from(index: u64) -> Self {
        Self::Index(index)
    }
}

impl From<&UpdateId> for EntryKey {
    fn from(id: &UpdateId) -> Self {
        Self::Id(id.clone())
    }
}

impl EntryKey {
    pub(crate) fn wire(&self) -> Option<v1::EntryKey> {
        let key = match self {
            Self::Index(index) => Key::Index(*index),
            Self::Id(id) => Key::Id(id.to_string()),
        };
        Some(v1::EntryKey { key: Some(key) })
    }
}

/// A stretch of the log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EntryPage {
    /// The entries, in order.
    pub entries: Vec<Entry>,
    /// The last index that the replica had applied. If the page ends before it, there is more.
    pub applied: u64,
}

impl Receipt {
    pub(crate) fn from_wire(receipt: v1::Receipt) -> Result<Self, Error> {
        Ok(Self {
            id: receipt.id.parse().map_err(Error::unexpected)?,
            index: receipt.index,
            postings: postings(&receipt.postings)?,
            omitted_postings: receipt.omitted_postings,
            repeated: receipt.repeated,
            rejection: rejection(receipt.outcome(), receipt.rejection)?,
        })
    }
}

impl Entry {
    pub(crate) fn from_wire(entry: v1::Entry) -> Result<Self, Error> {
        let outcome = entry.outcome();
        let update = entry.update.unwrap_or_default();
        Ok(Self {
            index: entry.index,
            id: update.id.parse().map_err(Error::unexpected)?,
            update: Update::try_from(&update).ok(),
            rejection: rejection(outcome, entry.rejection)?,
            postings: postings(&entry.postings)?,
            omitted_postings: entry.omitted_postings,
            time: moment(entry.time.unwrap_or_default())?,
            origin: entry.origin,
            lamport: entry.lamport,
            vector: entry.vector,
            epoch: entry.epoch,
        })
    }
}

impl EntryPage {
    pub(crate) fn from_wire(page: v1::ListEntriesResponse) -> Result<Self, Error> {
        let entries = page.entries.into_iter().map(Entry::from_wire).collect::<Result<_, _>>()?;
        Ok(Self { entries, applied: page.applied })
    }
}

/// The receipts for a request of `count` updates.
pub(crate) fn receipts(receipts: Vec<v1::Receipt>, count: usize) -> Result<Vec<Receipt>, Error> {
    if receipts.len() != count {
        return Err(Error::unexpected(format!("{} receipts for {count} updates", receipts.len())));
    }
    receipts.into_iter().map(Receipt::from_wire).collect()
}

fn rejection(
    outcome: v1::Outcome,
    rejection: Option<v1::Rejection>,
) -> Result<Option<Rejection>, Error> {
    match (outcome, rejection) {
        (v1::Outcome::Applied, None) => Ok(None),
        (v1::Outcome::Rejected, Some(v1::Rejection { reason, message })) => {
            Ok(Some(Rejection { reason, message }))
        }
        _ => Err(Error::unexpected("an update is neither applied nor rejected")),
    }
}

pub(crate) fn moment(time: Timestamp) -> Result<SystemTime, Error> {
    time::read("time", time).map_err(Error::unexpected)
}

pub(crate) fn postings(postings: &[v1::Posting]) -> Result<Vec<Posting>, Error> {
    postings.iter().map(|posting| posting.try_into().map_err(Error::unexpected)).collect()
}
