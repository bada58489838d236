//! The register that decides epochs: openraft, used as one compare-and-swap cell.
//!
//! openraft's timers are off. The register sends nothing while the members stay as they are, and
//! holds an election only when there is something to decide and no leader can be reached. So a busy
//! machine causes no elections. And once the replicas have noticed that a leader is dead, the
//! register needs no timeout of its own to replace it.

mod conflict;
mod consulting;
mod format;
mod leading;
mod machine;
mod network;
mod storage;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::ReplicaId;
use lockstep_replica::{Charter, NodeId, Settings};
use openraft::{Raft, SnapshotPolicy};
use tokio::sync::{Mutex, Notify, watch};
use tokio::time::{sleep, timeout};

use self::format::{Call, Reply, Types, Value};
use self::machine::Machine;
use self::network::Network;
pub(crate) use self::network::PeerClients;
pub(crate) use self::storage::Store;
use crate::Error;
use crate::engine::Engine;

/// The shortest timeout for a call. A vote needs two syncs and a round trip, however short
/// `failover` is.
const MIN_PATIENCE: Duration = Duration::from_millis(200);

/// The id of each voter's data directory, with the replica id under which that voter is reached.
type Voters = BTreeMap<u64, ReplicaId>;

/// This node's part in the register.
pub(crate) struct Register {
    raft: Raft<Types>,
    id: ReplicaId,
    node: NodeId,
    engine: Engine,
    network: Network,
    decided: watch::Receiver<Value>,
    patience: Duration,
    /// Locked during an election, so that calls which arrive together share one election. It has the
    /// number of fresh starts that the replica had made when this node was last asked to lead.
    electing: Mutex<u64>,
    /// Locked during a change of voters, so that calls which arrive together share one change.
    settling: Mutex<()>,
    /// Locked during a leader's call, so that no other one comes between its check and its effect.
    following: Mutex<()>,
    conflict: Notify,
}

impl Register {
    pub(crate) async fn start(
        store: Store,
        settings: &Settings,
        node: NodeId,
        engine: Engine,
        clients: PeerClients,
    ) -> Result<Arc<Self>, Error> {
        let patience = settings.patience().max(MIN_PATIENCE);
        let millis = patience.as_millis() as u64;
        // The timers are off. So these times only set how long a call may take, and how long voters
        // refuse a new candidate after the last message from their leader.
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
        let network = Network::new(node.get(), clients, engine.clone());
        let (machine, decided) = Machine::new(store.clone()).await;
        let raft = Raft::new(node.get(), config.into(), network.clone(), store, machine).await;
        let raft = raft.map_err(|error| Error::Register(error.to_string()))?;
        let (electing, settling, following, conflict) = Default::default();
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
            following,
            conflict,
        }))
    }

    /// Serves the engine for as long as this future is polled, or until the register fails.
    pub(crate) async fn serve_engine(&self) -> Error {
        let mut metrics = self.raft.metrics();
        let failure = async {
            let ended = metrics.wait_for(|metrics| metrics.running_state.is_err()).await;
            let cause = ended.ok().and_then(|metrics| metrics.running_state.clone().err());
            Error::Register(cause.map_or("it has stopped".into(), |cause| cause.to_string()))
        };
        let tasks = async {
            tokio::join!(self.pass_on_decisions(), self.offer_proposals(), self.keep_voters());
            std::future::pending().await
        };
        tokio::select! {
            error = failure => error,
            error = self.conflict() => error,
            never = tasks => never,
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

    /// The nodes that the register needs links to. They can include a removed node, because that
    /// node votes on its own removal.
    pub(crate) fn nodes(&self) -> BTreeSet<ReplicaId> {
        let membership = self.raft.server_metrics().borrow().membership_config.clone();
        membership.nodes().map(|(_, &id)| id).collect()
    }

    /// Whether this data directory has its vote, with no change of voters left half done.
    pub(crate) fn has_vote(&self, node: NodeId) -> bool {
        let membership = self.raft.server_metrics().borrow().membership_config.clone();
        matches!(&membership.membership().get_joint_config()[..], [voters] if voters.contains(&node.get()))
    }

    /// A watch that fires whenever [`nodes`](Self::nodes) may have changed.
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

    /// Sets the register up, and then keeps its voters the same as the charter's voters.
    async fn keep_voters(&self) {
        let (mut charters, mut was_outdated) = (self.engine.charters(), false);
        // Setting the register up holds an election, so it has to wait until the grace is over.
        let _ = self.engine.grace_over().await;
        loop {
            let charter = charters.borrow_and_update().clone();
            let voters = voters(&charter);
            self.initialize().await;
            let is_outdated = !charter.is_root()
                && voters.contains_key(&self.node.get())
                && !self.has_exactly(&voters);
            // The first member corrects the voters at once. The other nodes try only if the voters
            // are still wrong at their next check.
            let is_first = charter.members().first() == Some(&self.id);
            if (std::mem::replace(&mut was_outdated, is_outdated) || is_first) && is_outdated {
                self.consult(Call::Settle(charter)).await;
            }
            if let Ok(Err(_)) = timeout(self.patience, charters.changed()).await {
                return;
            }
        }
    }

    /// Sets up a new register. Every voter of the first charter does this, with the same list of
    /// voters. openraft refuses if the register is set up already, and that error is ignored.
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

fn voters(charter: &Charter) -> Voters {
    charter.voters().map(|(id, node)| (node.get(), id)).collect()
}

/// Waits for the next charter in `values`. Gives `None` once the sender is gone.
async fn next(values: &mut watch::Receiver<Value>) -> Value {
    loop {
        values.changed().await.ok()?;
        if let Some(charter) = values.borrow_and_update().clone() {
            return Some(charter);
        }
    }
}
