//! Machines that are resumed from snapshots of their memory.
//!
//! A resume puts back the disk and the process, and breaks the machine's connections. Until it has a
//! new link, the process cannot know this, and may stamp batches. Those are called *ghosts* here.
//!
//! A resume must change no answer, with two exceptions that no protocol can avoid:
//!
//! - The node is the only member, or the register has just made it that. It confirms updates with no link at all.
//! - A ghost conflicts with a batch that the node has lost, and no member in reach can tell. None of
//!   them has applied that batch, and none has stayed up and in touch for the whole epoch.
//!
//! Where there are read leases, no snapshot that is younger than a lease is resumed. The process would still
//! hold its leases, and would read from the older state.

use std::collections::BTreeSet;

use lockstep_order::Batch;
use lockstep_replica::{Charter, Entry, EventKind, Replica, Ticket, Version};
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::World;
use crate::Control;
use crate::batch_id::BatchId;
use crate::parts::event::Event;
use crate::parts::losses::Exception;
use crate::parts::memory::Memory;
use crate::parts::node::{Ghost, Input, MemorySnapshot, Process, Resume, id};
use crate::parts::observer::Checked;

const MAX_SNAPSHOTS: usize = 2;

impl World {
    /// Copies one machine, a few or all, and arranges for them to be resumed later.
    pub(crate) fn take_memory_snapshots(&mut self) {
        if self.is_calm() {
            return;
        }
        self.within(1_200, Event::Suspend);
        let (first, nodes) = (self.any_node(), self.nodes.len());
        let count = *[1, 1, 1, 2, nodes].choose(&mut self.rng).expect("a choice");
        let victims = Vec::from_iter((first..first + count).map(|at| at % nodes));
        victims.iter().for_each(|&at| self.take_memory_snapshot(at));
        self.within(1_000, Event::Resume(victims));
    }

    fn take_memory_snapshot(&mut self, at: usize) {
        let (volume, node) = (self.copy_volume(at), &mut self.nodes[at]);
        let Some(process) = &node.process else { return };
        let (status, Some(journal)) = (process.replica.status(), process.replica.journal()) else {
            return;
        };
        if status.charter.version() == Version::FIRST
            && self.control != Some(Control::ResumeInVersion1)
        {
            return;
        }
        if node.memory_snapshots.len() == MAX_SNAPSHOTS {
            node.memory_snapshots.remove(0);
        }
        let (run, inbox, booted, taken_at) =
            (process.run, process.inbox.clone(), process.booted, self.now);
        let is_stopping = process.stop_by.is_some();
        let snapshot =
            MemorySnapshot { volume, journal, run, inbox, booted, is_stopping, taken_at, status };
        node.memory_snapshots.push(snapshot);
    }

    pub(crate) fn resume(&mut self, victims: &[usize]) -> Checked {
        let mut resumed = 0;
        for &at in victims {
            let may_strike = !self.is_calm() && self.losses.exception.is_none();
            let chosen = self.nodes[at].memory_snapshots.choose(&mut self.rng).cloned();
            let lease = self.setup.read_lease.map_or(0, |length| length.as_millis() as u64);
            let Some(snapshot) = chosen.filter(|it| may_strike && self.now >= it.taken_at + lease)
            else {
                continue;
            };
            self.print_event(format_args!("{at} is resumed from {}", snapshot.taken_at));
            self.resume_from(at, snapshot)?;
            self.count("machines resumed");
            resumed += 1;
        }
        if resumed > 1 {
            self.count("resumes of several machines at once");
        }
        Ok(())
    }

