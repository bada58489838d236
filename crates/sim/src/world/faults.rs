//! What goes wrong, and how often.

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::membership::Layout;
use super::network::LATEST_REPEAT;
use super::node::{Input, Node};
use super::{Checked, Event, World};

/// The kinds of fault from this one on destroy data. The last of those are about snapshots.
const DESTRUCTIVE: u32 = 19;
const SNAPSHOTS: u32 = 23;
const KINDS: u32 = 28;
/// How long a link stays cut after all other faults have ended.
const LASTING_CUT: u64 = 7_000;
/// By then that link has carried its last repeat, and every node has noticed the silence.
const SETTLING: u64 = LATEST_REPEAT + 1_000;

/// A run's conditions. Each seed leaves some kinds of trouble out, which lets the others go deeper.
#[derive(Clone, Copy)]
pub(super) struct Weather {
    /// In percent of messages.
    pub(super) loss: u32,
    pub(super) repetition: u32,
    pub(super) corruption: u32,
    /// The longest, in milliseconds.
    pub(super) latency: u64,
    pub(super) turn_delay: u64,
    pub(super) downtime: u64,
    pub(super) client_pause: u64,
    fault_pause: u64,
    /// In percent of the steps of a change of epoch.
    ambushes: u32,
    /// One bit for each kind of fault.
    kinds: u32,
    /// Data may be destroyed at this many nodes, from the first victim on.
    victims: usize,
    first_victim: usize,
    /// Whether half of all faults are snapshots that are taken or put back.
    has_many_snapshots: bool,
    pub(super) has_large_batches: bool,
}

impl Weather {
    pub(super) fn random(rng: &mut impl Rng, layout: &Layout) -> Self {
        let nodes = layout.founding.members().len();
        let mut pick = |choices: &[u64]| *choices.choose(rng).expect("a choice");
        Self {
            loss: pick(&[0, 0, 2, 20]) as u32,
            repetition: pick(&[0, 2, 20]) as u32,
            corruption: pick(&[0, 2]) as u32,
            latency: pick(&[2, 20, 150]),
            turn_delay: pick(&[0, 3, 20]),
            downtime: pick(&[10, 200, 1_000]),
            client_pause: pick(&[60, 150, 300]),
            fault_pause: pick(&[200, 600, 1_500]),
            ambushes: pick(&[0, 5, 25]) as u32,
            victims: pick(&[0, 1, 1, 1, 2, nodes as u64]) as usize,
            first_victim: rng.random_range(0..nodes),
            has_many_snapshots: rng.random_ratio(1, 4),
            has_large_batches: rng.random_ratio(1, 32),
            kinds: rng.random::<u32>() | rng.random::<u32>(),
        }
    }
}

impl World {
    pub(super) fn inject_fault(&mut self) -> Checked {
        if self.is_calm() {
            return Ok(());
        }
        self.within(self.weather.fault_pause, Event::Fault);
        let (at, other) = (self.any_node(), self.any_node());
        let Weather { victims, first_victim, .. } = self.weather;
        let victim = (first_victim + self.rng.random_range(0..victims.max(1))) % self.nodes.len();
        let (mut kind, duration) =
            (self.rng.random_range(0..KINDS), self.rng.random_range(1..1_500));
        if self.weather.has_many_snapshots && self.rng.random() {
            kind = self.rng.random_range(SNAPSHOTS..KINDS);
        } else if self.weather.kinds & (1 << kind) == 0 {
            return Ok(());
        }
        if kind >= DESTRUCTIVE && (victims == 0 || self.losses.excuse.is_some()) {
            return Ok(());
        }
        let what = match kind {
            0 => {
                self.cut(at, other, duration);
                "one-way cuts"
            }
            1 => {
                for peer in 0..self.nodes.len() {
                    self.cut(at, peer, duration);
                    self.cut(peer, at, duration);
                }
                if self.is_following(at) { "isolations during catch-up" } else { "isolations" }
            }
            2 => {
                self.nodes[at].paused_until = self.now + duration;
                // It is asked for a balance as it wakes.
                self.give(at, Input::Read(self.now + duration));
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
                self.give(at, Input::Stop);
                "clean stops"
            }
            6..=8 => self.light_fuse(at),
            9 => {
                for at in 0..self.nodes.len() {
                    self.light_fuse(at);
                }
                "fuses everywhere"
            }
            10 => self.lose_derived_data(at),
            11 => {
                self.register.is_down_until = self.now + duration;
                "register outages"
            }
            12 => self.step_clock(at),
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
                // What it stamps meanwhile is never sent, and stays in the volume that is taken out.
                (0..self.nodes.len()).for_each(|peer| self.cut(victim, peer, duration / 4));
                self.act_as_client_at(victim);
                self.after(duration / 4, Event::PutBack(victim));
                "snapshots put back after an outage"
            }
        };
        self.say(format_args!("{what}: node {at}, other {other}, victim {victim}"));
        self.count(what);
        Ok(())
    }

    /// Sometimes kills a node that has just taken a step in a change of epoch, or every node.
    pub(super) fn ambush(&mut self, at: usize, what: &'static str) {
        if self.is_calm() || !self.rng.random_ratio(self.weather.ambushes, 100) {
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

    pub(super) fn end_faults(&mut self) {
        let (a, b, latency) = (self.any_node(), self.any_node(), self.weather.latency.min(20));
        if self.layout.failover.is_some() && a != b && self.rng.random_ratio(1, 5) {
            self.cut(a, b, LASTING_CUT);
            if self.rng.random() {
                self.cut(b, a, LASTING_CUT);
            }
            self.after(SETTLING, Event::Settled);
            self.count("lasting cuts");
        }
        self.weather = Weather { loss: 0, corruption: 0, latency, ..self.weather };
        for node in &self.nodes {
            node.disk.contents().fuse = None;
        }
        // Damage that nothing has read would otherwise wait for the daily scrub.
        for at in 0..self.nodes.len() {
            if self.nodes[at].is_tampered {
                self.kill(at, false);
            }
        }
    }

    /// Has the node die, or its disk fail, at one of its next writes.
    fn light_fuse(&mut self, at: usize) -> &'static str {
        let node = &mut self.nodes[at];
        node.loses_power = self.rng.random();
        let mut disk = node.disk.contents();
        disk.fuse = Some(self.rng.random_range(0..25));
        disk.drops_dirty_pages = self.rng.random();
        "fuses"
    }
}
