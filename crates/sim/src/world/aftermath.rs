//! What is still checked once there is an [excuse](super::losses) for losing answers.
//!
//! The excuse covers the entries from one index on. Earlier ones must stay as they were, money must
//! be conserved, and replicas with different histories must not go on side by side.

use lockstep_replica::{Entry, Fault, Replica};

use super::losses::Excuse;
use super::node::{Node, id};
use super::{Checked, World};

impl World {
    /// Checks all that has happened so far in full, and gives up the entries from `index` on.
    pub(super) fn begin_aftermath(&mut self, excuse: Excuse, index: u64) -> Checked {
        if self.losses.excuse.is_some() {
            self.observer.close_at(index as usize - 1);
            return Ok(());
        }
        self.say(format_args!("from index {index} on, answers may be lost: {excuse:?}"));
        self.check_history()?;
        self.losses.excuse = Some(excuse);

        // An earlier entry that some replica has lost may yet come to be out of reach as well.
        let replicas = self.nodes.iter().filter(|node| !node.settings.me.is_witness);
        let copies: Vec<_> = replicas.map(Node::copies).collect();
        let lost = self.nodes.iter().flat_map(|node| &node.lost).copied();
        let exposed = lost.filter(|batch| !copies.iter().all(|it| it.contains(batch))).collect();
        let is_safe = |entry: &&Entry| entry.index < index && !self.needs_any(entry, &exposed);
        let safe = self.observer.log.iter().take_while(is_safe).count();
        self.observer.close_at(safe);
        Ok(())
    }

    pub(super) fn end_aftermath(&mut self, excuse: Excuse) -> Checked {
        let logs = self.nodes.iter().map(|node| node.replica().map(whole_log).transpose());
        let logs: Vec<_> = logs.collect::<Result<_, _>>().map_err(|fault| fault.to_string())?;
        for (a, b) in (0..logs.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
            if let (Some(ours), Some(theirs)) = (&logs[a], &logs[b])
                && self.knows(a, b)
                && self.knows(b, a)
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
        self.count(match (excuse, has_stopped, goes_on) {
            (Excuse::Destroyed, true, _) => "end: every copy destroyed; replicas stop",
            (Excuse::Destroyed, _, false) => "end: every copy destroyed; replicas wait",
            (Excuse::Destroyed, ..) => "end: every copy destroyed; replicas go on",
            (Excuse::OutOfReach, true, _) => "end: every copy out of reach; replicas stop",
            (Excuse::OutOfReach, _, false) => "end: every copy out of reach; replicas wait",
            (Excuse::OutOfReach, ..) => "end: every copy out of reach; replicas go on",
            (Excuse::VotePutBack, true, _) => "end: a vote put back; replicas stop",
            (Excuse::VotePutBack, _, false) => "end: a vote put back; replicas wait",
            (Excuse::VotePutBack, ..) => "end: a vote put back; replicas go on",
        });
        Ok(())
    }

    /// Whether node `at` would take a link from `other`.
    fn knows(&self, at: usize, other: usize) -> bool {
        let charters = [at, other].map(|at| self.nodes[at].replica().map(Replica::charter));
        let [Some(mine), Some(theirs)] = charters else { return false };
        mine.lineage() == theirs.lineage()
            && mine.seats().any(|seat| seat.member.id == id(other) && !seat.is_removed)
    }
}

fn whole_log(replica: &Replica) -> Result<Vec<Entry>, Fault> {
    replica.entries(1, usize::MAX)
}
