//! The state of the links between the nodes.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use lockstep_replica::RunId;

use crate::encoding;

/// A message that is repeated arrives again within this time, even if its link has since been cut.
pub(crate) const LATEST_REPEAT: u64 = 2_000;

#[derive(Clone, Debug)]
pub(crate) struct Packet {
    pub(crate) from: usize,
    pub(crate) to: usize,
    pub(crate) run: RunId,
    pub(crate) bytes: Bytes,
    pub(crate) is_corrupt: bool,
}

#[derive(Default)]
pub(crate) struct Network {
    /// Until when each direction is cut.
    pub(crate) cut_until: BTreeMap<(usize, usize), u64>,
    /// The directions whose connection a resume has broken, until it is made anew.
    pub(crate) broken: BTreeSet<(usize, usize)>,
    /// Until when the batches to a node (`true`) or from it (`false`) are lost.
    blocks: BTreeMap<(usize, bool), u64>,
    /// When a message last got through in each direction.
    heard: BTreeMap<(usize, usize), u64>,
    /// Hashes every message that is sent, for the fingerprint.
    pub(crate) hasher: blake3::Hasher,
}

impl Network {
    /// When the last link that is cut comes back.
    pub(crate) fn last_cut_ends_at(&self) -> u64 {
        self.cut_until.values().copied().max().unwrap_or(0)
    }

    /// Loses the batches to or from a node, as a link would that cannot carry large packets. Reports
    /// and acks still get through.
    pub(crate) fn block_batches(&mut self, at: usize, is_inbound: bool, until: u64) {
        self.blocks.insert((at, is_inbound), until);
    }

    pub(crate) fn is_blocked(&self, packet: &Packet, now: u64) -> bool {
        let ends = [(packet.to, true), (packet.from, false)];
        ends.iter().any(|end| self.blocks.get(end).is_some_and(|&until| now < until))
            && encoding::has_batches(&packet.bytes)
    }

    pub(crate) fn note_heard(&mut self, packet: &Packet, now: u64) {
        self.heard.insert((packet.from, packet.to), now);
    }

    pub(crate) fn last_heard(&self, from: usize, to: usize) -> Option<u64> {
        self.heard.get(&(from, to)).copied()
    }

    pub(crate) fn fingerprint(&self) -> [u8; 32] {
        self.hasher.finalize().into()
    }
}
