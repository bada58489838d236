//! The checks that look at the whole cluster, during a simulation and at its end.

use lockstep_ledger::UpdateId;
use lockstep_order::Epoch;
use lockstep_replica::{Charter, Entry, Fault, Replica, Role, Status, Version, verify};

use super::World;
use crate::LogEntry;
use crate::accounts::check_accounts;
use crate::batch_id::BatchId;
use crate::disk::{CHECKPOINT, SimDisk};
use crate::parts::node::Node;
use crate::parts::observer::Checked;
use crate::parts::setup::TICK;
use crate::searches::{check_searches, check_totals};
use crate::statements::check_statements;

impl World {
    /// Checks that each entry after the first `seen` is at every member of its epoch, or of the
    /// next.
    pub(crate) fn check_copies(&mut self, seen: usize) {
        let has = |node: &Node, entry: &Entry| {
            let key = BatchId::of(entry);
            node.replica().is_none_or(|replica| replica.received().covers(&entry.vector))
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
        seats.filter(|seat| !seat.is_removed).map(|seat| seat.info().id.get() as usize).collect()
    }

    /// Whether every client has its answer, and every replica is a member and has applied
    /// everything.
    pub(crate) fn is_at_rest(&self) -> bool {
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
        let kept = self.kept_nodes();
        self.clients.unanswered.is_empty()
            && self.setup.to_add.is_empty()
            && self.now > self.network.last_cut_ends_at()
            && !kept.is_empty()
            && kept.into_iter().all(|at| {
                process(at).is_some_and(|process| {
                    is_done(process.replica.status()) && !process.replica.ledger().will_expire()
                })
            })
    }

    /// Reads all that the final checks will read, at each replica whose index was spoilt. It may not have
    /// come across that yet. Tells whether one has now, and so is being repaired.
    pub(crate) fn find_spoilt_index(&mut self) -> Checked<bool> {
        let read = |replica: &Replica| {
            replica.entries(1, usize::MAX)?;
            check_accounts(replica).and(check_totals(replica)).and(self.check_reads(replica))
        };
        let fault = |(at, node): (usize, &Node)| {
            Some((at, read(node.replica().filter(|_| node.has_spoilt_index)?).err()?))
        };
        let found = self.nodes.iter().enumerate().find_map(fault);
        found.map_or(Ok(false), |(at, fault)| self.fail(at, fault).map(|()| true))
    }

    fn check_reads(&self, replica: &Replica) -> Result<Checked, Fault> {
        let log = &self.observer.log;
        Ok(check_statements(replica, log)?.and(check_searches(replica, log)?))
    }

    pub(crate) fn final_checks(&mut self) -> Checked {
        let mut digests = Vec::new();
        self.kept_nodes().into_iter().try_for_each(|at| self.check_formats(at))?;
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
            let unreadable = |fault| format!("replica {at} cannot read its books: {fault}");
            self.observer.see(replica, 1).map_err(unreadable)?;
            self.observer.see_read(((self.now, self.now), None), replica).map_err(unreadable)?;
            self.check_reads(replica)
                .map_err(unreadable)?
                .map_err(|wrong| format!("replica {at}: {wrong}"))?;
            digests.push(replica.status().digest);

            self.stop_cleanly(at)?;
            let node = &self.nodes[at];
            let mut settings = node.settings.clone();
            settings.newest_version = self.register.version();
            let verify = || verify(&node.disk.shared(), SimDisk::default().shared(), &settings);
            let mut verified = verify();
            // It alone reads every row, and so may be the first to find a spoilt one.
            if node.has_spoilt_index
                && verified.as_ref().is_err_and(|it| it.to_string().contains("are damaged"))
            {
                node.disk.contents().files.remove(CHECKPOINT);
                verified = verify();
            }
            digests.push(
                verified.map_err(|fault| format!("replica {at} does not verify: {fault}"))?.digest,
            );
            if node.disk.contents().files.keys().any(|name| name.starts_with("damaged/")) {
                self.count("logs repaired");
            }
        }
        digests.dedup();
        self.observer.expect(digests.len() == 1, || "the digests differ".into());
        self.count_entries();
        self.check_clients()?;
        self.causality.check(&self.observer.log, &mut self.tally)?;
        self.check_history()
    }

    pub(crate) fn check_history(&self) -> Checked {
        self.observer.check_no_violation()?;
        let dates = Vec::from_iter(self.observer.log.iter().map(|entry| entry.date.to_string()));
        self.observer.history.check(self.observer.log.iter().zip(&dates).map(
            |(Entry { update, outcome, time, epoch, .. }, date)| {
                let ended = update.operation.subject().filter(|_| update.id.is_reserved());
                let (id, ended) = (update.id.as_str(), ended.map(UpdateId::as_str));
                LogEntry::new(id, outcome.is_ok(), (time.millis(), date), ended)
                    .in_version_1(self.has_version_1(*epoch))
            },
        ))
    }

    /// Checks that each entry names a client that has submitted it, wherever its version has room for that.
    fn check_clients(&self) -> Checked {
        let is_right = |Entry { update, client, epoch, .. }: &&Entry| match self
            .has_version_1(*epoch)
            || update.id.is_reserved()
        {
            true => client.is_none(),
            false => self.clients.names.contains(&(update.id.to_string(), client.clone())),
        };
        let wrong = self.observer.log.iter().find(|entry| !is_right(entry));
        wrong.map_or(Ok(()), |entry| Err(format!("wrong client: {entry:?}")))
    }

    fn has_version_1(&self, epoch: Epoch) -> bool {
        let charter = self.register.values.range(..=epoch).next_back();
        charter.is_none_or(|(_, (it, _))| it.version() == Version::FIRST)
    }
}
