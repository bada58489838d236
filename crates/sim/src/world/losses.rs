//! The one rule about answers, and its only excuses.
//!
//! An answer that a client got never changes and never vanishes, unless
//!
//! 1. every copy of it was destroyed,
//! 2. every copy that is left was out of reach when the cluster went on, or
//! 3. a vote that was put back let two sides go on apart.
//!
//! Whether one of these holds is worked out here, from the faults that the simulator made. It reads
//! the disks before and after each fault to see which batches that destroyed. A replica's own
//! account of what went wrong counts for nothing.

use std::collections::BTreeSet;

use lockstep_clock::{Stamp, Vector};
use lockstep_order::{Batch, Epoch};
use lockstep_replica::{Charter, Entry};
use lockstep_store::{Position, Salt, Scan};
use serde::Deserialize;

use super::node::{Node, id};
use super::stored::cut_keeps;
use super::{Checked, World};
use crate::disk::SimDisk;

/// Why answers may be lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Excuse {
    Destroyed,
    OutOfReach,
    VotePutBack,
}

#[derive(Default)]
pub(super) struct Losses {
    /// Once there is one, only the checks of the [aftermath](super::aftermath) apply.
    pub(super) excuse: Option<Excuse>,
    /// The batches of which a fault destroyed the last copy.
    destroyed: BTreeSet<BatchId>,
    /// Batches that some cut has left out, while all their copies were out of reach.
    out_of_reach: BTreeSet<BatchId>,
    /// Every batch that a replica has applied, even if it had only repeats and made no entry.
    pub(super) applied: BTreeSet<BatchId>,
}

/// A record of the log, as `docs/format.md` gives it.
#[derive(Deserialize)]
enum Record {
    Mark(#[expect(dead_code, reason = "it is only skipped")] (Vector, [u8; 32])),
    Batch(Batch),
}

/// Which batch a copy is of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct BatchId {
    pub(super) epoch: Epoch,
    pub(super) stamp: Stamp,
    pub(super) count: u64,
}

impl BatchId {
    pub(super) fn of(entry: &Entry) -> Self {
        Self { epoch: entry.epoch, stamp: entry.stamp, count: entry.vector.get(entry.stamp.origin) }
    }
}

impl Node {
    /// The batches that its disk has sound and durable copies of, in the log or put aside.
    pub(super) fn copies(&self) -> BTreeSet<BatchId> {
        self.copies_on(self.disk.durable_logs(false))
    }

    fn copies_on(&self, disk: SimDisk) -> BTreeSet<BatchId> {
        let Some(directory) = self.directory else { return BTreeSet::new() };
        let mut copies = BTreeSet::new();
        let folders = disk.contents().folders();
        for folder in folders {
            let salt = Salt::new(directory.get());
            let scan = Scan::of_folder(disk.shared(), &folder, salt, Position::default());
            let mut scan = scan.expect("a disk in memory can be listed");
            while let Ok(Some(frame)) = scan.next_sound_frame() {
                let mut rest = &frame.body[..];
                while let Ok((record, after)) = postcard::take_from_bytes(rest) {
                    if let Record::Batch(batch) = record {
                        let (epoch, stamp, count) = (batch.epoch(), batch.stamp(), batch.count());
                        copies.insert(BatchId { epoch, stamp, count });
                    }
                    rest = after;
                }
            }
        }
        copies
    }
}

impl World {
    /// Makes a fault that may destroy data on the disks of `victims`, and notes what it destroyed.
    pub(super) fn destroy(&mut self, victims: &[usize], fault: impl FnOnce(&mut Self)) -> Checked {
        let before: Vec<_> = victims.iter().map(|&at| self.nodes[at].copies()).collect();
        fault(self);
        self.note_destroyed(victims, before)
    }