    fn resume_from(&mut self, at: usize, snapshot: MemorySnapshot) -> Checked {
        let MemorySnapshot { volume, journal, run, inbox, booted, is_stopping, taken_at, status } =
            snapshot;
        // What the machine is leaving behind may be put back later.
        self.take_snapshot(at);
        let before = self.nodes[at].copies();
        self.destroy(&[at], |world| world.replace_volume(at, volume))?;
        self.observer.forget_causes();

        let node = &mut self.nodes[at];
        node.settings = journal.settings.clone();
        let replica = Memory::resume(&node.disk, journal).map_err(|fault| fault.to_string())?;
        assert_eq!(replica.status(), status, "the same calls make the same replica");
        let resume = Some(Resume {
            taken_at,
            resumed_at: self.now,
            fresh_starts: status.charter.lineage().map(|_| status.fresh_starts),
            next_event: replica.trace().next_back().map_or(0, |event| event.serial + 1),
            last_ticket: Ticket::new(self.clients.submissions),
        });
        // The process adopts an answer that is in its inbox before it can notice the resume.
        let answers = inbox.iter().filter_map(|input| match input {
            Input::Answer(charter) => Some(charter),
            _ => None,
        });
        let alone_in =
            [&status.charter].into_iter().chain(answers).find(|it| is_sole_member(at, it)).cloned();
        let process = Process::new(replica, (run, node.settings.newest_version), self.now);
        let stop_by = is_stopping.then_some(self.now + 1_000);
        node.process = Some(Process { inbox, booted, resume, stop_by, ..process });
        let has_lost = !before.is_subset(&node.copies()) || !node.lost.is_empty();

        self.break_links(at);
        self.within(200, Event::Checkpoint(at));
        self.within(200, Event::Prefetch(at));
        self.wake(at);
        if self.rng.random_ratio(2, 3) {
            self.act_as_client_at(at);
        }
        if alone_in.is_some() && (has_lost || self.register.latest != alone_in) {
            self.count("sole members resumed");
            return self.allow_loss_from(Exception::Resumed, status.applied + 1);
        }
        Ok(())
    }

    /// Ends the node's connections, with all that is on its way over them. They are made anew soon.
    fn break_links(&mut self, at: usize) {
        self.events.retain(|_, event| match event {
            Event::Arrive(packet) => packet.from != at && packet.to != at,
            Event::Dial(from, to) => *from != at && *to != at,
            Event::Propose(proposal) => proposal.at != at,
            Event::Answer(to, ..) | Event::Learn(to, _) => *to != at,
            _ => true,
        });
        // The process first takes what was in its memory.
        let soonest = self.conditions.turn_delay + 1;
        for peer in (0..self.nodes.len()).filter(|&peer| peer != at) {
            for (from, to) in [(at, peer), (peer, at)] {
                self.network.broken.insert((from, to));
                let delay = soonest + self.rng.random_range(0..150);
                self.after(delay, Event::Dial(from, to));
            }
        }
    }

    /// Notes the batches that a node has stamped since `resume`, which it had not noticed.
    pub(crate) fn note_ghosts(&mut self, at: usize, resume: Resume, process: &Process) {
        // A sole member confirms its batches at once, so they are as real as any.
        if is_sole_member(at, process.replica.charter()) {
            return;
        }
        let node = &self.nodes[at];
        let since = process.replica.trace().rev().take_while(|it| it.serial >= resume.next_event);
        let stamped =
            since.filter(|it| it.kind == EventKind::Stamped).map(|it| (it.epoch, it.stamp));
        let stamped: Vec<_> = stamped.collect();
        let is_new = |batch: &Batch| {
            stamped.contains(&(batch.epoch(), Some(batch.stamp())))
                && node.ghosts.iter().all(|ghost| ghost.batch != *batch)
        };
        let on_disk = node.batches_on(node.disk.logs());
        for batch in on_disk.into_iter().filter(is_new).collect::<Vec<_>>() {
            self.print_event(format_args!("{at} has stamped the ghost {batch:?}"));
            self.count("batches stamped after a resume");
            self.nodes[at].ghosts.push(Ghost { batch, resume });
        }
    }

    /// Looks whether a message that leaves the node names one of its ghosts.
    pub(crate) fn look_for_ghosts(
        &mut self,
        at: usize,
        process: &Process,
        bytes: &[u8],
    ) -> Checked {
        let ghosts = &mut self.nodes[at].ghosts;
        let is_named =
            |it: &&Ghost| bytes.windows(32).any(|hash| hash == it.batch.hash().as_bytes());
        let Some(last) = ghosts.iter().rfind(is_named) else { return Ok(()) };
        let (resumed_at, count) = (last.resume.resumed_at, last.batch.count());
        let is_among =
            |it: &mut Ghost| it.resume.resumed_at == resumed_at && it.batch.count() <= count;
        let known: Vec<_> = ghosts.extract_if(.., is_among).collect();
        known.iter().try_for_each(|ghost| self.judge_ghost(at, Some(process), ghost))
    }

