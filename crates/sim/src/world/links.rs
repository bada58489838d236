//! Links that delay, drop, repeat, reorder and corrupt messages, and that can be cut one way.

use rand::RngExt;

use super::World;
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
        let (known, news) = (receiver.replica.charter(), sender.replica.charter().clone());
        if !known.seats().any(|seat| seat.info().id == id(from)) {
            if known.lineage().is_some() {
                self.give_input(to, Input::Charter(news));
            }
            self.after(50, Event::Dial(from, to));
            return;
        }
        receiver.replica.handle_link_from(id(from), sender.replica.node(), sender.run);
        receiver.links.insert(from, sender.run);
        sender.replica.handle_link_to(id(to));
        self.wake(from);
    }

    pub(crate) fn send(&mut self, mut packet: Packet) {
        self.network.hasher.update(&self.now.to_le_bytes()).update(&packet.bytes);
        let conditions = self.conditions;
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
