//! Links that delay, drop, repeat, reorder and corrupt messages, and that can be cut one way.

use lockstep_replica::Version;
use rand::RngExt;

use super::World;
use crate::encoding;
use crate::parts::event::Event;
use crate::parts::network::{LATEST_REPEAT, Packet};
use crate::parts::node::{Input, id};

impl World {
    pub(crate) fn cut_link(&mut self, from: usize, to: usize, duration: u64) {
        self.network.cut_until.insert((from, to), self.now + duration);
        // A connection sometimes outlives an outage, and sometimes is made anew.
        if self.rng.random() {
            self.after(duration, Event::Dial(from, to));
        }
    }

    pub(crate) fn is_link_cut(&self, from: usize, to: usize) -> bool {
        self.network.cut_until.get(&(from, to)).is_some_and(|&until| self.now < until)
    }

    /// Whether a call from one node gets to the other, and the answer back.
    pub(crate) fn are_in_touch(&self, a: usize, b: usize) -> bool {
        let is_open =
            |(from, to)| !self.is_link_cut(from, to) && !self.network.broken.contains(&(from, to));
        is_open((a, b)) && is_open((b, a))
    }

    pub(crate) fn dial(&mut self, from: usize, to: usize) {
        if self.is_link_cut(from, to) {
            self.after(50, Event::Dial(from, to));
            return;
        }
        let Ok([sender, receiver]) = self.nodes.get_disjoint_mut([from, to]) else {
            return;
        };
        let (Some(sender), Some(receiver)) = (&mut sender.process, &mut receiver.process) else {
            return;
        };
        let (known, news) = (receiver.replica.newest_charter(), sender.replica.charter().clone());
        let version = news.version().max(receiver.replica.charter().version());
        let newest = sender.newest_version;
        let old =
            [(from, newest), (to, receiver.newest_version)].into_iter().find(|it| it.1 < version);
        if let Some((old, _)) = old {
            self.count("links refused to an old release");
            self.nodes[old].settings.newest_version = Version::NEWEST;
            return self.kill(old, false);
        }
        if !known.seats().any(|seat| seat.info().id == id(from)) {
            if known.lineage().is_some() {
                self.give_input(to, Input::StrangersCharter(news));
            }
            self.after(50, Event::Dial(from, to));
            return;
        }
        let (node, run) = (sender.replica.node(), sender.run);
        receiver.replica.act(move |it| {
            it.handle_link_from(id(from), node, run);
            it.handle_peer_version(id(from), newest);
        });
        receiver.links.insert(from, run);
        sender.replica.act(move |it| it.handle_link_to(id(to)));
        self.network.broken.remove(&(from, to));
        self.wake(from);
        self.wake(to);
    }

    pub(crate) fn send(&mut self, mut packet: Packet) {
        self.network.hasher.update(&self.now.to_le_bytes()).update(&packet.bytes);
        let conditions = self.conditions;
        let is_allowed = self.register.has_had_upgrade || encoding::is_of_version_1(&packet.bytes);
        self.observer.expect(is_allowed, || format!("not of version 1: {packet:?}"));
        if encoding::has_cuts(&packet.bytes) {
            self.count("archives sent");
        }
        if self.is_link_cut(packet.from, packet.to)
            || self.network.is_blocked(&packet, self.now)
            || self.rng.random_ratio(conditions.loss, 100)
        {
            return self.count("messages lost");
        }
        if self.rng.random_ratio(conditions.repetition, 100) {
            self.count("messages repeated");
            self.within(LATEST_REPEAT, Event::Arrive(packet.clone()));
        }
        if self.rng.random_ratio(conditions.corruption, 100) {
            self.count("messages corrupted");
            let mut bytes = packet.bytes.to_vec();
            bytes[self.rng.random_range(0..packet.bytes.len())] ^=
                self.rng.random_range(1..=u8::MAX);
            (packet.bytes, packet.is_corrupt) = (bytes.into(), true);
        }
        self.within(conditions.latency, Event::Arrive(packet));
    }

    pub(crate) fn arrive(&mut self, packet: Packet) {
        self.give_input(packet.to, Input::Packet(packet));
    }
}
