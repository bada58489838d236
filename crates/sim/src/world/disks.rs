//! Faults that destroy data: damage, wipes, and snapshots that are put back.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::World;
use crate::disk::{CHECKPOINT, Contents};
use crate::parts::node::{Input, Snapshot};
use crate::parts::observer::Checked;

const MAX_SNAPSHOTS: usize = 4;

impl World {
    pub(crate) fn lose_derived_data(&mut self, at: usize) -> &'static str {
        self.kill(at, false);
        let node = &mut self.nodes[at];
        let mut disk = node.disk.contents();
        let files: Vec<_> =
            disk.files.keys().filter(|name| name.starts_with("index/")).cloned().collect();
        match self.rng.random_range(0..8) {
            4 => files.choose(&mut self.rng).into_iter().for_each(|it| _ = disk.files.remove(it)),
            5..8 => {
                let file = files.choose(&mut self.rng).and_then(|name| disk.files.get_mut(name));
                let place = self.rng.random::<u32>() as usize;
                let flip = |bytes: &mut Vec<u8>| {
                    let place = place % bytes.len().max(1);
                    bytes.get_mut(place).into_iter().for_each(|byte| *byte ^= 1);
                };
                file.into_iter().for_each(|file| file.tamper(flip));
                node.has_spoilt_index = true;
            }
            0 => _ = disk.files.remove(CHECKPOINT),
            1 => disk
                .files
                .get_mut(CHECKPOINT)
                .into_iter()
                .for_each(|file| file.tamper(|bytes| bytes[20] ^= 1)),
            _ => {
                let tables: Vec<_> = disk.tables.keys().copied().collect();
                tables.choose(&mut self.rng).into_iter().for_each(|it| _ = disk.tables.remove(it));
            }
        }
        "checkpoints or indexes lost"
    }

    pub(crate) fn damage_log(&mut self, at: usize) -> Checked<&'static str> {
        let (how, place) = (self.rng.random_range(0..5), self.rng.random::<u32>() as usize);
        let segments = self.nodes[at].disk.contents().segments();
        let Some(name) = segments.choose(&mut self.rng) else { return Ok("logs left alone") };
        if how > 1 {
            self.kill(at, false);
        } else if self.rng.random() {
            self.give_input(at, Input::ListLog);
        }
        self.destroy(&[at], |world| {
            let node = &mut world.nodes[at];
            // Losing whole frames from the end of the log is the same as being put back.
            (node.is_tampered, node.is_put_back) = (true, node.is_put_back || how > 2);
            let mut disk = node.disk.contents();
            if !disk.files.contains_key("repair") {
                disk.files.retain(|name, _| !name.starts_with("damaged/"));
            }
            let file = disk.files.get_mut(name).expect("a listed file");
            match how {
                0 => file.bad_spot = Some(place % 2_000),
                1 | 2 => file.tamper(|bytes| {
                    let used = bytes.iter().rposition(|&byte| byte != 0).unwrap_or(0);
                    bytes.get_mut(place % (used + 1)).into_iter().for_each(|byte| *byte ^= 0x55);
                }),
                3 => file.tamper(|bytes| bytes.truncate(place % bytes.len().max(1))),
                _ => _ = disk.files.remove(name),
            }
        })?;
        Ok("logs damaged")
    }

    /// Copies a volume as it is, or as it would be after a power cut. Only the latest few are kept.
    pub(crate) fn take_snapshot(&mut self, at: usize) -> &'static str {
        let (mut snapshot, node) = (self.copy_volume(at), &mut self.nodes[at]);
        if self.rng.random() {
            snapshot.contents.lose_power(&mut self.rng);
        }
        if node.snapshots.len() == MAX_SNAPSHOTS {
            node.snapshots.remove(self.rng.random_range(0..MAX_SNAPSHOTS));
        }
        node.snapshots.push(snapshot);
        "snapshots taken"
    }

    pub(crate) fn copy_volume(&self, at: usize) -> Snapshot {
        let node = &self.nodes[at];
        let contents = Contents { changes_before_failure: None, ..node.disk.contents().clone() };
        let (directory, vote, is_founded) =
            (node.directory, node.vote.clone(), node.founded_at.is_some());
        Snapshot { contents, directory, vote, is_founded }
    }

    /// Puts back any snapshot of each of these nodes, older or newer than what it has now.
    pub(crate) fn put_back(&mut self, victims: &[usize]) -> Checked {
        self.destroy(victims, |world| {
            for &at in victims {
                let chosen = world.nodes[at].snapshots.choose(&mut world.rng).cloned();
                world.take_snapshot(at);
                let Some(snapshot) = chosen else { continue };
                let node = &world.nodes[at];
                let is_witness = node.settings.me.is_witness;
                world.count(if is_witness { "witnesses put back" } else { "replicas put back" });
                world.replace_volume(at, snapshot);
            }
        })
    }

    /// Replaces a node's disk. Sometimes all nodes restart as well.
    pub(crate) fn wipe(&mut self, at: usize) -> Checked<&'static str> {
        let voters = self.register.latest.as_ref().map_or(0, |charter| charter.voters().count());
        if voters < 3 && self.rng.random_ratio(3, 4) {
            return Ok("disks left alone");
        }
        if self.nodes.iter().enumerate().any(|(other, it)| other != at && !it.lost.is_empty()) {
            self.count("wipes after a loss elsewhere");
        }
        self.destroy(&[at], |world| world.replace_volume(at, Snapshot::default()))?;
        Ok(if self.nodes[at].settings.me.is_witness {
            "witnesses wiped"
        } else if self.rng.random_ratio(1, 3) {
            (0..self.nodes.len()).for_each(|at| self.kill(at, false));
            "replicas wiped during a full restart"
        } else {
            "replicas wiped"
        })
    }

    pub(crate) fn replace_volume(&mut self, at: usize, snapshot: Snapshot) {
        self.kill(at, false);
        let Snapshot { contents, directory, vote, is_founded } = snapshot;
        let node = &mut self.nodes[at];
        let is_behind = vote != self.register.latest;
        let forgets = directory.is_some() && is_behind && (vote != node.vote || node.has_forgotten);
        let mut disk = node.disk.contents();
        *disk = Contents { syncs_late: disk.syncs_late, forgets_ids: disk.forgets_ids, ..contents };
        (disk.has_failed, node.settings.accept_loss_at) = (false, None);
        drop(disk);
        (node.directory, node.vote, node.has_forgotten) = (directory, vote, forgets);
        (node.is_put_back, node.founded_at) = (true, is_founded.then_some(self.now));
        if forgets {
            self.count("votes put back");
        }
    }
}
