//! Reading the entries of the log.

use std::collections::BTreeMap;
use std::time::SystemTime;

use lockstep_ledger::{
    AccrualPage, ClientName, Date, Fate, Freed, Invalid, Posting, Tag, Update, UpdateId,
};
use lockstep_proto::pb::entry_key::Key;
use lockstep_proto::time::{self, Timestamp};
use lockstep_proto::{optional, pb, text};

use crate::error::too_old;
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
    /// The client that submitted it, if that was authenticated and the cluster had version 2.
    pub client: Option<ClientName>,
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

/// Which entries are wanted, whether they were applied or rejected. By default, all are.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct EntryFilter {
    /// A tag that their updates have.
    pub tag: Option<Tag>,
    /// An update that they name, as a capture names its hold and a refund its payment.
    pub about: Option<UpdateId>,
}

impl EntryFilter {
    /// Whether `entry` is one of them. This is for the entries of a feed.
    pub fn admits(&self, entry: &Entry) -> bool {
        let (update, Self { tag, about }) = (entry.update.as_ref(), self);
        let names =
            |id: &UpdateId| update.is_some_and(|it| it.named_ids().any(|it| it == id.as_str()));
        let has = |tag| update.is_some_and(|update| update.tags().contains(tag));
        tag.as_ref().is_none_or(has) && about.as_ref().is_none_or(names)
    }
}

/// Some entries of the log. With a filter, a page may be empty and still have a next page.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EntryPage {
    /// The entries, in order.
    pub entries: Vec<Entry>,
    /// The last index that the replica had applied.
    pub applied: u64,
    /// The index at which the next page begins, if there is one.
    pub next: Option<u64>,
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
        Ok(self.look_up(key, consistency).await?.0)
    }

    /// The same, with what has become of the entry since: of its holds, and of the money that it paid. A
    /// replica of release 0.1.0 does not tell that.
    pub async fn look_up(
        &self,
        key: impl Into<EntryKey>,
        consistency: Consistency,
    ) -> Result<(Entry, Option<Fate>), Error> {
        let key = key.into().to_wire();
        let request =
            || pb::GetEntryRequest { key: key.clone(), consistency: consistency.to_wire() };
        let response =
            self.call(request, |at, request| async { at.ledger().get_entry(request).await });
        let pb::GetEntryResponse { entry, fate } = response.await?;
        let fate = fate.as_ref().map(Fate::try_from).transpose().map_err(Error::unexpected)?;
        Ok((Entry::from_wire(entry.unwrap_or_default())?, fate))
    }

    /// Reads a page of the log, from `from_index` on.
    pub async fn entries(
        &self,
        from_index: u64,
        consistency: Consistency,
    ) -> Result<EntryPage, Error> {
        self.find_entries(&EntryFilter::default(), from_index, consistency).await
    }

    /// The same, of only the entries that `filter` lets through. They are found in an index.
    pub async fn find_entries(
        &self,
        filter: &EntryFilter,
        from_index: u64,
        consistency: Consistency,
    ) -> Result<EntryPage, Error> {
        let (tag, about) = (&text(filter.tag.as_ref()), &text(filter.about.as_ref()));
        let request = || pb::ListEntriesRequest {
            from_index,
            page_size: 0,
            consistency: consistency.to_wire(),
            tag: tag.clone(),
            about: about.clone(),
        };
        let response = self.call(request, |at, request| async {
            let answer = at.ledger().list_entries(request).await?;
            let is_filtered = (&answer.get_ref().tag, &answer.get_ref().about) == (tag, about);
            if is_filtered { Ok(answer) } else { Err(too_old()) }
        });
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
            client: optional(&entry.client).map_err(Error::unexpected)?,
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
        // Release 0.1.0 gives no next index, and has no filters.
        let following = page.entries.last().map(|last| last.index.saturating_add(1));
        let following = following
            .filter(|&it| it <= page.applied && page.tag.is_empty() && page.about.is_empty());
        let next = Some(page.next_index).filter(|&next| next > 0).or(following);
        let entries = page.entries.into_iter().map(Entry::from_wire).collect::<Result<_, _>>()?;
        Ok(Self { entries, applied: page.applied, next })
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
