//! Decides whether the faults allow an answer to be lost.
//!
//! An answer that a client got never changes and never vanishes, with four exceptions:
//!
//! 1. Every copy of it was destroyed.
//! 2. Every copy that is left was out of reach when the cluster went on.
//! 3. A vote was put back from a snapshot, and so two sides could go on separately.
//! 4. A node was resumed and stamped a batch, and no other member could tell: see [`super::resumes`].
//!
//! This module works out from the injected faults whether an exception applies. It reads the disks
//! before and after each fault, to see which batches the fault destroyed. It never relies on what a
//! replica says went wrong.

use std::collections::BTreeSet;

use lockstep_replica::{Charter, Entry};

use super::World;
use crate::batch_id::BatchId;
use crate::parts::losses::{Exception, Losses};
use crate::parts::node::{Node, Process, id};
use crate::parts::observer::Checked;
use crate::parts::setup::TICK;

/// The least that the grace of a node which seems to have stayed up can last, in whole ticks.
const SHORT_GRACE: u64 = 1_500 - TICK;

impl World {
    /// Runs a fault that may destroy data on the disks of `victims`, and notes what it destroyed.
    pub(crate) fn destroy(&mut self, victims: &[usize], fault: impl FnOnce(&mut Self)) -> Checked {
        let before: Vec<_> = victims.iter().map(|&at| self.nodes[at].copies()).collect();
        fault(self);
        self.note_destroyed(victims, before)
    }

    /// Notes the batches that unreadable sectors have destroyed. Such a sector also destroys what
    /// is written to it after the fault.
    pub(crate) fn note_bad_sectors(&mut self, at: usize) {
        let node = &self.nodes[at];
        if node.disk.contents().files.values().any(|file| file.bad_spot.is_some()) {
            let mended = node.disk.durable_logs(true);
            let noted = self.note_destroyed(&[at], vec![node.copies_on(mended)]);
            self.observer.note(noted);
        }
    }

    fn note_destroyed(&mut self, victims: &[usize], before: Vec<BTreeSet<BatchId>>) -> Checked {
        let destroyed_before = self.losses.destroyed.len();
        let after: Vec<_> = self.nodes.iter().map(Node::copies).collect();
        for (&at, before) in victims.iter().zip(before) {
            let gone = || before.difference(&after[at]);
            gone().for_each(|batch| self.print_event(format_args!("{at} loses {batch:?}")));
            self.nodes[at].lost.extend(gone());
            let last_copies = gone().filter(|key| !after.iter().any(|copies| copies.contains(key)));
            self.losses.destroyed.extend(last_copies);
        }
        if self.losses.destroyed.len() > destroyed_before {
            self.observer.forget_causes();
        }
        self.look_for_exception(0)
    }

    /// Notes that the cluster goes on without the batches for which `is_kept` is false, while the
    /// nodes in `unreached` are out of reach.
    pub(crate) fn go_on_without(
        &mut self,
        unreached: &BTreeSet<usize>,
        is_kept: impl Fn(BatchId) -> bool,
    ) -> Checked {
        let lost = self.nodes.iter().flat_map(|node| &node.lost);
        let mut exposed: BTreeSet<_> = lost.copied().filter(|&key| !is_kept(key)).collect();
        for (at, node) in self.nodes.iter().enumerate() {
            if !exposed.is_empty() && !unreached.contains(&at) {
                exposed = &exposed - &node.copies();
            }
        }
        self.losses.out_of_reach.extend(exposed);
        self.look_for_exception(0)
    }

    /// Checks that a new epoch keeps every entry.
    pub(crate) fn check_cut(&mut self, charter: &Charter, unreached: &BTreeSet<usize>) -> Checked {
        let (ended, keeps) = (charter.epoch().get() - 1, self.register.cut_keeps(charter));
        let omitted = self.observer.log.iter().find(|entry| !keeps(BatchId::of(entry))).cloned();
        let members = charter.members().iter().map(|id| id.get() as usize);
        let unreached = unreached - &members.collect();
        self.go_on_without(&unreached, |batch| batch.epoch.get() != ended || keeps(batch))?;
        match omitted.filter(|_| self.losses.exception.is_none()) {
            Some(entry) => Err(format!("applied and then left out of a cut: {entry:?}")),
            None => Ok(()),
        }
    }

