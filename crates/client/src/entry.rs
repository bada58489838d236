//! Reading the entries of the log.

use std::collections::BTreeMap;
use std::time::SystemTime;

use lockstep_ledger::{AccrualPage, Date, Freed, Invalid, Posting, Update, UpdateId};
use lockstep_proto::pb::entry_key::Key;
use lockstep_proto::time::{self, Timestamp};
use lockstep_proto::{optional, pb};

use crate::outcome::{accrual_from_wire, postings_from_wire};
use crate::{Client, Consistency, Error, Rejection};

/// An update at its place in the log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its place in the log, counted from 1 with no gaps.
    pub index: u64,
    /// The update's id.
    pub id: UpdateId,
    /// What was submitted, unless it is of a kind that is newer than this client.
    pub update: Option<Update>,
    /// `None` if the update was applied.
    pub rejection: Option<Rejection>,
    /// The money that moved: the first 256 postings.
    pub postings: Vec<Posting>,
    /// How many more postings there are. [`Client::postings`](crate::Client::postings) reads them.
    pub omitted_postings: u64,
    /// The time at which its origin stamped it, or the time of the previous entry if that is later.
    pub time: SystemTime,
    /// Its value date.
    pub date: Date,
    /// The replica that stamped the update.
    pub origin: String,
    /// The Lamport time of its batch.
    pub lamport: u64,
    /// The vector timestamp of its batch, by replica name.
    pub vector: BTreeMap<String, u64>,
    /// The epoch of its batch.
    pub epoch: u64,
    /// The money that an applied release or expiry freed. A replica of release 0.1.0 does not give
    /// this.
    pub freed: Option<Freed>,
    /// Set in a page of an accrual that was applied.
    pub accrual: Option<Box<AccrualPage>>,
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
    pub(crate) fn to_wire(&self) -> Option<pb::EntryKey> {
        let key = match self {
            Self::Index(index) => Key::Index(*index),
            Self::Id(id) => Key::Id(id.to_string()),
        };
        Some(pb::EntryKey { key: Some(key) })
    }
}

/// Consecutive entries of the log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EntryPage {
    /// The entries, in order.
    pub entries: Vec<Entry>,
    /// The last index that the replica had applied. If the page ends before this index, there are
    /// more entries.
    pub applied: u64,
}

/// Some of one entry's postings.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PostingPage {
    /// The postings, in order.
    pub postings: Vec<Posting>,
    /// How many postings the entry has in all.
    pub total: u64,
}

impl Client {
    /// Looks up an entry, by its index or by its update's id.
    pub async fn entry(
        &self,
        key: impl Into<EntryKey>,
        consistency: Consistency,
    ) -> Result<Entry, Error> {
        let key = key.into().to_wire();
        let request =
            || pb::GetEntryRequest { key: key.clone(), consistency: consistency.to_wire() };
        let response =
            self.call(request, |at, request| async { at.ledger().get_entry(request).await });
        Entry::from_wire(response.await?.entry.unwrap_or_default())
    }

    /// Reads a page of the log, from `from_index` on.
    pub async fn entries(
        &self,
        from_index: u64,
        consistency: Consistency,
    ) -> Result<EntryPage, Error> {
        let request = || pb::ListEntriesRequest {
            from_index,
            page_size: 0,
            consistency: consistency.to_wire(),
        };
        let response =
            self.call(request, |at, request| async { at.ledger().list_entries(request).await });
        EntryPage::from_wire(response.await?)
    }

    /// Reads a page of the postings of entry `index`, after the first `offset`.
    pub async fn postings(&self, index: u64, offset: u64) -> Result<PostingPage, Error> {
        let request = || pb::ListPostingsRequest { index, offset, page_size: u32::MAX };
        let page = self
            .call(request, |at, request| async { at.ledger().list_postings(request).await })
            .await?;
        Ok(PostingPage { postings: postings_from_wire(&page.postings)?, total: page.total })
    }
}

impl Entry {
    pub(crate) fn from_wire(entry: pb::Entry) -> Result<Self, Error> {
        let outcome = entry.outcome();
        let (update, time) =
            (entry.update.unwrap_or_default(), time_from_wire(entry.time.unwrap_or_default())?);
        Ok(Self {
            index: entry.index,
            id: update.id.parse().map_err(Error::unexpected)?,
            update: Update::try_from(&update).ok(),
            rejection: Rejection::from_outcome(outcome, entry.rejection)?,
            postings: postings_from_wire(&entry.postings)?,
            omitted_postings: entry.omitted_postings,
            time,
            date: date_from_wire(&entry.date, time)?,
            accrual: accrual_from_wire(entry.accrual.as_deref())?,
            origin: entry.origin,
            lamport: entry.lamport,
            vector: entry.vector,
            epoch: entry.epoch,
            freed: entry.freed.map(freed).transpose().map_err(Error::unexpected)?,
        })
    }
}

impl EntryPage {
    fn from_wire(page: pb::ListEntriesResponse) -> Result<Self, Error> {
        let entries = page.entries.into_iter().map(Entry::from_wire).collect::<Result<_, _>>()?;
        Ok(Self { entries, applied: page.applied })
    }
}

fn freed(pb::Freed { account, amount, currency }: pb::Freed) -> Result<Freed, Invalid> {
    Ok(Freed::new(account.parse()?, amount.parse()?, currency.parse()?))
}

pub(crate) fn time_from_wire(time: Timestamp) -> Result<SystemTime, Error> {
    time::read("time", time).map_err(Error::unexpected)
}

/// Release 0.1.0 gives no value date, and each of its entries has the day of its `time` in UTC.
pub(crate) fn date_from_wire(date: &str, time: SystemTime) -> Result<Date, Error> {
    Ok(optional(date).map_err(Error::unexpected)?.unwrap_or_else(|| Date::in_utc(time.into())))
}
