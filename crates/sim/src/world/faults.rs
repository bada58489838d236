//! Choosing and injecting faults.

use rand::RngExt;

use super::World;
use crate::parts::conditions::Conditions;
use crate::parts::event::Event;
use crate::parts::network::LATEST_REPEAT;
use crate::parts::node::{Input, Node};
use crate::parts::observer::Checked;

/// Kinds of fault are numbered. Those from this number on destroy data.
const DESTRUCTIVE: u32 = 19;
/// The kinds from this number on take snapshots or put them back.
const SNAPSHOTS: u32 = 23;
const ISOLATION: u32 = 1;
const KINDS: u32 = 28;
/// How long a link stays cut after all other faults have ended.
const LASTING_CUT: u64 = 7_000;
/// After this long, a cut link has delivered its last repeat, and every node has noticed the cut.
const TIME_TO_NOTICE_CUT: u64 = LATEST_REPEAT + 1_000;

impl World {
    pub(crate) fn inject_fault(&mut self) -> Checked {
        if self.is_calm() {
            return Ok(());
        }
        self.within(self.conditions.fault_pause, Event::Fault);
        let (at, other) = (self.any_node(), self.any_node());
        let Conditions { victims, first_victim, .. } = self.conditions;
        let victim = (first_victim + self.rng.random_range(0..victims.max(1))) % self.nodes.len();
        let (mut kind, duration) =
            (self.rng.random_range(0..KINDS), self.rng.random_range(1..1_500));
        if self.setup.read_lease.is_some() && self.rng.random_ratio(1, 3) {
            // A lease matters most when its holder is cut off.
            kind = ISOLATION;
        } else if self.conditions.has_many_snapshots && self.rng.random() {
            kind = self.rng.random_range(SNAPSHOTS..KINDS);
        } else if self.conditions.kinds & (1 << kind) == 0 {
            return Ok(());
        }
        if kind >= DESTRUCTIVE && (victims == 0 || self.losses.exception.is_some()) {
            return Ok(());
        }
        let what = match kind {
            0 => {
                self.cut_link(at, other, duration);
                "one-way cuts"
            }
            ISOLATION => {
                for peer in 0..self.nodes.len() {
                    self.cut_link(at, peer, duration);
                    self.cut_link(peer, at, duration);
                }
                // A node that is paused meanwhile has only its clock to tell it that its leases have ended.
                if self.setup.read_lease.is_some() && self.rng.random() {
                    let pause = self.rng.random_range(0..duration);
                    self.pause(at, pause);
                }
                if self.is_following(at) { "isolations during catch-up" } else { "isolations" }
            }
            2 => {
                self.pause(at, duration);
                "pauses"
            }
            3 => {
                self.kill(at, false);
                "kills"
            }
            4 => {
                (0..self.nodes.len()).for_each(|at| self.kill(at, true));
                "power cuts everywhere"
            }
            5 => {
                self.give_input(at, Input::Stop);
                "clean stops"
            }
            6..=8 => self.schedule_disk_failure(at),
            9 => {
                for at in 0..self.nodes.len() {
                    self.schedule_disk_failure(at);
                }
                "fuses everywhere"
            }
            10 => self.lose_derived_data(at),
            11 => {
                self.register.is_down_until = self.now + duration;
                "register outages"
            }
            12 => self.clocks.step(at, &mut self.rng),
            13 => {
                self.network.block_batches(at, self.rng.random(), self.now + 2 * duration);
                "links that lose only batches"
            }
            14 => {
                self.nodes[at].is_off_until = self.now + 3 * duration;
                self.kill(at, false);
                "long outages"
            }
            15..DESTRUCTIVE => self.administer(at, other),
            19 | 20 => self.damage_log(victim)?,
            21 => self.wipe(victim)?,
            22 if self.rng.random_ratio(1, 2) => self.lose_all_but(at)?,
            22 => self.lose_all(at)?,
            SNAPSHOTS if victims > 1 => {
                self.put_back(&Vec::from_iter(0..self.nodes.len()))?;
                // The worst order is that the newest copy starts last.
                let age = |node: &&mut Node| node.vote.as_ref().map(|vote| vote.epoch());
                let newest = self.nodes.iter_mut().max_by_key(age).expect("a node");
                newest.is_off_until = self.now + 3 * duration;
                "all nodes put back at once"
            }
            SNAPSHOTS | 24 => {
                (0..self.nodes.len()).map(|at| self.take_snapshot(at)).last().unwrap_or_default()
            }
            25 => self.take_snapshot(victim),
            26 => self.put_back(&[victim]).map(|()| "snapshots put back")?,
            _ => {
                // The batch that the victim stamps is never sent. It survives only in the snapshot
                // that is taken of the victim's volume before an older one is put back.
                (0..self.nodes.len()).for_each(|peer| self.cut_link(victim, peer, duration / 4));
                self.act_as_client_at(victim);
                self.after(duration / 4, Event::PutBack(victim));
                "snapshots put back after an outage"
            }
        };
        self.print_event(format_args!("{what}: node {at}, other {other}, victim {victim}"));
        self.count(what);
        Ok(())
    }

    /// Pauses a node, and asks it for the balances as it wakes.
    fn pause(&mut self, at: usize, duration: u64) {
        self.nodes[at].paused_until = self.now + duration;
        self.give_input(at, Input::Read(self.now + duration, None));
    }

    /// Sometimes kills a node that has just taken a step in a change of epoch, or every node.
    pub(crate) fn maybe_crash(&mut self, at: usize, what: &'static str) {
        if self.is_calm() || !self.rng.random_ratio(self.conditions.crashes_in_changes, 100) {
            return;
        }
        if self.rng.random_ratio(1, 4) {
            (0..self.nodes.len()).for_each(|at| self.kill(at, true));
            self.count("power cuts everywhere during a change");
        } else {
            self.kill(at, false);
            self.count(what);
        }
    }

    pub(crate) fn end_faults(&mut self) {
        let (a, b, latency) = (self.any_node(), self.any_node(), self.conditions.latency.min(20));
        if self.setup.failover.is_some() && a != b && self.rng.random_ratio(1, 5) {
            self.cut_link(a, b, LASTING_CUT);
            if self.rng.random() {
                self.cut_link(b, a, LASTING_CUT);
            }
            self.after(TIME_TO_NOTICE_CUT, Event::OnlyCutLinkLeft);
            self.count("lasting cuts");
        }
        self.conditions = Conditions { loss: 0, corruption: 0, latency, ..self.conditions };
        for node in &self.nodes {
            node.disk.contents().changes_before_failure = None;
        }
        // Damage that nothing has read would otherwise wait for the daily scrub.
        for at in 0..self.nodes.len() {
            if self.nodes[at].is_tampered {
                self.kill(at, false);
            }
        }
    }

    /// Makes the node die, or its disk fail, at one of its next writes. The tally calls this a fuse.
    fn schedule_disk_failure(&mut self, at: usize) -> &'static str {
        let node = &mut self.nodes[at];
        node.loses_power = self.rng.random();
        let mut disk = node.disk.contents();
        disk.changes_before_failure = Some(self.rng.random_range(0..25));
        disk.drops_dirty_pages = self.rng.random();
        "fuses"
    }
}