    /// A sector that cannot be read also destroys what is written to it later.
    pub(super) fn note_bad_sectors(&mut self, at: usize) {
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
            gone().for_each(|batch| self.say(format_args!("{at} loses {batch:?}")));
            self.nodes[at].lost.extend(gone());
            let last_copies = gone().filter(|key| !after.iter().any(|copies| copies.contains(key)));
            self.losses.destroyed.extend(last_copies);
        }
        if self.losses.destroyed.len() > destroyed_before {
            self.observer.forget_causes();
        }
        self.look_for_excuse(0)
    }

    /// Notes that the cluster goes on without the batches that `is_kept` denies, at a time when the
    /// nodes `unreached` were out of reach.
    pub(super) fn go_on_without(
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
        self.look_for_excuse(0)
    }

    /// Checks that a new epoch keeps every entry.
    pub(super) fn check_cut(&mut self, charter: &Charter, unreached: &BTreeSet<usize>) -> Checked {
        let (ended, keeps) = (charter.epoch().get() - 1, cut_keeps(charter));
        let omitted = self.observer.log.iter().find(|entry| !keeps(BatchId::of(entry))).cloned();
        let members = charter.members().iter().map(|id| id.get() as usize);
        let unreached = unreached - &members.collect();
        self.go_on_without(&unreached, |batch| batch.epoch.get() != ended || keeps(batch))?;
        match omitted.filter(|_| self.losses.excuse.is_none()) {
            Some(entry) => Err(format!("applied and then left out of a cut: {entry:?}")),
            None => Ok(()),
        }
    }

    /// Looks at the entries after the first `seen`.
    pub(super) fn look_for_excuse(&mut self, seen: usize) -> Checked {
        let Losses { destroyed, out_of_reach, .. } = &self.losses;
        let excuse = |entry: &Entry| match entry {
            _ if self.needs_any(entry, destroyed) => Some((Excuse::Destroyed, entry.index)),
            _ if self.needs_any(entry, out_of_reach) => Some((Excuse::OutOfReach, entry.index)),
            _ => None,
        };
        match self.observer.log.iter().skip(seen).find_map(excuse) {
            Some((excuse, index)) => self.begin_aftermath(excuse, index),
            None => Ok(()),
        }
    }

    /// A batch of repeats makes no entry, but it gave answers, and replicas cannot agree without it.
    pub(super) fn look_for_lost_repeats(&mut self) -> Checked {
        let Losses { excuse, destroyed, out_of_reach, applied } = &self.losses;
        let lost = [(Excuse::Destroyed, destroyed), (Excuse::OutOfReach, out_of_reach)];
        match lost.iter().find(|(_, lost)| excuse.is_none() && !lost.is_disjoint(applied)) {
            Some(&(excuse, _)) => self.begin_aftermath(excuse, self.observer.log.len() as u64 + 1),
            None => Ok(()),
        }
    }

    /// The nodes whose copies node `at` cannot get at just now. They are those whose messages the
    /// faults have kept from it for as long as it has to wait, and those whose logs are damaged.
    pub(super) fn unreached(&self, at: usize, charter: &Charter, started: u64) -> BTreeSet<usize> {
        let node = &self.nodes[at];
        let patience = (node.settings.patience() - node.settings.tick()).as_millis() as u64;
        let is_out_of_grace = self.now - started >= self.layout.grace();
        let is_unreached = |&other: &usize| {
            let is_known = charter.seats().any(|it| it.member.id == id(other) && !it.is_removed);
            let is_silent = match self.network.last_heard(other, at).filter(|&then| then >= started)
            {
                Some(then) => self.now - then + self.weather.turn_delay >= patience,
                None => is_out_of_grace || !charter.members().contains(&id(other)),
            };
            !is_known || is_silent || self.nodes[other].is_under_repair()
        };
        (0..self.nodes.len()).filter(|&other| other != at).filter(is_unreached).collect()
    }

    /// Whether faults have hit the log of every member, apart from `except`. Then no replica can
    /// tell whether an answer was destroyed, even if none was.
    pub(super) fn is_every_member_hit(&self, except: Option<usize>) -> bool {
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
    pub(super) fn is_majority_destroyed(&self) -> bool {
        self.register.latest.as_ref().is_some_and(|charter| {
            let is_there = |&(id, node): &(_, _)| self.node(id).directory == Some(node);
            2 * charter.voters().filter(is_there).count() <= charter.voters().count()
        })
    }

    /// Whether one of `batches` is the entry's own, or a cause without which that cannot be applied.
    pub(super) fn needs_any(&self, entry: &Entry, batches: &BTreeSet<BatchId>) -> bool {
        let is_kept = |it| self.register.latest.as_ref().is_none_or(|latest| cut_keeps(latest)(it));
        batches.iter().any(|&batch| {
            batch.stamp <= entry.stamp
                && batch.count <= entry.vector.get(batch.stamp.origin)
                && (batch.epoch == entry.epoch || (batch.epoch < entry.epoch && is_kept(batch)))
        })
    }
}
