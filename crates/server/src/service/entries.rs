//! Reading entries: one entry, a page of them, a feed of them, and all the postings of one entry.

use futures::Stream;
use lockstep_ledger::{Effect, Invalid, UpdateId};
use lockstep_proto::pb::entry_key::Key;
use lockstep_proto::{pb, reason};
use lockstep_replica::{Entry, Fault, Replica};

use super::error::{invalid, not_found};
use super::pages::page_size;
use super::{Context, Error, Service, render};

const MAX_ENTRIES: usize = 1000;
const MAX_POSTINGS: usize = 4096;

impl Service {
    pub(crate) async fn get_entry(
        &self,
        context: &Context,
        request: pb::GetEntryRequest,
    ) -> Result<pb::GetEntryResponse, Error> {
        let key = EntryKey::read("key", request.key)?;
        let entry =
            self.read(context, request.consistency, move |replica| key.find(replica)).await??;
        Ok(pb::GetEntryResponse { entry: Some(render::entry(&entry, &self.engine.charter())) })
    }

    pub(crate) async fn list_entries(
        &self,
        context: &Context,
        request: pb::ListEntriesRequest,
    ) -> Result<pb::ListEntriesResponse, Error> {
        let size = page_size(request.page_size, MAX_ENTRIES);
        let read_fn = move |replica: &Replica| {
            Ok((replica.entries(request.from_index, size)?, replica.applied()))
        };
        let (entries, applied) = self.read_page(context, request.consistency, read_fn).await?;
        Ok(pb::ListEntriesResponse { entries: self.render_entries(&entries), applied })
    }

    pub(crate) async fn watch_entries(
        &self,
        context: &Context,
        request: pb::WatchEntriesRequest,
    ) -> Result<impl Stream<Item = Result<pb::WatchEntriesResponse, Error>> + use<>, Error> {
        let (service, usage) = (self.clone(), context.usage.clone());
        let mut next = request.from_index.max(1);
        // A page is read only when the client has room for it, so a slow client costs nothing.
        Ok(async_stream::try_stream! {
            loop {
                service.engine.applied(next).await?;
                let read_fn = move |replica: &Replica, limit| replica.entries(next, limit);
                let entries = service.render_entries(&service.feed_page(&usage, read_fn).await?);
                next += entries.len() as u64;
                yield pb::WatchEntriesResponse { entries };
            }
        })
    }

    pub(crate) async fn list_postings(
        &self,
        context: &Context,
        pb::ListPostingsRequest { index, offset, page_size: size }: pb::ListPostingsRequest,
    ) -> Result<pb::ListPostingsResponse, Error> {
        self.within(context.deadline, self.engine.applied(index)).await?;
        let size = page_size(size, MAX_POSTINGS);
        let read_fn = move |replica: &Replica| {
            let entry = match EntryKey::Index(index).find(replica)? {
                Ok(entry) => entry,
                Err(missing) => return Ok(Err(missing)),
            };
            let total = entry.outcome.as_ref().map_or(0, Effect::total);
            Ok(Ok(match entry.outcome {
                // Closing balances are worked out from all the postings, so the page is cut later.
                Ok(effect) if effect.omitted == 0 => (effect.postings.into_vec(), true, total),
                _ => (replica.postings(&entry, offset, size)?, false, total),
            }))
        };
        // The postings become text here, and not on the engine's thread.
        let (postings, are_all, total) = self.page(&context.usage, read_fn).await??;
        let skip = if are_all { offset.try_into().unwrap_or(usize::MAX) } else { 0 };
        let postings = render::postings(&postings, are_all).into_iter().skip(skip).take(size);
        Ok(pb::ListPostingsResponse { postings: postings.collect(), total })
    }

    fn render_entries(&self, entries: &[Entry]) -> Vec<pb::Entry> {
        let charter = self.engine.charter();
        entries.iter().map(|entry| render::entry(entry, &charter)).collect()
    }
}

/// How a request names an entry.
#[derive(Clone)]
pub(super) enum EntryKey {
    Id(UpdateId),
    Index(u64),
}

impl EntryKey {
    pub(super) fn read(field: &'static str, key: Option<pb::EntryKey>) -> Result<Self, Error> {
        let key = match key.and_then(|key| key.key) {
            Some(Key::Id(text)) => text.parse().map(Self::Id),
            Some(Key::Index(index)) => Ok(Self::Index(index)),
            None => Err(Invalid::new(field, "", "is missing: give an id or an index")),
        };
        key.map_err(|error| invalid(&error, None))
    }

    pub(super) fn find(&self, replica: &Replica) -> Result<Result<Entry, Error>, Fault> {
        let missing = |what: String| not_found(reason::NO_SUCH_ENTRY, &what);
        Ok(match self {
            Self::Id(id) => replica.find(id)?.ok_or_else(|| missing(format!("entry with id {id}"))),
            &Self::Index(index) => {
                let found = replica.entries(index, 1)?.pop_if(|entry| entry.index == index);
                found.ok_or_else(|| missing(format!("entry {index}")))
            }
        })
    }
}
