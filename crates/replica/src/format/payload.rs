//! What a batch carries: its origin's time in 8 bytes, and then its updates, one after another.

use std::ops::Range;

use lockstep_ledger::{Time, Update};
use lockstep_order::Batch;

use super::codec;

const TIME_BYTES: usize = 8;
/// A batch's updates are indexed in blocks of this many, so that finding one costs the same however
/// large its batch was.
const BLOCK_LENGTH: usize = 64;
/// A transfer whose id is a UUID takes between this many bytes and about twice as many.
const TRANSFER_BYTES: usize = 56;

/// A payload's updates, decoded.
#[derive(Debug, Default)]
pub(crate) struct Updates {
    all: Vec<Update>,
    /// The offset in the payload at which each block ends.
    block_ends: Vec<usize>,
}

impl Updates {
    /// `None` if the payload is malformed.
    pub(crate) fn of(batch: &Batch) -> Option<Self> {
        let (mut updates, mut rest) = (Self::default(), batch.payload().get(TIME_BYTES..)?);
        updates.all.reserve(rest.len() / TRANSFER_BYTES);
        while !rest.is_empty() {
            updates.all.push(codec::take(&mut rest)?);
            updates.note_end(updates.all.len(), batch.payload().len() - rest.len());
        }
        Some(updates)
    }

    /// Notes that the first `count` updates end at offset `end`.
    fn note_end(&mut self, count: usize, end: usize) {
        self.block_ends.truncate((count - 1) / BLOCK_LENGTH);
        self.block_ends.push(end);
    }

    pub(crate) fn all(&self) -> &[Update] {
        &self.all
    }

    /// Each block, and where it is in the payload.
    pub(crate) fn blocks(&self) -> impl Iterator<Item = (&[Update], Range<usize>)> {
        let starts = [&TIME_BYTES].into_iter().chain(&self.block_ends);
        let places = starts.zip(&self.block_ends).map(|(&start, &end)| start..end);
        self.all.chunks(BLOCK_LENGTH).zip(places)
    }
}

/// The time, and the bytes of the updates, of a batch that is known to be well formed.
pub(crate) fn split(batch: &Batch) -> (Time, &[u8]) {
    let (time, updates) = batch.payload().split_first_chunk().unwrap_or((&[0; TIME_BYTES], &[]));
    (u64::from_le_bytes(*time).into(), updates)
}

/// A payload that is being filled.
#[derive(Debug)]
pub(crate) struct Draft {
    bytes: Vec<u8>,
    pub(crate) updates: Updates,
}

impl Default for Draft {
    fn default() -> Self {
        Self { bytes: vec![0; TIME_BYTES], updates: Updates::default() }
    }
}

impl Draft {
    pub(crate) fn append(&mut self, mut updates: Vec<Update>) {
        self.bytes.reserve(updates.len() * 2 * TRANSFER_BYTES);
        for (update, count) in updates.iter().zip(self.updates.all.len() + 1..) {
            codec::put(&mut self.bytes, update);
            self.updates.note_end(count, self.bytes.len());
        }
        match self.updates.all.is_empty() {
            true => self.updates.all = updates,
            false => self.updates.all.append(&mut updates),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    /// The payload, with `time` as its date.
    pub(crate) fn dated(&mut self, time: Time) -> &[u8] {
        self.bytes[..TIME_BYTES].copy_from_slice(&time.millis().to_le_bytes());
        &self.bytes
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use lockstep_clock::{ReplicaId, Vector};
    use lockstep_ledger::Operation;
    use lockstep_order::BatchHash;
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    pub(crate) fn updates(numbers: Range<usize>) -> Vec<Update> {
        let close =
            |n| Update::new(format!("{n}").parse().unwrap(), Operation::close("a").unwrap());
        numbers.map(close).collect()
    }

    pub(crate) fn batch(payload: &[u8]) -> Batch {
        let (me, vector) = (ReplicaId::new(1), Vector::from_iter([(ReplicaId::new(1), 1)]));
        let header = (1u64, (1u64, me), vector, BatchHash::default());
        Batch::decode([&codec::encode(&header), payload].concat().into()).unwrap()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn an_origin_and_its_peers_see_the_same_blocks(sizes in vec(0..100usize, 1..5)) {
            let mut draft = Draft::default();
            sizes.iter().for_each(|&size| draft.append(updates(0..size)));
            let sent = batch(draft.dated(Time::from(7)));
            let received = Updates::of(&sent).unwrap();
            prop_assert!(received.blocks().eq(draft.updates.blocks()));
            prop_assert_eq!(received.blocks().count(), sizes.iter().sum::<usize>().div_ceil(BLOCK_LENGTH));
            for (block, place) in received.blocks() {
                prop_assert_eq!(codec::all::<Update>(&sent.payload()[place]).unwrap(), block);
            }
            prop_assert!(Updates::of(&batch(&sent.payload()[..sent.payload().len() - 1])).is_none());
        }
    }
}
