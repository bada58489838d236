//! The register's value, as openraft's state machine.

use lockstep_clock::ReplicaId;
use openraft::storage::RaftStateMachine;
use openraft::{Entry, EntryPayload, LogId, RaftSnapshotBuilder, Snapshot, StoredMembership};
use tokio::sync::watch;

use super::format::{Meta, Types, Value};
use super::storage::{Store, Stored};

#[derive(Clone, Default)]
struct Applied {
    last: Option<LogId<u64>>,
    membership: StoredMembership<u64, ReplicaId>,
    value: Value,
}

impl From<(Meta, Value)> for Applied {
    fn from((meta, value): (Meta, Value)) -> Self {
        Self { last: meta.last_log_id, membership: meta.last_membership, value }
    }
}

/// The state machine. It is not stored: after a restart, it is rebuilt from the snapshot and the
/// log.
#[derive(Clone)]
pub(super) struct Machine {
    store: Store,
    applied: Applied,
    decided: watch::Sender<Value>,
}

impl Machine {
    /// Gives the state machine for `store`, and a watch of the value that it has decided.
    pub(super) async fn new(store: Store) -> (Self, watch::Receiver<Value>) {
        let applied = store.snapshot().await.map(Applied::from).unwrap_or_default();
        let (decided, mut watcher) = watch::channel(applied.value.clone());
        watcher.mark_changed();
        (Self { store, applied, decided }, watcher)
    }
}

impl RaftStateMachine<Types> for Machine {
    type SnapshotBuilder = Self;

    async fn applied_state(
        &mut self,
    ) -> Stored<(Option<LogId<u64>>, StoredMembership<u64, ReplicaId>)> {
        Ok((self.applied.last, self.applied.membership.clone()))
    }

    async fn apply<I>(&mut self, entries: I) -> Stored<Vec<Value>>
    where
        I: IntoIterator<Item = Entry<Types>, IntoIter: Send> + Send,
    {
        let Applied { last, membership, value } = &mut self.applied;
        let apply = |Entry { log_id, payload }: Entry<Types>| {
            *last = Some(log_id);
            match payload {
                // Each proposal is for the epoch after a decided epoch. Only the first proposal for
                // an epoch passes this check, which makes the check a compare-and-swap.
                EntryPayload::Normal(next)
                    if value.as_ref().is_none_or(|current| next.succeeds(current)) =>
                {
                    *value = Some(next);
                }
                EntryPayload::Membership(next) => *membership = StoredMembership::new(*last, next),
                EntryPayload::Normal(_) | EntryPayload::Blank => {}
            }
            value.clone()
        };
        let replies = entries.into_iter().map(apply).collect();
        self.decided.send_replace(self.applied.value.clone());
        Ok(replies)
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn begin_receiving_snapshot(&mut self) -> Stored<Box<Value>> {
        Ok(Box::default())
    }

    async fn install_snapshot(&mut self, meta: &Meta, value: Box<Value>) -> Stored<()> {
        self.store.keep_snapshot(meta.clone(), (*value).clone()).await?;
        self.applied = (meta.clone(), *value).into();
        self.decided.send_replace(self.applied.value.clone());
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> Stored<Option<Snapshot<Types>>> {
        let kept = self.store.snapshot().await;
        Ok(kept.map(|(meta, value)| Snapshot { meta, snapshot: value.into() }))
    }
}

impl RaftSnapshotBuilder<Types> for Machine {
    async fn build_snapshot(&mut self) -> Stored<Snapshot<Types>> {
        let Applied { last, membership, value } = self.applied.clone();
        let snapshot_id = last.map(|id| id.to_string()).unwrap_or_default();
        let meta = Meta { last_log_id: last, last_membership: membership, snapshot_id };
        self.store.keep_snapshot(meta.clone(), value.clone()).await?;
        Ok(Snapshot { meta, snapshot: value.into() })
    }
}
