//! What goes wrong, and how often.

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::membership::{Layout, Peril};
use super::network::LATEST_REPEAT;
use super::node::{Input, id};
use super::{Checked, Event, World};
use crate::disk::Contents;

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
    /// The logs of this many nodes may be damaged or rolled back: never all.
    victims: usize,
}

impl Weather {
    pub(super) fn random(rng: &mut impl Rng, layout: &Layout) -> Self {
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
            kinds: rng.random::<u32>() | rng.random::<u32>(),
            victims: match layout.peril {
                Peril::FixedMembers if rng.random() => layout.founding.members().len() - 1,
                Peril::FixedMembers | Peril::DamageAndRemovals => 1,
                Peril::Wipes | Peril::Removals => 0,
            },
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
        let victim = self.rng.random_range(0..self.weather.victims.max(1));
        let (kind, duration) = (self.rng.random_range(0..19), self.rng.random_range(1..1_500));
        if self.weather.kinds & (1 << kind) == 0 {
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
            11..=13 if self.weather.victims == 0 => self.wipe(at),
            11 | 12 => self.damage_log(victim),
            13 => self.copy_or_roll_back(victim),
            14 => {
                self.register.is_down_until = self.now + duration;
                "register outages"
            }
            _ => self.administer(at, other),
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
        (0..self.weather.victims).for_each(|at| self.kill(at, false));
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

    fn lose_derived_data(&mut self, at: usize) -> &'static str {
        self.kill(at, false);
        let node = &mut self.nodes[at];
        let mut disk = node.disk.contents();
        let ids: Vec<_> =
            disk.files.keys().filter(|name| name.starts_with("index/")).cloned().collect();
        match self.rng.random_range(0..6) {
            4 => ids.choose(&mut self.rng).into_iter().for_each(|it| _ = disk.files.remove(it)),
            5 => {
                let file = ids.choose(&mut self.rng).and_then(|name| disk.files.get_mut(name));
                let flip =
                    |bytes: &mut Vec<u8>| bytes.iter_mut().skip(20).take(1).for_each(|it| *it ^= 1);
                file.into_iter().for_each(|file| file.tamper(flip));
                node.has_spoilt_ids = true;
            }
            0 => _ = disk.files.remove("checkpoint"),
            1 => disk
                .files
                .get_mut("checkpoint")
                .into_iter()
                .for_each(|file| file.tamper(|bytes| bytes[20] ^= 1)),
            _ => {
                let tables: Vec<_> = disk.tables.keys().copied().collect();
                tables.choose(&mut self.rng).into_iter().for_each(|it| _ = disk.tables.remove(it));
            }
        }
        "checkpoints or indexes lost"
    }

    fn damage_log(&mut self, at: usize) -> &'static str {
        let (how, place) = (self.rng.random_range(0..5), self.rng.random::<u32>() as usize);
        if how > 1 {
            self.kill(at, false);
        } else if self.rng.random() {
            self.give(at, Input::ListLog);
        }
        self.may_halt |= self.weather.victims > 1;
        self.nodes[at].is_tampered = true;
        let mut disk = self.nodes[at].disk.contents();
        let Some(name) = disk.segments().choose(&mut self.rng).cloned() else {
            return "logs left alone";
        };
        let file = disk.files.get_mut(&name).expect("a listed file");
        match how {
            0 => file.bad_spot = Some(place % 2_000),
            1 | 2 => file.tamper(|bytes| {
                let used = bytes.iter().rposition(|&byte| byte != 0).unwrap_or(0);
                bytes.get_mut(place % (used + 1)).into_iter().for_each(|byte| *byte ^= 0x55);
            }),
            3 => file.tamper(|bytes| bytes.truncate(place % bytes.len().max(1))),
            _ => _ = disk.files.remove(&name),
        }
        "logs damaged"
    }

    fn copy_or_roll_back(&mut self, at: usize) -> &'static str {
        let Some(copy) = self.nodes[at].old_copy.take() else {
            let node = &mut self.nodes[at];
            node.old_copy = node.process.is_some().then(|| node.disk.contents().clone());
            return "copies taken";
        };
        // The copy may have a batch that damage has cost the node since, and whose count is used again.
        self.may_halt |= self.nodes[at].is_tampered || self.weather.victims > 1;
        self.observer.twice_lost.extend(self.nodes[at].is_tampered.then_some(id(at)));
        self.kill(at, false);
        *self.nodes[at].disk.contents() = Contents { fuse: None, ..copy };
        self.nodes[at].is_rolled_back = true;
        "rollbacks"
    }
}