    /// Checks whether an exception applies to any entry after the first `seen`.
    pub(crate) fn look_for_exception(&mut self, seen: usize) -> Checked {
        let Losses { destroyed, out_of_reach, .. } = &self.losses;
        let exception = |entry: &Entry| match entry {
            _ if self.needs_any(entry, destroyed) => Some((Exception::Destroyed, entry.index)),
            _ if self.needs_any(entry, out_of_reach) => Some((Exception::OutOfReach, entry.index)),
            _ => None,
        };
        match self.observer.log.iter().skip(seen).find_map(exception) {
            Some((exception, index)) => self.allow_loss_from(exception, index),
            None => Ok(()),
        }
    }

    /// Checks whether an exception applies to a batch that had only repeated ids. Such a batch makes
    /// no entry, but it gave answers, and replicas cannot agree without it.
    pub(crate) fn look_for_lost_repeats(&mut self) -> Checked {
        let Losses { exception, destroyed, out_of_reach, applied, .. } = &self.losses;
        let lost = [(Exception::Destroyed, destroyed), (Exception::OutOfReach, out_of_reach)];
        match lost.iter().find(|(_, lost)| exception.is_none() && !lost.is_disjoint(applied)) {
            Some(&(exception, _)) => {
                self.allow_loss_from(exception, self.observer.log.len() as u64 + 1)
            }
            None => Ok(()),
        }
    }

    /// The nodes whose copies node `at` cannot get at just now. Either their logs are damaged, or
    /// the faults have kept their messages from `at` for as long as `at` has to wait for a peer.
    pub(crate) fn unreached(
        &self,
        at: usize,
        charter: &Charter,
        process: &Process,
    ) -> BTreeSet<usize> {
        let (node, started) = (&self.nodes[at], process.started);
        let patience = (node.settings.patience() - node.settings.tick()).as_millis() as u64;
        let most = if process.has_short_grace(&node.settings) { SHORT_GRACE } else { u64::MAX };
        let is_out_of_grace = self.now - started >= self.setup.grace().min(most);
        let is_unreached = |&other: &usize| {
            let is_known = charter.seats().any(|it| it.info().id == id(other) && !it.is_removed);
            let is_silent = match self.network.last_heard(other, at).filter(|&then| then >= started)
            {
                Some(then) => self.now - then + self.conditions.turn_delay >= patience,
                None => is_out_of_grace || !charter.members().contains(&id(other)),
            };
            !is_known || is_silent || self.nodes[other].is_under_repair()
        };
        (0..self.nodes.len()).filter(|&other| other != at).filter(is_unreached).collect()
    }

    /// Whether faults have hit the log of every member, apart from `except`. Then no replica can
    /// tell whether an answer was destroyed, even if none was.
    pub(crate) fn is_every_member_hit(&self, except: Option<usize>) -> bool {
        let Some(charter) = &self.register.latest else { return false };
        self.intact_members(charter).iter().map(|id| id.get() as usize).all(|at| {
            let node = &self.nodes[at];
            Some(at) == except
                || node.is_put_back
                || node.has_started_damaged
                || node.is_under_repair()
        })
    }

    /// Whether faults have destroyed the data directories of half the voters or more.
    pub(crate) fn is_majority_destroyed(&self) -> bool {
        self.register.latest.as_ref().is_some_and(|charter| {
            let is_there = |&(id, node): &(_, _)| self.node(id).directory == Some(node);
            2 * charter.voters().filter(is_there).count() <= charter.voters().count()
        })
    }

    /// Whether `batches` has the entry's own batch, or one that must be applied before that batch.
    pub(crate) fn needs_any(&self, entry: &Entry, batches: &BTreeSet<BatchId>) -> bool {
        let latest = self.register.latest.as_ref();
        let is_kept = |it| latest.is_none_or(|latest| self.register.cut_keeps(latest)(it));
        batches.iter().any(|&batch| {
            batch.stamp <= entry.stamp
                && batch.count <= entry.vector.get(batch.stamp.origin)
                && (batch.epoch == entry.epoch || (batch.epoch < entry.epoch && is_kept(batch)))
        })
    }
}
