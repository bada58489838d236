//! The register that decides epochs: openraft, used as one compare-and-swap cell.
//!
//! Its timers are off. It is silent while the members stay as they are, and holds an election only
//! when there is something to decide and no leader at hand. So a busy machine causes no elections,
//! and a dead leader costs no timeout beyond the one that noticed its death.

mod consulting;
mod leading;
mod machine;
mod network;
mod storage;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::ReplicaId;
use lockstep_replica::{Charter, NodeId, Settings};
use openraft::{Raft, SnapshotPolicy, Vote};
use tokio::sync::{Mutex, watch};
use tokio::time::{sleep, timeout};

use self::machine::Machine;
use self::network::{Call, Network, Reply};
pub(crate) use self::storage::Store;
use crate::Error;
use crate::engine::Engine;
use crate::peers::Links;

/// A vote takes two syncs and a round trip, however short `failover` is.
const MIN_PATIENCE: Duration = Duration::from_millis(200);

/// What the register holds: the last charter that won.
type Value = Option<Arc<Charter>>;
type Voters = BTreeMap<u64, ReplicaId>;

openraft::declare_raft_types!(
    /// A voter is a data directory, so a wiped node is a stranger. Its replica id says how to reach it.
    pub(crate) Types: D = Arc<Charter>, R = Value, NodeId = u64, Node = ReplicaId, SnapshotData = Value
);

pub(crate) struct Register {
    raft: Raft<Types>,
    id: ReplicaId,
    node: NodeId,
    engine: Engine,
    network: Network,
    decided: watch::Receiver<Value>,
    patience: Duration,
    /// Requests share one election, and one change of voters.
    electing: Mutex<()>,
    settling: Mutex<()>,
}

impl Register {
    pub(crate) async fn start(
        store: Store,
        settings: &Settings,
        node: NodeId,
        engine: Engine,
        links: Links,
    ) -> Result<Arc<Self>, Error> {
        let patience = settings.patience().max(MIN_PATIENCE);
        let millis = patience.as_millis() as u64;
        // With no timers, these only limit how long a call may take, and how long after a leader's
        // last word its voters refuse another.
        let config = openraft::Config {
            enable_tick: false,
            enable_heartbeat: false,
            enable_elect: false,
            heartbeat_interval: millis - 2,
            election_timeout_min: millis - 1,
            election_timeout_max: millis,
            install_snapshot_timeout: 5 * millis,
            snapshot_policy: SnapshotPolicy::LogsSinceLast(8),
            max_in_snapshot_log_to_keep: 0,
            ..Default::default()
        };
        let config = config.validate().map_err(|error| Error::Register(error.to_string()))?;
        let network = Network::new(node.get(), links, engine.clone());
        let (machine, decided) = Machine::new(store.clone()).await;
        let raft = Raft::new(node.get(), config.into(), network.clone(), store, machine).await;
        let raft = raft.map_err(|error| Error::Register(error.to_string()))?;
        let (electing, settling) = Default::default();
        Ok(Arc::new(Self {
            raft,
            id: settings.me.id,
            node,
            engine,
            network,
            decided,
            patience,
            electing,
            settling,
        }))
    }

    /// Serves the engine for as long as this future is polled, or until the register fails.
    pub(crate) async fn run(&self) -> Error {
        let mut metrics = self.raft.metrics();
        let failure = async {
            let ended = metrics.wait_for(|metrics| metrics.running_state.is_err()).await;
            let cause = ended.ok().and_then(|metrics| metrics.running_state.clone().err());
            Error::Register(cause.map_or("it has stopped".into(), |cause| cause.to_string()))
        };
        let chores = async {
            tokio::join!(self.pass_on_decisions(), self.offer_proposals(), self.keep_voters());
            std::future::pending().await
        };
        tokio::select! {
            error = failure => error,
            never = chores => never,
        }
    }

    pub(crate) async fn stop(&self) {
        let _ = self.raft.shutdown().await;
    }

