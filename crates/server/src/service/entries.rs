//! Reading entries: one entry, a page of them, a feed of them, and all the postings of one entry.

use futures::Stream;
use lockstep_ledger::{Effect, Invalid, Kind, UpdateId};
use lockstep_proto::pb::entry_key::Key;
use lockstep_proto::{optional, pb, reason};
use lockstep_replica::{Entry, Fault, Replica, Topic};

use super::error::{invalid, not_found};
use super::pages::{fitting, page_size};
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
        let read_fn = move |replica: &Replica| match key.find(replica)? {
            Ok(entry) => Ok(Ok((replica.fate(&entry)?, entry))),
            Err(missing) => Ok(Err(missing)),
        };
        let (fate, entry) = self.read(context, request.consistency, read_fn).await??;
        let entry = Some(render::entry(&entry, &self.engine.charter()));
        Ok(pb::GetEntryResponse { entry, fate: Some((&fate).into()) })
    }

    pub(crate) async fn list_entries(
        &self,
        context: &Context,
        request: pb::ListEntriesRequest,
    ) -> Result<pb::ListEntriesResponse, Error> {
        let size = page_size(request.page_size, MAX_ENTRIES);
        let topics = topics(&request).map_err(|error| invalid(&error, None))?;
        let read_fn = move |replica: &Replica| {
            let applied = replica.applied();
            if !topics.is_empty() {
                let page = replica.entries_with(&topics, request.from_index, size)?;
                return Ok((page.entries, page.next, applied));
            }
            let entries = replica.entries(request.from_index, size)?;
            let next = entries.last().map(|last| last.index + 1).filter(|&next| next <= applied);
            Ok((entries, next, applied))
        };
        let (entries, next, applied) =
            self.read_page(context, request.consistency, read_fn).await?;
        let shown = self.render_entries(&entries);
        let next_index = entries.get(shown.len()).map(|first| first.index).or(next).unwrap_or(0);
        Ok(pb::ListEntriesResponse {
            entries: shown,
            applied,
            next_index,
            tag: request.tag,
            about: request.about,
        })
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

    /// The first of `entries`, as many as fit in a message.
    fn render_entries(&self, entries: &[Entry]) -> Vec<pb::Entry> {
        let charter = self.engine.charter();
        fitting(entries.iter().map(|entry| render::entry(entry, &charter)))
    }
}

/// What the entries must have. Few entries name one update, so that is looked up first.
fn topics(request: &pb::ListEntriesRequest) -> Result<Vec<Topic>, Invalid> {
    let about = optional(&request.about).map_err(|error: Invalid| error.in_field("about"))?;
    Ok(about.map(Topic::About).into_iter().chain(optional(&request.tag)?.map(Topic::Tag)).collect())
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
            Self::Id(id) => {
                let group = id.group().and_then(|group| group.parse::<UpdateId>().ok());
                let has_made_it =
                    |entry: &Entry| entry.update.ids_of(Kind::Hold).any(|it| it == *id);
                let found = replica.find(group.as_ref().unwrap_or(id))?;
                found
                    .filter(|it| group.is_none() || has_made_it(it))
                    .ok_or_else(|| missing(format!("entry with id {id}")))
            }
            &Self::Index(index) => {
                let found = replica.entries(index, 1)?.pop_if(|entry| entry.index == index);
                found.ok_or_else(|| missing(format!("entry {index}")))
            }
        })
    }
}
