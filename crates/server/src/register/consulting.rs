//! Finding the node that should lead, and putting a call to it.
//!
//! openraft has no pre-vote, so a candidate that cannot win still deposes the leader. A caller
//! therefore polls the voters first, and chooses a candidate from their answers. Callers that reach
//! the same voters choose the same candidate.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use futures::future::join_all;
use lockstep_clock::ReplicaId;
use lockstep_replica::Role;
use openraft::ServerState;
use tokio::time::{sleep, timeout};

use super::format::{Call, Reply, VoterState};
use super::{Register, voters};
use crate::random::random;

const ATTEMPTS: u32 = 3;

impl Register {
    pub(super) fn voter_state(&self) -> VoterState {
        let last_log = self.raft.data_metrics().borrow().last_log;
        let metrics = self.raft.server_metrics().borrow().clone();
        let (is_leader, may_stand) =
            (metrics.state == ServerState::Leader, metrics.state != ServerState::Learner);
        let may_stand = may_stand && !self.engine.status().is_in_grace;
        VoterState { vote: metrics.vote, last_log, is_leader, may_stand }
    }

    /// Has `call` answered by the leader, who is elected first if need be.
    pub(super) async fn consult(&self, call: Call) -> Option<Reply> {
        let mut passed_over = None;
        for _ in 0..ATTEMPTS {
            let (node, id) = self.choose(passed_over).await?;
            let reply = timeout(2 * self.patience, self.ask(node, id, &call)).await;
            let charter = self.engine.charter();
            match reply.unwrap_or(Err("no answer".into())) {
                Ok(reply) => return Some(reply),
                Err(cause) => {
                    tracing::debug!("{} cannot lead the register: {cause}", charter.name(id))
                }
            }
            if !voters(&charter).contains_key(&node) {
                passed_over = Some(node);
            }
            // Callers on the two sides of a broken link may choose different candidates. A random
            // pause keeps them from colliding again.
            sleep(self.patience * (random() % 100) as u32 / 1000).await;
        }
        None
    }

    /// Chooses the node to call. That is the leader, unless some voter has a later vote than the
    /// leader's. Otherwise it is the voter with the longest log.
    async fn choose(&self, passed_over: Option<u64>) -> Option<(u64, ReplicaId)> {
        let status = self.engine.status();
        let membership = self.raft.server_metrics().borrow().membership_config.clone();
        let mut nodes: BTreeMap<_, _> = membership.nodes().map(|(&node, &id)| (node, id)).collect();
        nodes.extend(voters(&status.charter));
        // Only nodes that have been heard from are polled. A removed node neither sends nor gets
        // reports, so that rule cannot apply if either side is removed.
        let is_removed =
            |id| status.charter.seats().any(|seat| seat.info().id == id && seat.is_removed);
        nodes.retain(|_, &mut id| {
            id == self.id
                || status.heard.contains(&id)
                || is_removed(id)
                || status.role == Role::Removed
        });

        let poll =
            async |(node, id)| match timeout(self.patience / 2, self.ask(node, id, &Call::Poll))
                .await
            {
                Ok(Ok(Reply::State(state))) => Some((node, id, state)),
                _ => None,
            };
        let polled: Vec<_> =
            join_all(nodes.into_iter().map(poll)).await.into_iter().flatten().collect();
        // No majority can be reached then. And this node may have been resumed from a snapshot of its
        // memory, and must add nothing to its log until a new link has shown that.
        let is_own = |node| node == self.node.get();
        if polled.iter().all(|&(node, ..)| is_own(node)) && !membership.voter_ids().all(is_own) {
            return None;
        }
        let leads = |it: &VoterState| {
            it.is_leader && polled.iter().all(|(_, _, other)| it.vote >= other.vote)
        };
        // A voter in its grace cannot stand for election. If its log is longer than those of the
        // candidates, they have to wait for that voter.
        let seated = voters(&status.charter);
        let is_voter =
            |node| seated.contains_key(node) && membership.voter_ids().any(|it| it == *node);
        let in_grace = polled.iter().filter(|(node, _, it)| !it.may_stand && is_voter(node));
        let longest_in_grace = in_grace.filter_map(|(.., it)| it.last_log).max();
        let candidates = polled.iter().filter(|(node, _, it)| {
            it.may_stand && Some(*node) != passed_over && it.last_log >= longest_in_grace
        });
        let &(node, id, _) =
            candidates.max_by_key(|(_, id, it)| (leads(it), it.last_log, Reverse(*id)))?;
        Some((node, id))
    }

    async fn ask(&self, node: u64, id: ReplicaId, call: &Call) -> Result<Reply, String> {
        match node == self.node.get() {
            true => self.answer(call.clone()).await,
            false => self.network.call(id, node, call).await,
        }
    }
}
