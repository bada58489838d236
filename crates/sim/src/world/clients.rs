//! Clients that write, read, and retry at any node under the same id.

use lockstep_ledger::{DayCount, Operation, PackedTransfers};
use lockstep_replica::{Detail, Receipt, Replica, Submission, Ticket, Version};
use rand::RngExt;

use super::World;
use crate::action::ACCOUNTS;
use crate::parts::clocks::NOON;
use crate::parts::event::Event;
use crate::parts::node::{self, Input};
use crate::workload::any_accounts;
use crate::{Action, Control};

impl World {
    pub(crate) fn act_as_client(&mut self) {
        let at = self.any_node();
        self.add_next_node(at);
        if self.is_calm() {
            self.after(300, Event::Client);
            return self.submit(at, self.clients.unanswered.iter().copied().collect(), false);
        }
        self.within(self.conditions.client_pause, Event::Client);
        if let Some(ledger) = self.nodes[at].replica().map(Replica::ledger) {
            let fences = ledger
                .locks_after("")
                .filter_map(|lock| ledger.lock_queue(lock.as_str()).next()?.1.fence);
            fences.for_each(|fence| self.clients.workload.see_fence(fence.get()));
        }
        let old = self.rng.random_range(0..self.clients.updates.max(1));
        // An update that is fenced out leaves its id free.
        let action = self.observer.history.action(&old.to_string());
        let is_taken = action.is_some_and(|it| !matches!(it, Action::Fenced(..)))
            && !self.clients.unanswered.contains(&old);
        match self.rng.random_range(0..10) {
            0 | 1 => self.read(at),
            6 if self.conditions.has_bulk_work && self.rng.random_ratio(1, 3) => {
                self.submit_transfers(at, old)
            }
            5 => self.give_input(at, Input::ListLog),
            2 | 3 if self.clients.updates > 0 => {
                let stranded = self.clients.unanswered.iter().copied().take(3);
                self.submit(at, stranded.chain([old]).collect(), false);
            }
            4 if is_taken => self.submit(at, vec![old], true),
            _ if let Some(rivals) =
                self.clients.workload.race(&mut self.rng, &self.clients.updates.to_string()) =>
            {
                for (action, step) in rivals.into_iter().zip(0..) {
                    let id = self.add_update(action);
                    self.submit((at + step) % self.nodes.len(), vec![id], false);
                }
            }
            _ => {
                // Now and then, submit more updates than fit in one block, or in one checkpoint.
                let odds = if self.conditions.has_large_batches { 12 } else { 500 };
                let count = match self.rng.random_ratio(1, odds) {
                    true => self.rng.random_range(65..200),
                    false => self.rng.random_range(1..=2),
                };
                let ids = (0..count).map(|_| self.new_update()).collect();
                self.submit(at, ids, false);
            }
        }
    }

    /// With leases, every node is read, so that one whose lease is no longer sound is likely to be met.
    fn read(&mut self, at: usize) {
        if self.setup.read_lease.is_none() {
            return self.give_input(at, Input::Read(self.now, None));
        }
        for at in 0..self.nodes.len() {
            let only = ACCOUNTS.get(self.rng.random_range(0..=ACCOUNTS.len())).copied();
            self.give_input(at, Input::Read(self.now, only));
        }
    }

    /// Submits a run of transfers. It may repeat one of its own, or the `old` update if that is a transfer.
    fn submit_transfers(&mut self, at: usize, old: u64) {
        let most = if self.rng.random_ratio(1, 8) { 150 } else { 6 };
        let mut ids = Vec::from_iter((0..self.rng.random_range(1..most)).map(|_| {
            let ([from, to, _], cents) =
                (any_accounts(&mut self.rng), self.rng.random_range(1..3_000));
            self.add_update(Action::Transfer(from, to, cents))
        }));
        let is_transfer =
            matches!(self.observer.history.action(&old.to_string()), Some(Action::Transfer(..)));
        ids.extend(Some(if is_transfer { old } else { ids[0] }).filter(|_| self.rng.random()));
        self.submit(at, ids, false);
    }

