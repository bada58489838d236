//! Downloading a backup.

use futures::Stream;
use lockstep_proto::pb;

use crate::{Client, Error};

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
