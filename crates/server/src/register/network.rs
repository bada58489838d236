//! The register's calls, which travel over the peer links' connections.

use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::ReplicaId;
use lockstep_proto::pb::peer::ConsultRequest;
use lockstep_proto::pb::peer::peer_service_client::PeerServiceClient;
use openraft::error::{Fatal, RPCError, RaftError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::{Backoff, RPCOption};
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, VoteRequest, VoteResponse,
};
use openraft::{AnyError, RaftNetwork, RaftNetworkFactory, Snapshot, Vote};
use tokio::time::timeout;
use tonic::transport::Channel;

use super::format::{Call, Reply, Types, seal, unseal};
use super::storage::drop_leader_claim;
use crate::engine::Engine;

/// The pause before a failed call is repeated. It is short, since a call to a node with no link
/// fails at once and costs nothing.
const RETRY: Duration = Duration::from_millis(50);

/// Gives the gRPC client for a peer, if the link to that peer is up.
pub(crate) type PeerClients =
    Arc<dyn Fn(ReplicaId) -> Option<PeerServiceClient<Channel>> + Send + Sync>;

#[derive(Clone)]
pub(super) struct Network {
    me: u64,
    clients: PeerClients,
    engine: Engine,
}

impl Network {
    pub(super) fn new(me: u64, clients: PeerClients, engine: Engine) -> Self {
        Self { me, clients, engine }
    }

    /// Calls data directory `node`, at the address of replica `id`.
    pub(super) async fn call(
        &self,
        id: ReplicaId,
        node: u64,
        call: &Call,
    ) -> Result<Reply, String> {
        let mut client = (self.clients)(id).ok_or("no link")?;
        let charter = self.engine.charter();
        let lineage = charter.lineage().ok_or("no charter")?;
        let request = ConsultRequest { lineage, node, call: seal(&charter, call) };
        let response =
            client.consult(request).await.map_err(|status| status.message().to_owned())?;
        unseal("reply", &response.into_inner().reply)
    }
}

impl RaftNetworkFactory<Types> for Network {
    type Network = VoterClient;

    async fn new_client(&mut self, node: u64, id: &ReplicaId) -> VoterClient {
        VoterClient { network: self.clone(), id: *id, node }
    }
}

/// openraft's client for one other voter.
pub(super) struct VoterClient {
    network: Network,
    id: ReplicaId,
    node: u64,
}

type CallResult<T> = Result<T, RPCError<u64, ReplicaId, RaftError<u64>>>;

impl VoterClient {
    async fn call(&self, call: Call) -> Result<Reply, Unreachable> {
        let mut reply = self.network.call(self.id, self.node, &call).await.map_err(unreachable)?;
        if let Reply::Appended(AppendEntriesResponse::HigherVote(vote))
        | Reply::Installed(SnapshotResponse { vote }) = &mut reply
        {
            drop_leader_claim(vote, self.network.me);
        }
        Ok(reply)
    }
}

impl RaftNetwork<Types> for VoterClient {
    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> CallResult<AppendEntriesResponse<u64>> {
        match self.call(Call::Append(request)).await? {
            Reply::Appended(response) => Ok(response),
            _ => Err(wrong_reply().into()),
        }
    }

    async fn vote(
        &mut self,
        request: VoteRequest<u64>,
        _: RPCOption,
    ) -> CallResult<VoteResponse<u64>> {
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
