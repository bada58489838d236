//! Records what the replicas apply, and checks each entry as it appears.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_clock::{ReplicaId, Vector};
use lockstep_ledger::{Fence, Update, UpdateId};
use lockstep_replica::{Entry, EventKind, Fault, Replica};

use crate::accounts::{accounts, check_accounts};
use crate::searches::check_totals;
use crate::{Balances, History};

/// The result of a check. An error describes the guarantee that was broken.
pub(crate) type Checked<T = ()> = Result<T, String>;

/// How often each notable thing has happened.
pub(crate) type Tally = BTreeMap<&'static str, u64>;

#[derive(Default)]
pub(crate) struct Observer {
    pub(crate) history: History,
    /// Each entry as the first replica to apply it had it.
    pub(crate) log: Vec<Entry>,
    ids: BTreeSet<UpdateId>,
    /// For each update and each node that it was given to: the batches that the node had applied
    /// when it first got the update. Those batches happened before the update.
    causes: BTreeMap<(UpdateId, u32), Vector>,
    /// How often each update was given to each node, less the times that the node turned it away or
    /// dropped it.
    open_submissions: BTreeMap<(String, u32), u32>,
    /// Whether an exception applies. `log` then has only the entries that must still be kept, and
    /// does not grow.
    is_closed: bool,
    violation: Option<String>,
}

impl Observer {
    /// Notes a violation unless `is_so`. Once an exception applies, this checks nothing.
    pub(crate) fn expect(&mut self, is_so: bool, otherwise: impl FnOnce() -> String) {
        if !is_so && !self.is_closed {
            self.note(Err(otherwise()));
        }
    }

    pub(crate) fn note(&mut self, checked: Checked) {
        self.violation = self.violation.take().or(checked.err());
    }

    pub(crate) fn close_at(&mut self, entries: usize) {
        self.log.truncate(entries);
        self.is_closed = true;
    }

    /// Fails with the first violation that has been noted, if any.
    pub(crate) fn check_no_violation(&self) -> Checked {
        self.violation.clone().map_or(Ok(()), Err)
    }

    pub(crate) fn see_submission(
        &mut self,
        replica: &Replica,
        node: ReplicaId,
        updates: &[Update],
    ) {
        // Only applied batches count, since a node that is put back may lose a queued batch.
        let applied = replica.trace().rfind(|event| event.kind == EventKind::Applied);
        for update in updates {
            let causes = applied.map(|event| event.vector.clone()).unwrap_or_default();
            self.causes.entry((update.id.clone(), node.get())).or_insert(causes);
            *self.open_submissions.entry((update.id.to_string(), node.get())).or_default() += 1;
        }
    }

    /// Stops expecting the causes noted so far. A destroyed batch that made no entry brings about no
    /// exception, but it may have been one of those causes.
    pub(crate) fn forget_causes(&mut self) {
        self.causes.values_mut().for_each(|causes| *causes = Vector::default());
    }

    pub(crate) fn see_drop(&mut self, node: ReplicaId, update: &str) {
        self.open_submissions
            .entry((update.into(), node.get()))
            .and_modify(|open_submissions| *open_submissions -= 1);
    }

    /// Looks at a replica's entries from index `from` on, and at its books.
    pub(crate) fn see(&mut self, replica: &Replica, from: u64) -> Result<(), Fault> {
        for entry in replica.entries(from.min(self.log.len() as u64 + 1), usize::MAX)? {
            match self.log.get(entry.index as usize - 1).cloned() {
                Some(first) if first == entry => {}
                Some(first) => self.note(Err(format!("two orders: {first:?} and {entry:?}"))),
                None if self.is_closed => break,
                None => self.see_new(entry),
            }
        }
        if replica.is_mid_batch() {
            return Ok(());
        }
        let ledger = replica.ledger();
        let requests = ledger.locks_after("").flat_map(|lock| ledger.lock_queue(lock.as_str()));
        let queues = requests
            .map(|(id, it)| (it.lock.to_string(), id.to_string(), it.fence.map(Fence::get)));
        self.history.see_locks(replica.applied(), queues.collect());
        self.note(check_accounts(replica)?);
        self.note(check_totals(replica)?);
        Ok(())
    }

    fn see_new(&mut self, entry: Entry) {
        let (id, origin) = (&entry.update.id, entry.stamp.origin);
        let is_new = self.ids.insert(id.clone());
        self.expect(is_new, || format!("applied twice: {id}"));

        let is_submitted = self.open_submissions.get(&(id.to_string(), origin.get())) > Some(&0);
        self.expect(is_submitted || id.is_reserved(), || format!("dropped and then applied: {id}"));

        let causes = self.causes.get(&(id.clone(), origin.get()));
        let has_causes = causes.is_some_and(|causes| entry.vector.covers(causes));
        self.expect(has_causes || id.is_reserved(), || {
            format!("a vector leaves out a cause: {entry:?}")
        });
        let is_effect = |earlier: &Entry| {
            earlier.stamp != entry.stamp && earlier.vector.get(origin) >= entry.vector.get(origin)
        };
        let follows_effect = self.log.iter().any(is_effect);
        self.expect(!follows_effect, || format!("a cause follows its effect: {entry:?}"));
        let is_sorted = self.log.last().is_none_or(|last| last.stamp <= entry.stamp);
        self.expect(is_sorted, || format!("not in stamp order: {entry:?}"));
        self.log.push(entry);
    }

    pub(crate) fn see_read(
        &mut self,
        (span, only): ((u64, u64), Option<&str>),
        replica: &Replica,
    ) -> Result<(), Fault> {
        let customers =
            accounts(replica)?.into_iter().filter(|(name, _)| !name.is_counter_account());
        let balances = customers
            .map(|(name, it)| (name.to_string(), (it.balance().units(), it.held().units())));
        match only {
            Some(account) => {
                let balance = Balances::from_iter(balances).remove(account);
                self.history.read_one(span, replica.applied(), (account, balance));
            }
            None => self.history.read(span, replica.applied(), balances.collect()),
        }
        Ok(())
    }
}
