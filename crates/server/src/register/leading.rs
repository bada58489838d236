//! Answering calls, and standing for election when a call needs a leader.

use std::sync::Arc;

use lockstep_proto::pb::peer::{ConsultRequest, ConsultResponse};
use lockstep_replica::Charter;
use openraft::raft::VoteRequest;
use openraft::{ChangeMembers, ServerState, Snapshot, Vote};
use tokio::time::timeout;
use tonic::Status;

use super::format::{Call, Reply, Value, seal, unseal};
use super::{Register, Voters, voters};

/// A leader that has lost its majority takes no more proposals than this into its log.
const MAX_UNDECIDED: u64 = 16;
/// How many elections a candidate tries. It may lose one in order to learn of a later term, or
/// because the voters have heard from their last leader too recently.
const ELECTIONS: u32 = 3;

impl Register {
    /// Answers a call from another node.
    pub(crate) async fn handle_consult(
        &self,
        request: ConsultRequest,
    ) -> Result<ConsultResponse, Status> {
        if (Some(request.lineage), request.node)
            != (self.engine.charter().lineage(), self.node.get())
        {
            return Err(Status::failed_precondition("the call is for another data directory"));
        }
        let call = unseal("call", &request.call).map_err(Status::data_loss)?;
        let reply = self.answer(call).await.map_err(Status::unavailable)?;
        Ok(ConsultResponse { reply: seal(&self.engine.charter(), &reply) })
    }

    pub(super) async fn answer(&self, call: Call) -> Result<Reply, String> {
        // Even in its grace a node says how long its log is, so that no node with a shorter log
        // is elected.
        if !matches!(call, Call::Poll) {
            self.engine.grace_over().await.map_err(|_| "it is stopping")?;
        }
        let mut _following = None;
        if matches!(call, Call::Append(_) | Call::Snapshot(..)) {
            _following = Some(self.following.lock().await);
            self.check_for_conflict(&call).await?;
        }
        Ok(match call {
            Call::Append(request) => {
                Reply::Appended(self.raft.append_entries(request).await.map_err(text)?)
            }
            Call::Vote(request) => {
                // A voter of the first charter cannot set the register up once it has voted, and
                // then it could never stand for election. So it sets the register up first.
                self.initialize().await;
                Reply::Voted(self.raft.vote(request).await.map_err(text)?)
            }
            Call::Snapshot(vote, meta, value) => {
                let snapshot = Snapshot { meta, snapshot: Box::new(value) };
                Reply::Installed(
                    self.raft.install_full_snapshot(vote, snapshot).await.map_err(text)?,
                )
            }
            Call::Poll => Reply::State(self.voter_state()),
            Call::Propose(charter) => Reply::Holds(self.decide(charter).await?),
            Call::Settle(charter) => Reply::Holds(self.settle_voters(charter).await?),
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

    /// Waits for `work`, and fails as soon as this node is no longer the leader. openraft may never
    /// answer a write whose leader has been replaced.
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

    /// Makes this node the leader, by an election if it does not lead already.
    ///
    /// A leader that may have been resumed from a snapshot of its memory is elected again. Otherwise it
    /// would reuse the log indexes of the entries that it has lost.
    async fn lead(&self) -> Result<(), String> {
        let mut starts_when_led = self.electing.lock().await;
        let fresh_starts = self.engine.status().fresh_starts;
        if *starts_when_led != fresh_starts {
            self.step_down().await?;
            *starts_when_led = fresh_starts;
        }
        let mut states = self.raft.server_metrics();
        for attempt in 0..ELECTIONS {
            let before = states.borrow_and_update().clone();
            match before.state {
                ServerState::Leader => return Ok(()),
                ServerState::Learner | ServerState::Shutdown => {
                    return Err("it has no vote yet".into());
                }
                ServerState::Follower if attempt > 0 && before.current_leader.is_some() => {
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

    /// Ends this node's leadership, if it has that. openraft has no call for this, and ignores a
    /// leader's `elect`. So the node votes in the next term for a candidate that does not exist.
    async fn step_down(&self) -> Result<(), String> {
        let mut states = self.raft.server_metrics();
        loop {
            let now = states.borrow_and_update().clone();
            if now.state != ServerState::Leader {
                return Ok(());
            }
            let nobody = Vote::new(now.vote.leader_id.term + 1, !self.node.get());
            let last_log = self.raft.data_metrics().borrow().last_log;
            // The vote is refused until this node has led for one `patience`.
            self.raft.vote(VoteRequest::new(nobody, last_log)).await.map_err(text)?;
            let _ = timeout(self.patience / 8, states.changed()).await;
        }
    }

    /// Makes the voters those of the latest charter.
    ///
    /// A leader never removes itself from the voters. If that change failed half-way, the other
    /// nodes could still need its vote, and it would refuse them because their logs are shorter. So
    /// a removed leader makes every other change, and leaves its own removal to the next leader.
    async fn settle_voters(&self, charter: Arc<Charter>) -> Result<Value, String> {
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
