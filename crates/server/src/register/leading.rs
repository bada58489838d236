//! Answering calls, and standing for election when one needs a leader.

use std::sync::Arc;

use lockstep_proto::pb::peer::{ConsultRequest, ConsultResponse};
use lockstep_replica::Charter;
use lockstep_store::sealed;
use openraft::{ChangeMembers, ServerState, Snapshot};
use tokio::time::timeout;
use tonic::Status;

use super::network::{Call, Reply};
use super::{Register, Value, Voters, voters};

/// A leader that has lost its majority takes no more proposals than this into its log.
const MAX_UNDECIDED: u64 = 16;
/// A candidate may first have to learn of a later term, or outwait the last leader's word.
const ELECTIONS: u32 = 3;

impl Register {
    pub(crate) async fn serve(&self, request: ConsultRequest) -> Result<ConsultResponse, Status> {
        if (Some(request.lineage), request.node)
            != (self.engine.charter().lineage(), self.node.get())
        {
            return Err(Status::failed_precondition("the call is for another data directory"));
        }
        let call = sealed::decode(&request.call).ok_or(Status::data_loss("the call is damaged"))?;
        let reply = self.answer(call).await.map_err(Status::unavailable)?;
        Ok(ConsultResponse { reply: sealed::encode(&reply).into() })
    }

    pub(super) async fn answer(&self, call: Call) -> Result<Reply, String> {
        // Even in its grace a node says how long its log is, so that no shorter one is elected.
        if !matches!(call, Call::Poll) {
            self.engine.grace_over().await.map_err(|_| "it is stopping")?;
        }
        Ok(match call {
            Call::Append(request) => {
                Reply::Appended(self.raft.append_entries(request).await.map_err(text)?)
            }
            Call::Vote(request) => {
                // A first voter that has voted could no longer do this, and so never stand itself.
                self.initialize().await;
                Reply::Voted(self.raft.vote(request).await.map_err(text)?)
            }
            Call::Snapshot(vote, meta, value) => {
                let snapshot = Snapshot { meta, snapshot: Box::new(value) };
                Reply::Installed(
                    self.raft.install_full_snapshot(vote, snapshot).await.map_err(text)?,
                )
            }
            Call::Poll => Reply::Stands(self.standing()),
            Call::Propose(charter) => Reply::Holds(self.decide(charter).await?),
            Call::Settle(charter) => Reply::Holds(self.follow(charter).await?),
        })
    }

    /// Offers `charter` as the leader, and gives what the register then holds.
    async fn decide(&self, charter: Arc<Charter>) -> Result<Value, String> {
        self.lead().await?;
        let metrics = self.raft.metrics().borrow().clone();
        let applied = metrics.last_applied.or(metrics.snapshot).map_or(0, |id| id.index);
        if metrics.last_log_index.unwrap_or(0) > applied + MAX_UNDECIDED {
            return Err("it has no majority".into());
        }
        self.while_leading(async { Ok(self.raft.client_write(charter).await.map_err(text)?.data) })
            .await
    }

    /// openraft may never answer a write whose leader has been replaced.
    async fn while_leading<T>(
        &self,
        work: impl Future<Output = Result<T, String>>,
    ) -> Result<T, String> {
        let mut states = self.raft.server_metrics();
        tokio::select! {
            biased;
            result = work => result,
            _ = states.wait_for(|now| now.state != ServerState::Leader) => Err("it was replaced".into()),
        }
    }

    async fn lead(&self) -> Result<(), String> {
        let _alone = self.electing.lock().await;
        let mut states = self.raft.server_metrics();
        for round in 0..ELECTIONS {
            let before = states.borrow_and_update().clone();
            match before.state {
                ServerState::Leader => return Ok(()),
                ServerState::Learner | ServerState::Shutdown => {
                    return Err("it has no vote yet".into());
                }
                ServerState::Follower if round > 0 && before.current_leader.is_some() => {
                    return Err("another has won".into());
                }
                ServerState::Follower | ServerState::Candidate => {}
            }
            self.raft.trigger().elect().await.map_err(text)?;
            let ended = states
                .wait_for(|now| now.vote != before.vote && now.state != ServerState::Candidate);
            let _ = timeout(self.patience / 2, ended).await;
        }
        let has_won = states.borrow().state == ServerState::Leader;
        if has_won { Ok(()) } else { Err("it was not elected".into()) }
    }

    /// Makes the voters those of the latest charter.
    ///
    /// A leader never takes its own vote away. If it failed half-way, the rest could need that vote
    /// and be refused it, for their shorter logs. So it goes as far as it can, and leaves it to another.
    async fn follow(&self, charter: Arc<Charter>) -> Result<Value, String> {
        let _alone = self.settling.lock().await;
        let me = (self.node.get(), self.id);
        let with_me = |charter: &Charter| voters(charter).into_iter().chain([me]).collect();
        let is_seated = |charter: &Charter| voters(charter).contains_key(&me.0);
        if is_seated(&charter) || !self.has_exactly(&with_me(&charter)) {
            let latest = self.decide(charter).await?.ok_or("the register is empty")?;
            self.while_leading(self.change_voters(with_me(&latest))).await?;
            if is_seated(&latest) {
                return Ok(Some(latest));
            }
        }
        Err("it has been removed".into())
    }

    /// New nodes enter as learners, and get their votes by joint consensus.
    async fn change_voters(&self, voters: Voters) -> Result<(), String> {
        let ids = voters.keys().copied().collect();
        for change in [
            ChangeMembers::AddNodes(voters.clone()),
            ChangeMembers::ReplaceAllVoters(ids),
            ChangeMembers::ReplaceAllNodes(voters.clone()),
        ] {
            if !self.has_exactly(&voters) {
                self.raft.change_membership(change, false).await.map_err(text)?;
            }
        }
        Ok(())
    }
}

fn text(error: impl ToString) -> String {
    error.to_string()
}