    /// Waits until the register's voters are those of the charter.
    pub(crate) async fn settle(&self) {
        while self.consult(Call::Settle(self.engine.charter())).await.is_none() {
            sleep(self.patience / 4).await;
        }
    }

    /// The nodes that the register needs links to. One that was removed votes on its own removal.
    pub(crate) fn nodes(&self) -> BTreeSet<ReplicaId> {
        let membership = self.raft.server_metrics().borrow().membership_config.clone();
        membership.nodes().map(|(_, &id)| id).collect()
    }

    /// Whether this data directory has its vote, with no change of voters left half done.
    pub(crate) fn has_vote(&self, node: NodeId) -> bool {
        let membership = self.raft.server_metrics().borrow().membership_config.clone();
        matches!(&membership.membership().get_joint_config()[..], [voters] if voters.contains(&node.get()))
    }

    /// Changes whenever [`nodes`](Self::nodes) may have.
    pub(crate) fn changes(&self) -> watch::Receiver<impl Send + Sync + use<>> {
        self.raft.server_metrics()
    }

    async fn pass_on_decisions(&self) {
        let mut decided = self.decided.clone();
        while let Some(charter) = next(&mut decided).await {
            self.engine.adopt(charter).await;
        }
    }

    async fn offer_proposals(&self) {
        let mut proposals = self.engine.proposals();
        while let Some(proposal) = next(&mut proposals).await {
            self.initialize().await;
            let (mut charters, epoch) = (self.engine.charters(), self.engine.charter().epoch());
            let is_over =
                async { charters.wait_for(|charter| charter.epoch() > epoch).await.map(drop) };
            tokio::select! {
                reply = self.consult(Call::Propose(proposal)) => {
                    if let Some(Reply::Holds(Some(winner))) = reply {
                        self.engine.decide(winner).await;
                    }
                }
                _ = is_over => {}
            }
        }
    }

    /// Sets the register up, and then has its voters follow the charter's.
    async fn keep_voters(&self) {
        let (mut charters, mut was_astray) = (self.engine.charters(), false);
        // Setting the register up holds an election.
        let _ = self.engine.grace_over().await;
        loop {
            let charter = charters.borrow_and_update().clone();
            let voters = voters(&charter);
            self.initialize().await;
            let is_astray = !charter.is_root()
                && voters.contains_key(&self.node.get())
                && !self.has_exactly(&voters);
            // The first member sees to it at once, and the others if that comes to nothing.
            let is_first = charter.members().first() == Some(&self.id);
            if (std::mem::replace(&mut was_astray, is_astray) || is_first) && is_astray {
                self.consult(Call::Settle(charter)).await;
            }
            if let Ok(Err(_)) = timeout(self.patience, charters.changed()).await {
                return;
            }
        }
    }

    /// Every first voter does this with the same list. Once begun, a register refuses.
    async fn initialize(&self) {
        let charter = self.engine.charter();
        if charter.is_root() {
            let _ = self.raft.initialize(voters(&charter)).await;
        }
    }

    fn has_exactly(&self, voters: &Voters) -> bool {
        let membership = self.raft.server_metrics().borrow().membership_config.clone();
        *membership.membership().get_joint_config() == [voters.keys().copied().collect()]
            && membership.nodes().eq(voters)
    }
}

/// Takes away any claim in `vote` that node `me` leads. Its directory may be an older copy, which
/// would then reuse the places of entries that it has lost. An election checks its log.
fn abdicate(vote: &mut Vote<u64>, me: u64) {
    vote.committed &= vote.leader_id.voted_for() != Some(me);
}

fn voters(charter: &Charter) -> Voters {
    charter.voters().map(|(id, node)| (node.get(), id)).collect()
}

async fn next(values: &mut watch::Receiver<Value>) -> Value {
    loop {
        values.changed().await.ok()?;
        if let Some(charter) = values.borrow_and_update().clone() {
            return Some(charter);
        }
    }
}
