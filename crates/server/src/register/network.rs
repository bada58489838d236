//! The register's calls, which travel over the peer links' connections.

use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::ReplicaId;
use lockstep_proto::pb::peer::ConsultRequest;
use lockstep_replica::Charter;
use lockstep_store::sealed;
use openraft::error::{Fatal, RPCError, RaftError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::{Backoff, RPCOption};
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, VoteRequest, VoteResponse,
};
use openraft::{AnyError, RaftNetwork, RaftNetworkFactory, Snapshot, SnapshotMeta, Vote};
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::consulting::Standing;
use super::{Types, Value, abdicate};
use crate::engine::Engine;
use crate::peers::Links;

/// Trying a node that has no link costs nothing.
const RETRY: Duration = Duration::from_millis(50);

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Call {
    Append(AppendEntriesRequest<Types>),
    Vote(VoteRequest<u64>),
    Snapshot(Vote<u64>, SnapshotMeta<u64, ReplicaId>, Value),
    /// Asks where the receiver stands.
    Poll,
    /// Asks the receiver to lead, and to offer this charter.
    Propose(Arc<Charter>),
    /// The same, and then to make the voters those of the charter that won.
    Settle(Arc<Charter>),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Reply {
    Appended(AppendEntriesResponse<u64>),
    Voted(VoteResponse<u64>),
    Installed(SnapshotResponse<u64>),
    Stands(Standing),
    Holds(Value),
}

#[derive(Clone)]
pub(super) struct Network {
    me: u64,
    links: Links,
    engine: Engine,
}

impl Network {
    pub(super) fn new(me: u64, links: Links, engine: Engine) -> Self {
        Self { me, links, engine }
    }

    /// Calls data directory `node`, at the address of replica `id`.
    pub(super) async fn call(
        &self,
        id: ReplicaId,
        node: u64,
        call: &Call,
    ) -> Result<Reply, String> {
        let mut client = self.links.get(id).and_then(|link| link.client()).ok_or("no link")?;
        let lineage = self.engine.charter().lineage().ok_or("no charter")?;
        let request = ConsultRequest { lineage, node, call: sealed::encode(call).into() };
        let response =
            client.consult(request).await.map_err(|status| status.message().to_owned())?;
        sealed::decode(&response.into_inner().reply).ok_or("the reply is damaged".into())
    }
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Line;

    async fn new_client(&mut self, node: u64, id: &ReplicaId) -> Line {
        Line { network: self.clone(), id: *id, node }
    }
}

/// The way to one voter.
pub(super) struct Line {
    network: Network,
    id: ReplicaId,
    node: u64,
}

type Called<T> = Result<T, RPCError<u64, ReplicaId, RaftError<u64>>>;

impl Line {
    async fn call(&self, call: Call) -> Result<Reply, Unreachable> {
        let mut reply = self.network.call(self.id, self.node, &call).await.map_err(unreachable)?;
        if let Reply::Appended(AppendEntriesResponse::HigherVote(vote))
        | Reply::Installed(SnapshotResponse { vote }) = &mut reply
        {
            abdicate(vote, self.network.me);
        }
        Ok(reply)
    }
}

impl RaftNetwork<Types> for Line {
    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Called<AppendEntriesResponse<u64>> {
        match self.call(Call::Append(request)).await? {
            Reply::Appended(response) => Ok(response),
            _ => Err(wrong_reply().into()),
        }
    }

    async fn vote(&mut self, request: VoteRequest<u64>, _: RPCOption) -> Called<VoteResponse<u64>> {
        match self.call(Call::Vote(request)).await? {
            Reply::Voted(response) => Ok(response),
            _ => Err(wrong_reply().into()),
        }
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote<u64>,
        Snapshot { meta, snapshot }: Snapshot<Types>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        option: RPCOption,
    ) -> Result<SnapshotResponse<u64>, StreamingError<Types, Fatal<u64>>> {
        let call = timeout(option.hard_ttl(), self.call(Call::Snapshot(vote, meta, *snapshot)));
        tokio::select! {
            closed = cancel => Err(closed.into()),
            reply = call => match reply.map_err(unreachable)?? {
                Reply::Installed(response) => Ok(response),
                _ => Err(wrong_reply().into()),
            },
        }
    }

    fn backoff(&self) -> Backoff {
        Backoff::new(std::iter::repeat(RETRY))
    }
}

fn unreachable(cause: impl ToString) -> Unreachable {
    Unreachable::new(&AnyError::error(cause))
}

fn wrong_reply() -> Unreachable {
    unreachable("the reply is to another call")
}
