//! Reads of the log that take several calls to the cluster.

use std::ops::RangeInclusive;

use futures::Stream;
use lockstep_client::{Client, Consistency, Entry, Error};

use crate::failure::Failure;
use crate::options::suggest_stale;

/// Streams the entries at `indexes`. It leaves out entries that are applied after the call begins,
/// so that the stream ends even under load.
pub(crate) async fn entries(
    client: &Client,
    indexes: RangeInclusive<u64>,
    consistency: Consistency,
) -> Result<impl Stream<Item = Result<Entry, Error>>, Failure> {
    let mut page = client.entries(*indexes.start(), consistency).await.map_err(suggest_stale)?;
    let last = page.applied.min(*indexes.end());
    Ok(async_stream::try_stream! {
        while let Some(end) = page.entries.last().map(|entry| entry.index) {
            for entry in page.entries.into_iter().take_while(|entry| entry.index <= last) {
                yield entry;
            }
            if end >= last {
                break;
            }
            page = client.entries(end + 1, Consistency::AfterIndex(last)).await?;
        }
    })
}

/// Fetches the postings that the replica omitted from `entry`, and adds them to it.
pub(crate) async fn remaining_postings(client: &Client, entry: &mut Entry) -> Result<(), Failure> {
    while entry.omitted_postings > 0 {
        let more = client.postings(entry.index, entry.postings.len() as u64).await?.postings;
        let left =
            entry.omitted_postings.checked_sub(more.len() as u64).filter(|_| !more.is_empty());
        let wrong =
            || Failure::Unavailable(format!("the postings of entry {} do not add up", entry.index));
        entry.omitted_postings = left.ok_or_else(wrong)?;
        entry.postings.extend(more);
    }
    Ok(())
}
