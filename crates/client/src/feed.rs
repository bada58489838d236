//! Following the log as it grows.

use std::time::Duration;

use futures::Stream;
use lockstep_proto::{pb, reason};
use tokio::time::Instant;

use crate::{Client, Entry, Error, ErrorKind};

/// A feed that stayed open this long was working, even if it had nothing to send.
const HEALTHY_AFTER: Duration = Duration::from_millis(100);

impl Client {
    /// Streams the log from `from_index` on, and then each new entry, with no gap and no repeat.
    ///
    /// After a failure, the feed resumes by itself at the next endpoint. It ends with an error only
    /// if no endpoint can be reached within the timeout, or if the last entry that it gave has been
    /// replaced by a different entry.
    pub fn watch_entries(
        &self,
        from_index: u64,
    ) -> impl Stream<Item = Result<Entry, Error>> + Send + use<> {
        let (client, mut next) = (self.clone(), from_index.max(1));
        async_stream::try_stream! {
            let (mut attempts, mut last) = (client.attempts(), None::<pb::Entry>);
            loop {
                // A resumed feed asks for its last entry again, to check that the history is still
                // the same.
                let mut overlap = last.clone();
                let from_index = next - u64::from(overlap.is_some());
                let (endpoint, request) = (attempts.endpoint(), pb::WatchEntriesRequest { from_index });
                let error = match endpoint.within(attempts.time_limit(), endpoint.ledger().watch_entries(request)).await {
                    Err(error) => error,
                    Ok(mut pages) => {
                        let (opened, first) = (Instant::now(), next);
                        let error = loop {
                            let entries = match pages.get_mut().message().await {
                                Ok(Some(page)) => page.entries,
                                Ok(None) => break Error::silence(&endpoint.address),
                                Err(status) => break endpoint.error(&status),
                            };
                            last = entries.last().cloned().or(last);
                            for entry in entries {
                                if let Some(seen) = overlap.take() {
                                    check_same(&seen, &entry)?;
                                    continue;
                                }
                                if entry.index != next {
                                    Err(Error::unexpected(format!("entry {} came for {next}", entry.index)))?;
                                }
                                next += 1;
                                yield Entry::from_wire(entry)?;
                            }
                        };
                        if next > first || opened.elapsed() > HEALTHY_AFTER {
                            attempts.restart();
                        }
                        error
                    }
                };
                attempts.fail(error).await?;
            }
        }
    }
}

/// Fails if an entry that was read again has changed. The cluster header does not reveal every
/// change of history: it stays the same when all nodes are put back from snapshots, and release
/// 0.1.0 does not send it.
fn check_same(seen: &pb::Entry, again: &pb::Entry) -> Result<(), Error> {
    let key = |entry: &pb::Entry| {
        let id = entry.update.as_ref().map(|update| update.id.clone());
        (entry.index, id, entry.outcome, entry.lamport, entry.time)
    };
    if key(seen) == key(again) {
        return Ok(());
    }
    let message = format!(
        "entry {} is not what it was, so the cluster now has another history; the feed cannot go on",
        seen.index
    );
    Err(Error::new(ErrorKind::Refused, message).with_reason(reason::WRONG_CLUSTER))
}
