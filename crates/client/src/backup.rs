//! Downloading a backup.

use futures::Stream;
use lockstep_proto::pb;

use crate::error::unless_too_old;
use crate::{Client, Consistency, Error};

impl Client {
    /// Streams the bytes of a backup file, from the first replica that answers. The backup has
    /// every update that was confirmed before the call. After an error, discard the bytes and begin
    /// again.
    pub fn backup(&self) -> impl Stream<Item = Result<Vec<u8>, Error>> + Send + use<> {
        self.open_backup(pb::BackupRequest { stale: false })
    }

    /// Like [`backup`](Self::backup), but takes whatever the replica has, even if the cluster may
    /// have gone on without that replica.
    pub fn stale_backup(&self) -> impl Stream<Item = Result<Vec<u8>, Error>> + Send + use<> {
        self.open_backup(pb::BackupRequest { stale: true })
    }

    /// The next part of an archive that ends at `after`, as one message.
    #[doc(hidden)]
    pub async fn backup_part(
        &self,
        after: Option<&pb::Bookmark>,
        consistency: Consistency,
    ) -> Result<pb::BackupPartResponse, Error> {
        let mut attempts = self.attempts();
        loop {
            let (after, consistency) = (after.cloned(), consistency.to_wire());
            let mut request = tonic::Request::new(pb::BackupPartRequest { after, consistency });
            let (endpoint, time_limit) = (attempts.endpoint(), attempts.time_limit());
            request.set_timeout(time_limit);
            let download = async {
                let open = async { unless_too_old(endpoint.cluster().backup_part(request).await) };
                let mut pieces = endpoint.within(time_limit, open).await?.into_inner();
                let mut bytes = Vec::new();
                while let Some(piece) = endpoint.within(time_limit, pieces.message()).await? {
                    bytes.extend_from_slice(&piece.chunk);
                    if piece.end.is_some() {
                        return Ok(pb::BackupPartResponse { chunk: bytes.into(), ..piece });
                    }
                }
                Err(Error::silence(&endpoint.address))
            };
            match download.await {
                Ok(part) => return Ok(part),
                Err(error) => attempts.fail(error).await?,
            }
        }
    }

    fn open_backup(
        &self,
        request: pb::BackupRequest,
    ) -> impl Stream<Item = Result<Vec<u8>, Error>> + Send + use<> {
        let client = self.clone();
        async_stream::try_stream! {
            let mut attempts = client.attempts();
            let (endpoint, mut chunks) = loop {
                let (endpoint, mut request) = (attempts.endpoint(), tonic::Request::new(request));
                request.set_timeout(attempts.time_limit());
                match endpoint.within(attempts.time_limit(), endpoint.cluster().backup(request)).await {
                    Ok(response) => break (endpoint, response.into_inner()),
                    Err(error) => attempts.fail(error).await?,
                }
            };
            while let Some(response) = endpoint.within(client.timeout, chunks.message()).await? {
                yield response.chunk.into();
            }
        }
    }
}
