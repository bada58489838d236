//! The guarantees, checked as the run goes and at its end.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_clock::Vector;
use lockstep_ledger::{Fence, Update, UpdateId};
use lockstep_replica::{Charter, Entry, EventKind, Fault, Replica, Role, Status, verify};

use super::losses::BatchId;
use super::node::{Node, id};
use super::statements::check_statements;
use super::{Checked, TICK, World};
use crate::disk::SimDisk;
use crate::{History, Logged};

#[derive(Default)]
pub(super) struct Observer {
    pub(super) history: History,
    /// Each entry as the first replica to apply it had it.
    pub(super) log: Vec<Entry>,
    ids: BTreeSet<UpdateId>,
    /// For each update and each node that it was given to: batches that the node had seen by the
    /// first time, and which so happened before it.
    causes: BTreeMap<(UpdateId, u32), Vector>,
    /// How often each update was given to each node, less the times that the node said it never would be applied.
    chances: BTreeMap<(String, u32), u32>,
    /// Whether `log` has only the entries that an excuse has left, and takes no more.
    is_closed: bool,
    violation: Option<String>,
}

impl Observer {
    /// Checks something that holds for as long as no answer may be lost.
    pub(super) fn expect(&mut self, is_so: bool, otherwise: impl FnOnce() -> String) {
        if !is_so && !self.is_closed {
            self.note(Err(otherwise()));
        }
    }

    pub(super) fn note(&mut self, checked: Checked) {
        self.violation = self.violation.take().or(checked.err());
    }

    pub(super) fn close_at(&mut self, entries: usize) {
        self.log.truncate(entries);
        self.is_closed = true;
    }

    pub(super) fn verdict(&self) -> Checked {
        self.violation.clone().map_or(Ok(()), Err)
    }

    pub(super) fn see_submission(&mut self, replica: &Replica, at: usize, updates: &[Update]) {
        // Only applied batches count, since a rollback may cost a node one that is merely queued.
        let applied = replica.trace().rfind(|event| event.kind == EventKind::Applied);
        for update in updates {
            let causes = applied.map(|event| event.vector.clone()).unwrap_or_default();
            self.causes.entry((update.id.clone(), id(at).get())).or_insert(causes);
            *self.chances.entry((update.id.to_string(), id(at).get())).or_default() += 1;
        }
    }

    /// A batch that made no entry has been destroyed, perhaps. It was no answer, but it was a cause.
    pub(super) fn forget_causes(&mut self) {
        self.causes.values_mut().for_each(|causes| *causes = Vector::default());
    }

    pub(super) fn see_drop(&mut self, at: usize, update: &str) {
        self.chances.entry((update.into(), id(at).get())).and_modify(|chances| *chances -= 1);
    }

    /// Looks at a replica's entries from index `from` on, and at its books.
    pub(super) fn see(&mut self, replica: &Replica, from: u64) -> Result<(), Fault> {
        for entry in replica.entries(from.min(self.log.len() as u64 + 1), usize::MAX)? {
            match self.log.get(entry.index as usize - 1).cloned() {
                Some(first) if first == entry => {}
                Some(first) => self.note(Err(format!("two orders: {first:?} and {entry:?}"))),
                None if self.is_closed => break,
                None => self.see_new(entry),
            }
        }
        let ledger = replica.ledger();
        let requests = ledger.locks_after("").flat_map(|lock| ledger.lock_queue(lock.as_str()));
        let queues = requests
            .map(|(id, it)| (it.lock.to_string(), id.to_string(), it.fence.map(Fence::get)));
        self.history.see_locks(replica.applied(), queues.collect());
        if ledger.unbalanced_currency().is_some() {
            self.note(Err("money is not conserved".into()));
        }
        Ok(())
    }

