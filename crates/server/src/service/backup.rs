//! Streaming a backup to a client.

use futures::Stream;
use lockstep_proto::{pb, reason};
use lockstep_replica::Replica;

use super::{Context, Error, ErrorKind, Service};
use crate::engine::Freshness;

/// The most bytes in one message. It is well below the 4 MiB that gRPC clients take by default.
const BACKUP_PIECE_BYTES: usize = 1 << 20;

impl Service {
    pub(crate) async fn backup(
        &self,
        context: &Context,
        pb::BackupRequest { stale }: pb::BackupRequest,
    ) -> Result<impl Stream<Item = Result<pb::BackupResponse, Error>> + use<>, Error> {
        let (service, usage, engine) = (self.clone(), context.usage.clone(), &self.engine);
        let freshness = match self.config.settings.failover {
            _ if stale => Freshness::STALE,
            Some(_) => Freshness::Linearizable,
            None => Freshness::CurrentEpoch,
        };
        let begin = engine.read(freshness, move |replica| {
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
                let read_fn = move |replica: &Replica| Ok((replica.continue_backup(&mut backup)?, backup));
                let (chunk, rest) = service.page(&usage, read_fn).await?;
                if chunk.is_empty() {
                    break;
                }
                backup = rest;
                for piece in chunk.chunks(BACKUP_PIECE_BYTES) {
                    yield pb::BackupResponse { chunk: piece.to_vec().into() };
                }
            }
        })
    }
}