    /// Checks whether the second exception applies to a ghost that becomes part of the history. With
    /// no `process`, an operator has made the node the whole cluster.
    pub(crate) fn judge_ghost(
        &mut self,
        at: usize,
        process: Option<&Process>,
        ghost: &Ghost,
    ) -> Checked {
        self.print_event(format_args!("{at} makes the ghost {:?} known", ghost.batch));
        self.count("batches stamped after a resume and kept");
        let key = BatchId::of_batch(&ghost.batch);
        let conflicts: BTreeSet<_> =
            self.nodes[at].lost.iter().copied().filter(|&it| is_in_conflict(key, it)).collect();
        let Some(first) = conflicts.first() else { return Ok(()) };
        let place = (key.epoch, key.stamp.min(first.stamp));
        let is_safe = |it: &&Entry| (it.epoch, it.stamp) < place;
        let safe = self.observer.log.iter().take_while(is_safe).count() as u64;
        let is_rival = |it: &&BatchId| it.stamp.origin == id(at);
        let has_copy = |it: &BatchId| {
            let others = self.nodes.iter().filter(|node| node.settings.me.id != id(at));
            others.clone().any(|node| node.lost.contains(it))
                || others.clone().any(|node| node.copies().contains(it))
        };
        let is_rival_kept = conflicts.iter().filter(is_rival).any(has_copy);
        let is_applied = !conflicts.is_disjoint(&self.losses.applied);
        // The node may have applied a peer's batch before that peer did. Each of the two then has a batch that the
        // other lacks, just as if the peer had been resumed. So it is no help that the peer has stayed up.
        let does_staying_up_help = is_rival_kept || !is_applied;
        let is_hidden = process.is_none_or(|it| {
            self.can_none_tell(at, it, safe)
                && !(does_staying_up_help && self.have_all_stayed_up(at, it, ghost.resume.taken_at))
        });
        if !is_hidden || self.control == Some(Control::ResumeInVersion1) {
            return Ok(());
        }
        // A later batch that nobody has applied does no harm, unless somebody comes to apply it
        // without the ghost. A rival does harm as long as it has a copy.
        if !is_applied && !is_rival_kept {
            self.losses.hidden_ghosts.push(key);
            return Ok(());
        }
        self.allow_loss_from(Exception::Resumed, safe + 1)
    }

    /// Checks whether `replica` has applied a batch which a hidden ghost sorts before, without the ghost.
    pub(crate) fn look_for_overtaking(&mut self, replica: &Replica) -> Checked {
        let is_passed = |ghost: &&BatchId| {
            let mut applied = replica.trace().filter(|it| it.kind == EventKind::Applied);
            replica.received().get(ghost.stamp.origin) < ghost.count
                && replica.charter().epoch() == ghost.epoch
                && applied.any(|it| it.epoch == ghost.epoch && it.stamp > Some(ghost.stamp))
        };
        let Some(ghost) = self.losses.hidden_ghosts.iter().filter(is_passed).min() else {
            return Ok(());
        };
        let is_safe = |it: &&Entry| (it.epoch, it.stamp) < (ghost.epoch, ghost.stamp);
        let safe = self.observer.log.iter().take_while(is_safe).count() as u64;
        self.allow_loss_from(Exception::Resumed, safe + 1)
    }

    /// Whether no other member in reach of node `at` is intact, or has applied more than the first `safe` entries.
    fn can_none_tell(&self, at: usize, process: &Process, safe: u64) -> bool {
        let epoch = process.replica.charter().epoch();
        let knows = |other: &Process| {
            let is_intact =
                other.was_ready_in == Some((epoch, other.replica.status().fresh_starts));
            is_intact || other.replica.applied() > safe
        };
        !self.other_members(at, process).into_iter().flatten().any(knows)
    }

    /// Whether node `at` has other members, and all are in reach and have been running since `then`.
    fn have_all_stayed_up(&self, at: usize, process: &Process, then: u64) -> bool {
        let others = self.other_members(at, process);
        !others.is_empty() && others.iter().all(|other| other.is_some_and(|it| it.started <= then))
    }

    /// The process of each other member, if it is in reach of node `at`.
    fn other_members(&self, at: usize, process: &Process) -> Vec<Option<&Process>> {
        let charter = process.replica.charter();
        let unreached = self.unreached(at, charter, process);
        let others = charter.members().iter().map(|it| it.get() as usize).filter(|&it| it != at);
        let in_reach = |other: usize| {
            self.nodes[other].process.as_ref().filter(|_| !unreached.contains(&other))
        };
        others.map(in_reach).collect()
    }
}

fn is_sole_member(at: usize, charter: &Charter) -> bool {
    charter.members().iter().eq([&id(at)])
}

/// Whether `other` has the ghost's count, or sorts after it.
fn is_in_conflict(ghost: BatchId, other: BatchId) -> bool {
    let is_rival = (other.stamp.origin, other.count) == (ghost.stamp.origin, ghost.count);
    other.epoch == ghost.epoch && (is_rival || other.stamp > ghost.stamp)
}
