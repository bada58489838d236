//! Links that delay, drop, repeat, reorder and corrupt, and that can be cut one way.

use std::collections::BTreeMap;

use bytes::Bytes;
use lockstep_replica::RunId;
use rand::RngExt;

use super::node::{Input, id};
use super::{Event, World, stored};

/// A message that is repeated arrives again within this time, even if its link has since been cut.
pub(super) const LATEST_REPEAT: u64 = 2_000;

#[derive(Clone, Debug)]
pub(super) struct Packet {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) run: RunId,
    pub(super) bytes: Bytes,
    pub(super) is_corrupt: bool,
}

#[derive(Default)]
pub(super) struct Network {
    /// Until when each direction is cut.
    cuts: BTreeMap<(usize, usize), u64>,
    /// Until when the batches to a node are lost, or else those from it.
    blocks: BTreeMap<(usize, bool), u64>,
    /// When a message last got through in each direction.
    heard: BTreeMap<(usize, usize), u64>,
    hasher: blake3::Hasher,
}

impl Network {
    /// When the last cut ends.
    pub(super) fn is_whole_at(&self) -> u64 {
        self.cuts.values().copied().max().unwrap_or(0)
    }

    /// As on a link that cannot carry large packets, reports and acks still get through.
    pub(super) fn block_batches(&mut self, at: usize, is_inbound: bool, until: u64) {
        self.blocks.insert((at, is_inbound), until);
    }

    fn is_blocked(&self, packet: &Packet, now: u64) -> bool {
        let ends = [(packet.to, true), (packet.from, false)];
        ends.iter().any(|end| self.blocks.get(end).is_some_and(|&until| now < until))
            && stored::has_batches(&packet.bytes)
    }

    pub(super) fn note_heard(&mut self, packet: &Packet, now: u64) {
        self.heard.insert((packet.from, packet.to), now);
    }

    pub(super) fn last_heard(&self, from: usize, to: usize) -> Option<u64> {
        self.heard.get(&(from, to)).copied()
    }

    pub(super) fn fingerprint(&self) -> [u8; 32] {
        self.hasher.finalize().into()
    }
}

impl World {
    pub(super) fn cut(&mut self, from: usize, to: usize, duration: u64) {
        self.network.cuts.insert((from, to), self.now + duration);
        // A connection sometimes outlives an outage, and sometimes is made anew.
        if self.rng.random() {
            self.after(duration, Event::Dial(from, to));
        }
    }

    pub(super) fn is_cut(&self, from: usize, to: usize) -> bool {
        self.network.cuts.get(&(from, to)).is_some_and(|&until| self.now < until)
    }

    pub(super) fn dial(&mut self, from: usize, to: usize) {
        if self.is_cut(from, to) {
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
        if !known.seats().any(|seat| seat.member.id == id(from)) {
            if known.lineage().is_some() {
                self.give(to, Input::Charter(news));
            }
            self.after(50, Event::Dial(from, to));
            return;
        }
        receiver.replica.handle_link_from(id(from), sender.replica.node(), sender.run);
        receiver.links.insert(from, sender.run);
        sender.replica.handle_link_to(id(to));
        self.wake(from);
    }

    pub(super) fn send(&mut self, mut packet: Packet) {
        self.network.hasher.update(&self.now.to_le_bytes()).update(&packet.bytes);
        let weather = self.weather;
        if self.is_cut(packet.from, packet.to)
            || self.network.is_blocked(&packet, self.now)
            || self.rng.random_ratio(weather.loss, 100)
        {
            return self.count("messages lost");
        }
        if self.rng.random_ratio(weather.repetition, 100) {
            self.count("messages repeated");
            self.within(LATEST_REPEAT, Event::Arrive(packet.clone()));
        }
        if self.rng.random_ratio(weather.corruption, 100) {
            self.count("messages corrupted");
            let mut bytes = packet.bytes.to_vec();
            bytes[self.rng.random_range(0..packet.bytes.len())] ^=
                self.rng.random_range(1..=u8::MAX);
            (packet.bytes, packet.is_corrupt) = (bytes.into(), true);
        }
        self.within(weather.latency, Event::Arrive(packet));
    }

    pub(super) fn arrive(&mut self, packet: Packet) {
        self.give(packet.to, Input::Packet(packet));
    }
}
