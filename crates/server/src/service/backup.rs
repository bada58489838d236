//! Streaming a backup, or the next part of an archive, to a client.

use std::time::SystemTime;

use bytes::Bytes;
use futures::Stream;
use lockstep_proto::pb::consistency::Level;
use lockstep_proto::{pb, reason};
use lockstep_replica::{Backup, Bookmark, Replica};

use super::{Context, Error, ErrorKind, Service, Usage};
use crate::engine::Freshness;

/// The most bytes in one message. It is well below the 4 MiB that gRPC clients take by default.
const BACKUP_PIECE_BYTES: usize = 1 << 20;
/// A part ends after this many chunks, each of which has about a mebibyte.
const PART_CHUNKS: usize = 16;

impl Service {
    pub(crate) async fn backup(
        &self,
        context: &Context,
        pb::BackupRequest { stale }: pb::BackupRequest,
    ) -> Result<impl Stream<Item = Result<pb::BackupResponse, Error>> + use<>, Error> {
        let (service, usage, engine) = (self.clone(), context.usage.clone(), &self.engine);
        let began = SystemTime::now();
        let freshness = match self.config.settings.failover {
            _ if stale => Freshness::STALE,
            Some(_) => Freshness::Linearizable(None),
            None => Freshness::CurrentEpoch,
        };
        let begin = engine.read(freshness.clone(), move |replica| {
            Ok(if stale { replica.begin_stale_backup() } else { replica.begin_backup() })
        });
        let doubt = |what| {
            let message = format!("{} may lack some of the history, {what}", engine.name());
            Error::new(ErrorKind::Unavailable, reason::CATCHING_UP, message)
        };
        let backup = match freshness {
            Freshness::CurrentEpoch => context.deadline.limit(begin).await.ok_or_else(|| {
                doubt("since the nodes that it cannot reach may have removed it and gone on")
            })??,
            _ => self.within(context.deadline, begin).await?,
        };
        let mut backup = backup.ok_or_else(|| doubt("and has not caught up"))?;
        Ok(async_stream::try_stream! {
            loop {
                let pieces;
                (pieces, backup) = service.next_chunk(&usage, backup).await?;
                if pieces.is_empty() {
                    break;
                }
                for chunk in pieces {
                    yield pb::BackupResponse { chunk };
                }
            }
            if !stale {
                service.metrics.capacity.show_backup(began);
            }
        })
    }

    pub(crate) async fn backup_part(
        &self,
        context: &Context,
        pb::BackupPartRequest { after, consistency }: pb::BackupPartRequest,
    ) -> Result<impl Stream<Item = Result<pb::BackupPartResponse, Error>> + use<>, Error> {
        let (service, usage, began) = (self.clone(), context.usage.clone(), SystemTime::now());
        let is_current =
            matches!(consistency.and_then(|it| it.level), None | Some(Level::Stale(false)));
        let batches = after.as_ref().map_or(0, |after| after.batches);
        let begin = move |replica: &Replica| {
            let (here, next) =
                (replica.bookmark(batches)?, replica.bookmark(batches.saturating_add(1))?);
            Ok((replica.charter().lineage().and(here), next, replica.begin_part(batches)))
        };
        let (here, next, mut part) = self.read(context, consistency, begin).await?;
        let here = self.check_bookmark(after.as_ref(), here, is_current)?;
        if after.is_some() {
            // The archive has all that came before the first batch that it lacks.
            let all = if is_current { began } else { here.time.into() };
            self.metrics.capacity.show_backup(next.map_or(all, |next| next.time.into()));
        }
        Ok(async_stream::try_stream! {
            for _ in 0..PART_CHUNKS {
                let pieces;
                (pieces, part) = service.next_chunk(&usage, part).await?;
                for chunk in pieces {
                    yield pb::BackupPartResponse { chunk, ..Default::default() };
                }
                if part.batches_left().is_empty() {
                    break;
                }
            }
            let (batches, has_more) = (part.batches_left().start, !part.batches_left().is_empty());
            let end = service.engine.read(Freshness::AnyTime, move |it| it.bookmark(batches)).await?;
            let end = end.map(|end| service.write_bookmark(&end));
            yield pb::BackupPartResponse { chunk: Bytes::new(), end, has_more };
        })
    }

    /// The next chunk of `backup`, in pieces that each fit a message. There are none at its end.
    async fn next_chunk(
        &self,
        usage: &Usage,
        mut backup: Backup,
    ) -> Result<(Vec<Bytes>, Backup), Error> {
        let read_fn = move |replica: &Replica| Ok((replica.continue_backup(&mut backup)?, backup));
        let (chunk, backup) = self.page(usage, read_fn).await?;
        let chunk = Bytes::from(chunk);
        Ok((chunk.chunks(BACKUP_PIECE_BYTES).map(|piece| chunk.slice_ref(piece)).collect(), backup))
    }

    /// Checks that an archive which ends at `theirs` has this cluster's history. `ours` is the same
    /// place here, if this replica has come so far. It has, if it `is_current` and the place is in its history.
    fn check_bookmark(
        &self,
        theirs: Option<&pb::Bookmark>,
        ours: Option<Bookmark>,
        is_current: bool,
    ) -> Result<Bookmark, Error> {
        let (cluster, me) = (self.config.settings.founding.cluster(), self.engine.name());
        let why = match (theirs, ours) {
            (Some(theirs), _) if theirs.cluster != cluster => {
                format!("it is of cluster {:?}, and this is {cluster:?}", theirs.cluster)
            }
            (Some(theirs), Some(ours)) if *theirs != self.write_bookmark(&ours) => {
                format!("its entries up to {} are not those of this cluster", theirs.index)
            }
            (_, Some(ours)) => return Ok(ours),
            (Some(theirs), None) if is_current => {
                format!("it goes up to entry {}, which is further than this cluster", theirs.index)
            }
            (_, None) => {
                let message = match theirs {
                    Some(_) => format!("{me} has not yet applied all that the archive has"),
                    None => format!("{me} has no history yet, since it has not met its cluster"),
                };
                return Err(Error::new(ErrorKind::Unavailable, reason::CATCHING_UP, message));
            }
        };
        let message = format!("the archive has another history: {why}");
        Err(Error::new(ErrorKind::FailedPrecondition, reason::OTHER_HISTORY, message))
    }

    fn write_bookmark(&self, bookmark: &Bookmark) -> pb::Bookmark {
        pb::Bookmark {
            cluster: self.config.settings.founding.cluster().into(),
            batches: bookmark.batches,
            index: bookmark.index,
            time_ms: bookmark.time.millis(),
            digest: bookmark.digest.to_vec().into(),
            last_batch: bookmark.last_batch,
        }
    }
}
