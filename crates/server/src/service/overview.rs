//! What the console's first page shows of the replica, all from one moment.

use std::sync::Arc;
use std::time::Duration;

use lockstep_diagram::{Diagram, Fate};
use lockstep_ledger::{Account, AccountName, LockRequest, Update};
use lockstep_replica::{Charter, Entry, Fault, QueuedBatch, Replica};
use tokio::time::timeout;

use super::{Service, Usage, render};

/// How many of each thing are shown.
const FEW: usize = 12;
const PATIENCE: Duration = Duration::from_secs(1);

pub(crate) struct Overview {
    pub(crate) charter: Arc<Charter>,
    pub(crate) queue: Vec<QueuedBatch>,
    pub(crate) entries: Vec<Entry>,
    pub(crate) accounts: Vec<(AccountName, Account)>,
    pub(crate) account_count: usize,
    /// Each lock's holder, and how many requests wait behind it.
    pub(crate) locks: Vec<(LockRequest, usize)>,
}

impl Service {
    /// Reads the overview. Gives `None` if the engine is stuck, or too busy.
    pub(crate) async fn overview(&self, usage: &Usage) -> Option<Overview> {
        timeout(PATIENCE, self.page(usage, Overview::of)).await.ok()?.ok()
    }
}

impl Overview {
    fn of(replica: &Replica) -> Result<Self, Fault> {
        let ledger = replica.ledger();
        let locks = ledger.locks_after("").take(FEW).filter_map(|lock| {
            let mut queue = ledger.lock_queue(lock.as_str());
            Some((queue.next()?.1.clone(), queue.count()))
        });
        Ok(Self {
            charter: replica.charter().clone(),
            queue: replica.queue(FEW),
            entries: replica.entries(replica.applied().saturating_sub(FEW as u64) + 1, FEW)?,
            accounts: replica.accounts_after("", FEW)?.rows,
            account_count: ledger.account_count(),
            locks: locks.collect(),
        })
    }

    /// A diagram of the last entries, followed by the queue.
    pub(crate) fn diagram(&self) -> Diagram {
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

/// A batch in words: its first update, and how many it has.
pub(crate) fn summary(batch: &QueuedBatch) -> String {
    let first = batch.first.as_ref().map(Update::to_string).unwrap_or_default();
    if batch.updates > 1 { format!("{} updates, first: {first}", batch.updates) } else { first }
}