    /// Submits one new update to this node.
    pub(crate) fn act_as_client_at(&mut self, at: usize) {
        let id = self.new_update();
        self.submit(at, vec![id], false);
    }

    fn new_update(&mut self) -> u64 {
        let has_dates = self.clients.use_dates && self.register.version() > Version::FIRST;
        self.clients.workload.use_dates(has_dates.then_some(NOON));
        let action = self.clients.workload.next(&mut self.rng, &self.clients.updates.to_string());
        self.add_update(action)
    }

    /// Gives `action` the next id.
    fn add_update(&mut self, action: Action) -> u64 {
        let id = self.clients.updates;
        self.clients.updates += 1;
        self.clients.unanswered.insert(id);
        self.observer.history.submitted(self.now, &id.to_string(), action);
        id
    }

    fn submit(&mut self, at: usize, ids: Vec<u64>, is_reuse: bool) {
        let update = |id: &u64| {
            let action = self.observer.history.action(&id.to_string()).expect("a known id");
            let mut update =
                if is_reuse { &Action::Deposit("z", 1) } else { action }.update(&id.to_string());
            match (self.control, &mut update.operation) {
                (Some(Control::NoFence), _) => update.fence = None,
                (Some(Control::WrongDayCount), Operation::Plan { terms, .. }) => {
                    *terms = terms.clone().with_day_count(DayCount::Actual360);
                }
                (Some(Control::ForcedCaptures), Operation::CapturePart { .. }) => {
                    update = update.with_force(true).expect("a capture can be forced");
                }
                _ => {}
            }
            update
        };
        let updates: Vec<_> = ids.iter().map(update).collect();
        if let Some(replica) = self.nodes[at].replica() {
            self.observer.see_submission(replica, node::id(at), &updates);
        }
        self.clients.submissions += 1;
        let ticket = Ticket::new(self.clients.submissions);
        let name = ["", "till", "web"][self.clients.submissions as usize % 3].parse().ok();
        self.clients.names.extend(ids.iter().map(|id| (id.to_string(), name.clone())));
        self.clients.tickets.insert(ticket, (ids, is_reuse));
        let submission =
            match PackedTransfers::of(&updates).filter(|_| self.conditions.has_bulk_work) {
                Some(packed) => {
                    self.count("packed submissions");
                    Submission::new(
                        packed,
                        if self.rng.random() { Detail::Brief } else { Detail::Postings },
                        name,
                    )
                }
                None => Submission::new(updates, Detail::Postings, name),
            };
        self.give_input(at, Input::Submit(ticket, submission));
    }

    pub(crate) fn take_answer(
        &mut self,
        at: usize,
        ticket: Ticket,
        receipts: Option<Vec<Receipt>>,
    ) {
        let (ids, is_reuse) = self.clients.tickets.remove(&ticket).unwrap_or_default();
        let Some(receipts) = receipts else {
            ids.iter().for_each(|id| self.observer.see_drop(node::id(at), &id.to_string()));
            return self.count("submissions turned away or dropped");
        };
        self.observer.expect(ids.len() == receipts.len(), || format!("wrong receipts for {ids:?}"));
        for (id, receipt) in ids.into_iter().zip(receipts) {
            self.observer.expect(receipt.outcome.is_none() == is_reuse, || {
                format!("confirmed and then changed: id {id} got {receipt:?}")
            });
            if let Some(outcome) = &receipt.outcome {
                self.observer.history.answered(
                    self.now,
                    &id.to_string(),
                    receipt.index,
                    outcome.is_ok(),
                );
                self.clients.unanswered.remove(&id);
            }
            self.count(if receipt.repeated { "retries answered" } else { "updates answered" });
        }
    }
}