    fn see_new(&mut self, entry: Entry) {
        let (id, origin) = (&entry.update.id, entry.stamp.origin);
        let is_new = self.ids.insert(id.clone());
        self.expect(is_new, || format!("applied twice: {id}"));

        let has_chance = self.chances.get(&(id.to_string(), origin.get())) > Some(&0);
        self.expect(has_chance || id.is_reserved(), || format!("dropped and then applied: {id}"));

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

    pub(super) fn see_read(&mut self, span: (u64, u64), replica: &Replica) {
        let customers =
            replica.ledger().accounts_after("").filter(|(name, _)| !name.is_counter_account());
        let balances = customers
            .map(|(name, it)| (name.to_string(), (it.balance().units(), it.held().units())));
        self.history.read(span, replica.applied(), balances.collect());
    }
}

impl World {
    /// Checks that each entry after the first `seen` is at every member of its epoch, or of the next.
    pub(super) fn check_copies(&mut self, seen: usize) {
        let has = |node: &Node, entry: &Entry| {
            let key = BatchId::of(entry);
            node.replica().is_none_or(|replica| replica.held().covers(&entry.vector))
                || node.lost.contains(&key)
                || node.copies().contains(&key)
        };
        let is_everywhere = |charter: &Charter, entry: &Entry| {
            self.intact_members(charter).iter().all(|id| has(self.node(*id), entry))
        };
        let is_safe = |entry: &&Entry| {
            self.register
                .values
                .range(entry.epoch..)
                .take(2)
                .any(|(_, (charter, _))| is_everywhere(charter, entry))
        };
        let exposed = self.observer.log.iter().skip(seen).find(|entry| !is_safe(entry)).cloned();
        self.observer.expect(exposed.is_none(), || {
            format!("applied before every member had it: {exposed:?}")
        });
    }

    /// The nodes that have not been removed.
    fn kept_nodes(&self) -> Vec<usize> {
        let seats = self.register.latest.iter().flat_map(|charter| charter.seats());
        seats.filter(|seat| !seat.is_removed).map(|seat| seat.member.id.get() as usize).collect()
    }

    /// Whether every client has its answer, and every replica is a member and has applied all.
    pub(super) fn is_at_rest(&self) -> bool {
        // A replica needs a tick to finish checking its log.
        let process =
            |at: usize| self.nodes[at].process.as_ref().filter(|p| p.started + 2 * TICK < self.now);
        let is_done = |status: Status| {
            let has_all = status.role == Role::Witness
                || status.applied >= status.latest.max(self.observer.log.len() as u64);
            status.is_ready
                && status.queued == 0
                && has_all
                && Some(status.charter) == self.register.latest
        };
        let will_expire =
            |replica: &Replica| replica.ledger().expiries(u64::MAX.into()).next().is_some();
        let kept = self.kept_nodes();
        self.clients.are_satisfied()
            && self.layout.to_add.is_empty()
            && self.now > self.network.is_whole_at()
            && !kept.is_empty()
            && kept.into_iter().all(|at| {
                process(at).is_some_and(|process| {
                    is_done(process.replica.status()) && !will_expire(&process.replica)
                })
            })
    }

    pub(super) fn final_checks(&mut self) -> Checked {
        let mut digests = Vec::new();
        for at in self
            .kept_nodes()
            .into_iter()
            .filter(|&at| !self.nodes[at].settings.me.is_witness)
            .collect::<Vec<_>>()
        {
            let replica = self.nodes[at].replica().ok_or("a replica is down")?;
            if replica.applied() < self.observer.log.len() as u64 {
                return Err(format!(
                    "applied and then lost: replica {at} ends at {}",
                    replica.applied()
                ));
            }
            self.observer
                .see(replica, 1)
                .map_err(|fault| format!("replica {at} cannot read its log: {fault}"))?;
            self.observer.see_read((self.now, self.now), replica);
            check_statements(replica, &self.observer.log)
                .map_err(|wrong| format!("replica {at}: {wrong}"))?;
            digests.push(replica.status().digest);

            self.stop_cleanly(at)?;
            let node = &self.nodes[at];
            let verified = verify(&node.disk.shared(), SimDisk::default().shared(), &node.settings);
            digests.push(
                verified.map_err(|fault| format!("replica {at} does not verify: {fault}"))?.digest,
            );
            if node.disk.contents().files.keys().any(|name| name.starts_with("damaged/")) {
                self.count("logs repaired");
            }
        }
        digests.dedup();
        self.observer.expect(digests.len() == 1, || "the digests differ".into());
        let notable = |entry: &Entry| match (&entry.outcome, entry.update.fence) {
            (Ok(_), None) => Some(entry.update.operation.kind().as_str()),
            (Ok(_), Some(_)) => Some("updates under a fence"),
            (Err(rejection), _) => {
                Some(rejection.reason()).filter(|&reason| reason == "FENCED_OUT")
            }
        };
        for what in self.observer.log.iter().filter_map(notable).collect::<Vec<_>>() {
            self.count(what);
        }
        self.check_causality()?;
        self.check_history()
    }

    pub(super) fn check_history(&self) -> Checked {
        self.observer.verdict()?;
        self.observer.history.check(self.observer.log.iter().map(
            |Entry { update, outcome, time, .. }| {
                let ended = update.operation.subject().filter(|_| update.id.is_reserved());
                Logged::new(
                    update.id.as_str(),
                    outcome.is_ok(),
                    time.millis(),
                    ended.map(UpdateId::as_str),
                )
            },
        ))
    }
}
