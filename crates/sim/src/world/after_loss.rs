//! What is still checked once an [exception](super::losses) allows answers to be lost.
//!
//! The exception covers the entries from one index on. Earlier entries must stay as they were, money
//! must be conserved, and replicas with different histories must not go on side by side.

use lockstep_replica::{Entry, Fault, Replica};

use super::World;
use crate::parts::losses::Exception;
use crate::parts::node::{Node, id};
use crate::parts::observer::Checked;

impl World {
    /// Checks in full all that has happened so far. Then allows the entries from `index` on to be
    /// lost.
    pub(crate) fn allow_loss_from(&mut self, exception: Exception, index: u64) -> Checked {
        if self.losses.exception.is_some() {
            self.observer.close_at(index as usize - 1);
            return Ok(());
        }
        self.print_event(format_args!("from index {index} on, answers may be lost: {exception:?}"));
        self.check_history()?;
        self.losses.exception = Some(exception);

        // If some replica has lost an earlier entry, the other copies may later be out of reach too.
        let replicas = self.nodes.iter().filter(|node| !node.settings.me.is_witness);
        let copies: Vec<_> = replicas.map(Node::copies).collect();
        let lost = self.nodes.iter().flat_map(|node| &node.lost).copied();
        let exposed = lost.filter(|batch| !copies.iter().all(|it| it.contains(batch))).collect();
        let is_safe = |entry: &&Entry| entry.index < index && !self.needs_any(entry, &exposed);
        let safe = self.observer.log.iter().take_while(is_safe).count();
        self.observer.close_at(safe);
        Ok(())
    }

    pub(crate) fn final_checks_after_loss(&mut self, exception: Exception) -> Checked {
        let logs = self.nodes.iter().map(|node| node.replica().map(whole_log).transpose());
        let logs: Vec<_> = logs.collect::<Result<_, _>>().map_err(|fault| fault.to_string())?;
        for (a, b) in (0..logs.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
            if let (Some(ours), Some(theirs)) = (&logs[a], &logs[b])
                && self.accepts_link_from(a, b)
                && self.accepts_link_from(b, a)
                && ours.iter().zip(theirs).any(|(ours, theirs)| ours != theirs)
            {
                return Err(format!("two histories go on side by side, at {b} and {a}"));
            }
        }
        for log in logs.iter().flatten() {
            if let Some((first, now)) = self.observer.log.iter().zip(log).find(|(a, b)| a != b) {
                return Err(format!("two orders: {first:?} and {now:?}"));
            }
        }
        let has_stopped = self.nodes.iter().any(|node| node.has_halted);
        let is_ready = |node: &Node| node.replica().is_some_and(|it| it.status().is_ready);
        let goes_on = self.nodes.iter().any(|node| is_ready(node) && !node.settings.me.is_witness);
        self.count(match (exception, has_stopped, goes_on) {
            (Exception::Destroyed, true, _) => "end: every copy destroyed; replicas stop",
            (Exception::Destroyed, _, false) => "end: every copy destroyed; replicas wait",
            (Exception::Destroyed, ..) => "end: every copy destroyed; replicas go on",
            (Exception::OutOfReach, true, _) => "end: every copy out of reach; replicas stop",
            (Exception::OutOfReach, _, false) => "end: every copy out of reach; replicas wait",
            (Exception::OutOfReach, ..) => "end: every copy out of reach; replicas go on",
            (Exception::VotePutBack, true, _) => "end: a vote put back; replicas stop",
            (Exception::VotePutBack, _, false) => "end: a vote put back; replicas wait",
            (Exception::VotePutBack, ..) => "end: a vote put back; replicas go on",
            (Exception::Resumed, true, _) => "end: a resume that none could tell; replicas stop",
            (Exception::Resumed, _, false) => "end: a resume that none could tell; replicas wait",
            (Exception::Resumed, ..) => "end: a resume that none could tell; replicas go on",
        });
        Ok(())
    }

    /// Whether node `at` would take a link from `other`.
    fn accepts_link_from(&self, at: usize, other: usize) -> bool {
        let charters = [at, other].map(|at| self.nodes[at].replica().map(Replica::charter));
        let [Some(mine), Some(theirs)] = charters else { return false };
        mine.lineage() == theirs.lineage()
            && mine.seats().any(|seat| seat.info().id == id(other) && !seat.is_removed)
    }
}

fn whole_log(replica: &Replica) -> Result<Vec<Entry>, Fault> {
    replica.entries(1, usize::MAX)
}
