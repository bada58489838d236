//! What the page shows of the replica, all from one moment.

use std::sync::Arc;
use std::time::Duration;

use lockstep_diagram::{Diagram, Fate};
use lockstep_ledger::{Account, AccountName, LockRequest, Update};
use lockstep_replica::{Charter, Entry, Fault, QueuedBatch, Replica};
use tokio::time::timeout;

use crate::api::{Api, render};
use crate::usage::Usage;

/// How many of each thing are shown.
const FEW: usize = 12;
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Overview {
    pub(super) charter: Arc<Charter>,
    pub(super) queue: Vec<QueuedBatch>,
    pub(super) entries: Vec<Entry>,
    pub(super) accounts: Vec<(AccountName, Account)>,
    pub(super) account_count: usize,
    /// Each holder, and how many wait behind it.
    pub(super) locks: Vec<(LockRequest, usize)>,
}

impl Overview {
    /// Gives `None` if the engine is stuck, or too busy.
    pub(super) async fn take(api: &Api, usage: &Usage) -> Option<Self> {
        timeout(PATIENCE, api.page(usage, Self::of)).await.ok()?.ok()
    }

    fn of(replica: &Replica) -> Result<Self, Fault> {
        let ledger = replica.ledger();
        let accounts = ledger.accounts_after("").take(FEW);
        let locks = ledger.locks_after("").take(FEW).filter_map(|lock| {
            let mut queue = ledger.lock_queue(lock.as_str());
            Some((queue.next()?.1.clone(), queue.count()))
        });
        Ok(Self {
            charter: replica.charter().clone(),
            queue: replica.queue(FEW),
            entries: replica.entries(replica.applied().saturating_sub(FEW as u64) + 1, FEW)?,
            accounts: accounts.map(|(name, account)| (name.clone(), account.clone())).collect(),
            account_count: ledger.account_count(),
            locks: locks.collect(),
        })
    }

    /// The last entries, and then the queue.
    pub(super) fn diagram(&self) -> Diagram {
        let charter = &self.charter;
        let mut diagram = Diagram::new(charter.members().iter().map(|&id| charter.name(id)));
        let applied =
            self.entries.iter().map(|Entry { index, update, outcome, stamp, vector, .. }| {
                let fate =
                    if outcome.is_ok() { Fate::Applied(*index) } else { Fate::Rejected(*index) };
                (stamp, vector, fate, update.to_string())
            });
        let queued = self
            .queue
            .iter()
            .map(|batch| (&batch.stamp, &batch.vector, Fate::Pending, summary(batch)));
        for (stamp, vector, fate, words) in applied.chain(queued) {
            let origin = charter.name(stamp.origin);
            diagram.add((stamp.time.get(), &origin), &render::vector(vector, charter), fate, words);
        }
        diagram
    }
}

pub(super) fn summary(batch: &QueuedBatch) -> String {
    let first = batch.first.as_ref().map(Update::to_string).unwrap_or_default();
    if batch.updates > 1 { format!("{} updates, first: {first}", batch.updates) } else { first }
}
