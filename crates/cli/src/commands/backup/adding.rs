//! Bringing an archive up to date, once or for as long as the command runs.

use std::time::Duration;

use lockstep_client::{Client, Consistency, ErrorKind};
use lockstep_proto::pb::BackupPartResponse;
use lockstep_proto::reason;
use serde_json::json;
use tokio::time::{Instant, sleep_until};

use crate::archive::{Archive, Location, Recipients, Writer};
use crate::failure::Failure;
use crate::output::{Output, note};
use crate::signals::stop_signal;

/// How often `--follow` asks for news.
const FOLLOW_EVERY: Duration = Duration::from_secs(1);
/// How often it checks again that the archive has both its ends.
const REOPEN_EVERY: Duration = Duration::from_mins(10);
/// How long it goes on after a signal, to store the last updates.
const STOP_WITHIN: Duration = Duration::from_secs(5);

pub(super) struct Adding<'a> {
    client: &'a Client,
    archive: Archive,
    recipients: Recipients,
    /// It is `None` at first, and after a failure to write.
    writer: Option<Writer>,
    /// The numbers of parts and of bytes that this command has stored.
    added: (u64, u64),
    /// Why the last round could not be sure of having every confirmed update.
    doubt: Option<lockstep_client::Error>,
}

impl<'a> Adding<'a> {
    pub(super) fn new(
        client: &'a Client,
        location: &Location,
        recipients: Recipients,
    ) -> Result<Self, Failure> {
        recipients.check()?;
        location.make()?;
        Ok(Self {
            client,
            archive: location.open()?,
            recipients,
            writer: None,
            added: (0, 0),
            doubt: None,
        })
    }

    /// Adds every update that has been confirmed, or with `stale` all that one replica has applied.
    pub(super) async fn catch_up(mut self, stale: bool, output: Output) -> Result<(), Failure> {
        let index = self
            .add_news(if stale { Consistency::Stale } else { Consistency::Linearizable })
            .await?;
        let (url, (parts, bytes)) = (self.archive.url(), self.added);
        if let Some(doubt) = &self.doubt {
            return Err(Failure::Unavailable(format!(
                "{doubt}\n{url} has the entries up to {index}, but later ones may have been confirmed."
            )));
        }
        // The replica learns from a request how far the archive has come, and shows that in its metrics.
        if let Some(writer) = self.writer.as_ref().filter(|_| parts > 0 && !stale) {
            let _ = self.client.backup_part(writer.end(), Consistency::Linearizable).await;
        }
        output.either(
            json!({ "url": url, "applied": index, "parts": parts, "bytes": bytes }),
            format_args!("{url} has the entries up to {index}; added {bytes} bytes"),
        )
    }

    /// Goes on adding until a signal comes. It waits out a replica or a store that is away.
    pub(super) async fn follow(mut self) -> Result<(), Failure> {
        let stop = stop_signal()?;
        tokio::select! {
            failure = self.keep_adding() => return Err(failure),
            () = stop => {}
        }
        match tokio::time::timeout(STOP_WITHIN, self.add_news(Consistency::Linearizable)).await {
            Ok(Ok(index)) if self.doubt.is_none() => {
                note(format_args!("stopped, with the entries up to {index}"));
                Ok(())
            }
            _ => Err(Failure::Unavailable("stopped; the archive may lack the last updates".into())),
        }
    }

    async fn keep_adding(&mut self) -> Failure {
        let (mut was_well, mut opened) = (None, Instant::now());
        loop {
            let began = Instant::now();
            if began - opened >= REOPEN_EVERY {
                (self.writer, opened) = (None, began);
            }
            let (index, trouble) = match self.add_news(Consistency::Linearizable).await {
                Ok(index) => (index, self.doubt.as_ref().map(ToString::to_string)),
                Err(Failure::Unavailable(message)) => (0, Some(message)),
                Err(failure) => return failure,
            };
            if was_well.replace(trouble.is_none()) != Some(trouble.is_none()) {
                note(match trouble {
                    Some(trouble) => format!("warning: the archive may fall behind: {trouble}"),
                    None => {
                        format!("{} is up to date at entry {index}; following", self.archive.url())
                    }
                });
            }
            sleep_until(began + FOLLOW_EVERY).await;
        }
    }

    /// Adds parts until the archive has all that a replica had when it was last asked. Gives the index
    /// of the archive's last entry.
    async fn add_news(&mut self, mut consistency: Consistency) -> Result<u64, Failure> {
        let mut writer = match self.writer.take() {
            Some(writer) => writer,
            None => Writer::open(self.archive.clone(), self.recipients.clone()).await?,
        };
        self.doubt = None;
        loop {
            let BackupPartResponse { chunk, end, has_more } =
                match self.fetch(&writer, &mut consistency).await {
                    Ok(part) => part,
                    Err(error) => {
                        self.writer = Some(writer);
                        return Err(explain(error));
                    }
                };
            let end = end.unwrap_or_default();
            let index = end.index;
            if writer.end() != Some(&end) {
                let Some(bytes) = writer.add(&chunk, end).await? else { continue };
                self.added = (self.added.0 + 1, self.added.1 + bytes);
            }
            if !has_more {
                self.writer = Some(writer);
                return Ok(index);
            }
        }
    }

    /// The next part. While the cluster waits for a member, what is applied is still worth having, so
    /// this then lowers `consistency`.
    async fn fetch(
        &mut self,
        writer: &Writer,
        consistency: &mut Consistency,
    ) -> Result<BackupPartResponse, lockstep_client::Error> {
        match self.client.backup_part(writer.end(), *consistency).await {
            Err(error)
                if error.kind() == ErrorKind::Unavailable
                    && error.reason().is_some()
                    && *consistency != Consistency::Stale =>
            {
                (*consistency, self.doubt) = (Consistency::Stale, Some(error));
                self.client.backup_part(writer.end(), Consistency::Stale).await
            }
            answer => answer,
        }
    }
}

fn explain(error: lockstep_client::Error) -> Failure {
    match error.reason() {
        Some(reason::OTHER_HISTORY) => {
            Failure::Refused(format!("{error}\nBegin a new archive at another URL."))
        }
        _ => error.into(),
    }
}
