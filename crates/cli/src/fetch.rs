//! Reads of the log that take several calls to the cluster.

use std::ops::RangeInclusive;

use futures::Stream;
use lockstep_client::{Client, Consistency, Entry, EntryFilter, Error, Posting};

use crate::failure::Failure;
use crate::options::suggest_stale;

/// Streams the entries at `indexes`. It leaves out entries that are applied after the call begins,
/// so that the stream ends even under load.
pub(crate) async fn entries(
    client: &Client,
    indexes: RangeInclusive<u64>,
    consistency: Consistency,
) -> Result<impl Stream<Item = Result<Entry, Error>>, Failure> {
    entries_with(client, EntryFilter::default(), indexes, consistency).await
}

/// The same, of only the entries that `filter` lets through.
pub(crate) async fn entries_with(
    client: &Client,
    filter: EntryFilter,
    indexes: RangeInclusive<u64>,
    consistency: Consistency,
) -> Result<impl Stream<Item = Result<Entry, Error>>, Failure> {
    let mut page =
        client.find_entries(&filter, *indexes.start(), consistency).await.map_err(suggest_stale)?;
    let last = page.applied.min(*indexes.end());
    Ok(async_stream::try_stream! {
        loop {
            for entry in page.entries.into_iter().take_while(|entry| entry.index <= last) {
                yield entry;
            }
            let Some(next) = page.next.filter(|&next| next <= last) else { break };
            page = client.find_entries(&filter, next, Consistency::AfterIndex(last)).await?;
        }
    })
}

/// Streams the postings that the replica has omitted from `entry`, a page at a time.
pub(crate) fn omitted_postings(
    client: &Client,
    entry: &Entry,
) -> impl Stream<Item = Result<Vec<Posting>, Failure>> {
    let mut offset = entry.postings.len() as u64;
    let (index, total) = (entry.index, offset.saturating_add(entry.omitted_postings));
    async_stream::try_stream! {
        while offset < total {
            let page = client.postings(index, offset).await?.postings;
            offset += page.len() as u64;
            if page.is_empty() || offset > total {
                Err(Failure::Unavailable(format!("the postings of entry {index} do not add up")))?;
            }
            yield page;
        }
    }
}
