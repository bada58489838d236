use std::time::Duration;

use futures::Stream;
use lockstep_proto::v1;
use tokio::time::Instant;

use crate::{Client, Entry, Error};

/// A feed that stayed open this long was working, even if it had nothing to send.
const HEALTHY_AFTER: Duration = Duration::from_millis(100);

impl Client {
    /// The log from `from_index` on, and then each new entry, with no gap and no repeat. The feed
    /// resumes by itself at the next endpoint, and ends with an error only if none can be reached
    /// within the timeout.
    pub fn watch_entries(
        &self,
        from_index: u64,
    ) -> impl Stream<Item = Result<Entry, Error>> + Send + use<> {
        let (client, mut next) = (self.clone(), from_index.max(1));
        async_stream::try_stream! {
            let mut attempts = client.attempts();
            loop {
                let (endpoint, request) = (attempts.endpoint(), v1::WatchEntriesRequest { from_index: next });
                let error = match endpoint.within(attempts.allowance(), endpoint.ledger().watch_entries(request)).await {
                    Err(error) => error,
                    Ok(mut pages) => {
                        let (opened, first) = (Instant::now(), next);
                        let error = loop {
                            let entries = match pages.get_mut().message().await {
                                Ok(Some(page)) => page.entries,
                                Ok(None) => break Error::silence(&endpoint.address),
                                Err(status) => break endpoint.error(&status),
                            };
                            for entry in entries {
                                if entry.index != next {
                                    Err(Error::unexpected(format!("entry {} came for {next}", entry.index)))?;
                                }
                                next += 1;
                                yield Entry::from_wire(entry)?;
                            }
                        };
                        if next > first || opened.elapsed() > HEALTHY_AFTER {
                            attempts.renew();
                        }
                        error
                    }
                };
                attempts.fail(error).await?;
            }
        }
    }
}
