//! Reads that are large enough to hold up the engine, or to fill memory, if many came at once.

use lockstep_replica::{Fault, Replica};
use tokio::task::JoinSet;
use tonic::Status;

use super::Api;
use crate::engine::{Freshness, Refusal};
use crate::usage::{Resource, Usage};

/// How many pages the engine makes in one turn.
pub(super) const AT_ONCE: usize = 4;
/// About what a full page takes up before it is encoded.
const PAGE_BYTES: usize = 1 << 20;

impl Api {
    /// Runs `look` on the replica as it is once its turn comes.
    pub(super) async fn page<T: Send + 'static>(
        &self,
        usage: &Usage,
        look: impl FnOnce(&Replica) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Status> {
        let (engine, turns, usage) = (self.engine.clone(), self.pages.clone(), usage.clone());
        // A stream is not polled while its client stalls, and must not sit on a turn meanwhile.
        let mut task = JoinSet::new();
        task.spawn(async move {
            let turn = turns.acquire_owned().await;
            let memory = usage.lease(Resource::Bytes, PAGE_BYTES)?;
            let look = move |replica: &Replica| Ok((look(replica)?, turn));
            Ok::<_, Status>((engine.read(Freshness::STALE, look).await?.0, memory))
        });
        let done = task.join_next().await.and_then(Result::ok).ok_or(Refusal::Stopped)?;
        done.map(|(page, _)| page)
    }
}

/// The usage of the connection that `request` came over.
pub(super) fn usage<T>(request: &tonic::Request<T>) -> Result<Usage, Status> {
    let usage = request.extensions().get().cloned();
    usage.ok_or_else(|| Status::internal("the call has not passed the gate"))
}
