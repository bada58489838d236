//! What the books know of the batches that are not applied yet.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_clock::Stamp;
use lockstep_ledger::AccountName;
use lockstep_order::{Batch, BatchHash, Orderer};
use lockstep_store::{Extent, Position};

use super::footprint::Footprint;
use crate::format::payload::Updates;

/// No further batch is kept decoded once the kept ones have this many bytes.
const KEPT_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct Queued {
    /// Where each batch of the queue, each withheld one, and the one in hand is in the log.
    extents: BTreeMap<Stamp, Extent>,
    /// The hash, the size and the updates of some batches. This saves decoding them twice.
    decoded: BTreeMap<Stamp, (BatchHash, usize, Updates)>,
    decoded_bytes: usize,
    /// The footprints of the batches that a read has looked at.
    footprints: BTreeMap<Stamp, (BatchHash, Footprint)>,
    /// The batch that is being applied.
    in_hand: Option<Stamp>,
}

impl Queued {
    /// Whether the payload is well formed. Every batch from a peer or a file has to pass this, so
    /// that no replica acknowledges what it cannot apply.
    pub(crate) fn check(&mut self, batch: &Batch) -> bool {
        Updates::of(batch).map(|updates| self.keep(batch, updates)).is_some()
    }

    /// Keeps the batch's decoded updates, if there is room.
    pub(crate) fn keep(&mut self, batch: &Batch, updates: Updates) {
        if self.decoded_bytes < KEPT_BYTES {
            self.insert(batch, updates);
        }
    }

    /// The batch's updates, which are kept even if there is no room; none if it is malformed.
    pub(crate) fn updates(&mut self, batch: &Batch) -> &Updates {
        if self.decoded.get(&batch.stamp()).is_none_or(|(hash, ..)| *hash != batch.hash()) {
            self.insert(batch, Updates::of(batch).unwrap_or_default());
        }
        &self.decoded[&batch.stamp()].2
    }

    /// Whether applying a batch of the queue may change `account`. Only the first call goes through its updates.
    pub(crate) fn may_change(&mut self, batch: &Batch, account: &AccountName) -> bool {
        let (stamp, hash) = (batch.stamp(), batch.hash());
        if self.footprints.get(&stamp).is_none_or(|(its, _)| *its != hash) {
            let footprint = match self.decoded.get(&stamp).filter(|(its, ..)| *its == hash) {
                Some((.., updates)) => Footprint::of(updates),
                None => Footprint::of(&Updates::of(batch).unwrap_or_default()),
            };
            self.footprints.insert(stamp, (hash, footprint));
        }
        self.footprints[&stamp].1.may_have(account)
    }

    fn insert(&mut self, batch: &Batch, updates: Updates) {
        let len = batch.bytes().len();
        let replaced = self.decoded.insert(batch.stamp(), (batch.hash(), len, updates));
        self.decoded_bytes = self.decoded_bytes + len - replaced.map_or(0, |(_, len, _)| len);
    }

    /// Notes that `batch` ends at offset `end` of the frame at `frame`.
    pub(crate) fn locate(&mut self, batch: &Batch, frame: Position, end: usize) {
        let extent = Extent::new(frame, end - batch.bytes().len(), batch.bytes());
        self.extents.insert(batch.stamp(), extent);
    }

    /// Forgets the batches that a new epoch has dropped from the queue, and those that are void.
    pub(crate) fn forget_dropped(&mut self, orderer: &Orderer) {
        let kept: BTreeSet<_> = orderer
            .queue()
            .chain(orderer.withheld())
            .map(Batch::stamp)
            .chain(self.in_hand)
            .collect();
        self.extents.retain(|stamp, _| kept.contains(stamp));
    }

    /// Where each batch of the queue is in the log, head first.
    pub(super) fn extents(&self) -> &BTreeMap<Stamp, Extent> {
        &self.extents
    }

    /// The first frame that has a batch of the queue.
    pub(crate) fn first_frame(&self) -> Option<Position> {
        self.extents.values().map(Extent::frame).min()
    }

    /// The place and the updates of the batch that is applied next, or `None` if it is malformed.
    /// Any batch with a lower stamp will never be applied, so its updates are dropped.
    pub(super) fn take(&mut self, batch: &Batch) -> Option<(Extent, Updates)> {
        let extent = *self.extents.get(&batch.stamp()).expect("a queued batch is in the log");
        self.in_hand = Some(batch.stamp());
        self.footprints.extract_if(..=batch.stamp(), |_, _| true).for_each(drop);
        let passed = self.decoded.extract_if(..=batch.stamp(), |_, _| true);
        match passed.inspect(|(_, (_, len, _))| self.decoded_bytes -= len).last() {
            Some((_, (hash, _, updates))) if hash == batch.hash() => Some((extent, updates)),
            _ => Some((extent, Updates::of(batch)?)),
        }
    }

    /// Notes that the batch which was last taken is wholly applied.
    pub(super) fn handle_applied(&mut self) {
        self.in_hand.take().and_then(|stamp| self.extents.remove(&stamp));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::payload::Draft;
    use crate::format::payload::tests::{batch, updates};

    #[test]
    fn a_batch_never_gets_the_updates_of_a_dropped_one_with_its_stamp() {
        let [dropped, kept] = [0..1, 1..3].map(|numbers| {
            let mut draft = Draft::default();
            draft.append(updates(numbers));
            batch(draft.finish(Default::default()))
        });
        let mut queued = Queued::default();
        queued.locate(&kept, Position::default(), kept.bytes().len());
        assert!(queued.check(&dropped) && dropped.stamp() == kept.stamp());
        assert_eq!(queued.take(&kept).unwrap().1.into_vec(), updates(1..3));
        assert_eq!((queued.decoded.len(), queued.decoded_bytes), (0, 0));
    }
}
