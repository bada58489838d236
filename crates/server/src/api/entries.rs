//! The log's entries: one, a page, a feed, and all the postings of one.

use futures::Stream;
use lockstep_ledger::{Effect, Invalid, UpdateId};
use lockstep_proto::pb::entry_key::Key;
use lockstep_proto::{pb, reason};
use lockstep_replica::{Entry, Fault, Replica};
use tonic::Status;

use super::deadline::Deadline;
use super::errors::{invalid, not_found};
use super::pages::page_size;
use super::{Api, render};
use crate::usage::Usage;

const MAX_ENTRIES: usize = 1000;
const MAX_POSTINGS: usize = 4096;

impl Api {
    pub(super) async fn entry(
        &self,
        deadline: Deadline,
        request: pb::GetEntryRequest,
    ) -> Result<pb::GetEntryResponse, Status> {
        let key = EntryKey::read("key", request.key)?;
        let entry =
            self.read(deadline, request.consistency, move |replica| key.find(replica)).await??;
        Ok(pb::GetEntryResponse { entry: Some(render::entry(&entry, &self.engine.charter())) })
    }

    pub(super) async fn entries(
        &self,
        usage: &Usage,
        deadline: Deadline,
        request: pb::ListEntriesRequest,
    ) -> Result<pb::ListEntriesResponse, Status> {
        let size = page_size(request.page_size, MAX_ENTRIES);
        let look = move |replica: &Replica| {
            Ok((replica.entries(request.from_index, size)?, replica.applied()))
        };
        let (entries, applied) = self.read_page(usage, deadline, request.consistency, look).await?;
        Ok(pb::ListEntriesResponse { entries: self.render_entries(&entries), applied })
    }

    pub(super) fn feed(
        &self,
        usage: Usage,
        from_index: u64,
    ) -> impl Stream<Item = Result<pb::WatchEntriesResponse, Status>> + use<> {
        let (api, mut next) = (self.clone(), from_index.max(1));
        // A page is read only when the client has room for it, so a slow one costs nothing.
        async_stream::try_stream! {
            loop {
                api.engine.applied(next).await?;
                let look = move |replica: &Replica, limit| replica.entries(next, limit);
                let entries = api.render_entries(&api.feed_page(&usage, look).await?);
                next += entries.len() as u64;
                yield pb::WatchEntriesResponse { entries };
            }
        }
    }

    pub(super) async fn postings(
        &self,
        usage: &Usage,
        deadline: Deadline,
        pb::ListPostingsRequest { index, offset, page_size: size }: pb::ListPostingsRequest,
    ) -> Result<pb::ListPostingsResponse, Status> {
        self.within(deadline, self.engine.applied(index)).await?;
        let look = move |replica: &Replica| {
            let entry = match EntryKey::Index(index).find(replica)? {
                Ok(entry) => entry,
                Err(missing) => return Ok(Err(missing)),
            };
            let (total, size) =
                (entry.outcome.as_ref().map_or(0, Effect::total), page_size(size, MAX_POSTINGS));
            let postings = match &entry.outcome {
                Ok(effect) if effect.omitted == 0 => {
                    let all = render::postings(&effect.postings, true).into_iter();
                    all.skip(offset.try_into().unwrap_or(usize::MAX)).take(size).collect()
                }
                _ => render::postings(&replica.postings(&entry, offset, size)?, false),
            };
            Ok(Ok(pb::ListPostingsResponse { postings, total }))
        };
        self.page(usage, look).await?
    }

    fn render_entries(&self, entries: &[Entry]) -> Vec<pb::Entry> {
        let charter = self.engine.charter();
        entries.iter().map(|entry| render::entry(entry, &charter)).collect()
    }
}

#[derive(Clone)]
pub(super) enum EntryKey {
    Id(UpdateId),
    Index(u64),
}

impl EntryKey {
    pub(super) fn read(field: &'static str, key: Option<pb::EntryKey>) -> Result<Self, Status> {
        let key = match key.and_then(|key| key.key) {
            Some(Key::Id(text)) => text.parse().map(Self::Id),
            Some(Key::Index(index)) => Ok(Self::Index(index)),
            None => Err(Invalid::new(field, "", "is missing: give an id or an index")),
        };
        key.map_err(|error| invalid(&error, None))
    }

    pub(super) fn find(&self, replica: &Replica) -> Result<Result<Entry, Status>, Fault> {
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
