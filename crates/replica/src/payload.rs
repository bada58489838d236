//! What a batch carries: its origin's time in 8 bytes, and then its updates, one after another.

use std::collections::BTreeMap;
use std::ops::Range;

use lockstep_clock::Stamp;
use lockstep_ledger::{Time, Update};
use lockstep_order::{Batch, BatchHash};

use crate::record;

const TIME_BYTES: usize = 8;
/// A batch's updates are indexed in runs of this many, so that finding one costs the same however
/// large its batch was.
const RUN_LENGTH: usize = 64;
/// A transfer under a UUID takes from this much of a payload to about twice that.
const TRANSFER_BYTES: usize = 56;
/// How many bytes of the queue's payloads may be kept decoded, and the one that passes that.
const KEPT_BYTES: usize = 1 << 20;

/// A payload's updates, decoded.
#[derive(Debug, Default)]
pub(crate) struct Updates {
    all: Vec<Update>,
    /// The offset in the payload at which each run ends.
    run_ends: Vec<usize>,
}

impl Updates {
    /// `None` if the payload is malformed.
    pub(crate) fn of(batch: &Batch) -> Option<Self> {
        let (mut updates, mut rest) = (Self::default(), batch.payload().get(TIME_BYTES..)?);
        updates.all.reserve(rest.len() / TRANSFER_BYTES);
        while !rest.is_empty() {
            updates.all.push(record::take(&mut rest)?);
            updates.note_end(updates.all.len(), batch.payload().len() - rest.len());
        }
        Some(updates)
    }

    /// Notes that the first `count` updates end at offset `end`.
    fn note_end(&mut self, count: usize, end: usize) {
        self.run_ends.truncate((count - 1) / RUN_LENGTH);
        self.run_ends.push(end);
    }

    pub(crate) fn all(&self) -> &[Update] {
        &self.all
    }

    /// Each run, and where it is in the payload.
    pub(crate) fn runs(&self) -> impl Iterator<Item = (&[Update], Range<usize>)> {
        let starts = [&TIME_BYTES].into_iter().chain(&self.run_ends);
        let places = starts.zip(&self.run_ends).map(|(&start, &end)| start..end);
        self.all.chunks(RUN_LENGTH).zip(places)
    }
}

/// The time, and the bytes of the updates, of a batch that has been [checked](Decoded::check).
pub(crate) fn split(batch: &Batch) -> (Time, &[u8]) {
    let (time, updates) = batch.payload().split_first_chunk().unwrap_or((&[0; TIME_BYTES], &[]));
    (u64::from_le_bytes(*time).into(), updates)
}

/// A payload in the making.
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
            record::put(&mut self.bytes, update);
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

    pub(crate) fn dated(&mut self, time: Time) -> &[u8] {
        self.bytes[..TIME_BYTES].copy_from_slice(&time.millis().to_le_bytes());
        &self.bytes
    }
}

/// The updates of some batches that are yet to be applied, which saves decoding them twice.
#[derive(Default)]
pub(crate) struct Decoded {
    kept: BTreeMap<Stamp, (BatchHash, usize, Updates)>,
    bytes: usize,
}

impl Decoded {
    /// Whether the payload is well formed. Every batch from a peer or a file has to pass this, so
    /// that no replica acknowledges what it cannot apply.
    pub(crate) fn check(&mut self, batch: &Batch) -> bool {
        Updates::of(batch).map(|updates| self.keep(batch, updates)).is_some()
    }

    pub(crate) fn keep(&mut self, batch: &Batch, updates: Updates) {
        if self.bytes < KEPT_BYTES {
            let len = batch.bytes().len();
            let replaced = self.kept.insert(batch.stamp(), (batch.hash(), len, updates));
            self.bytes = self.bytes + len - replaced.map_or(0, |(_, len, _)| len);
        }
    }

    /// The updates of the next batch to be applied. What stands before it will never be wanted.
    pub(crate) fn take(&mut self, batch: &Batch) -> Option<Updates> {
        let passed = self.kept.extract_if(..=batch.stamp(), |_, _| true);
        match passed.inspect(|(_, (_, len, _))| self.bytes -= len).last() {
            Some((_, (hash, _, updates))) if hash == batch.hash() => Some(updates),
            _ => Updates::of(batch),
        }
    }
}

#[cfg(test)]
mod tests {
    use lockstep_clock::{ReplicaId, Vector};
    use lockstep_ledger::Operation;
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn updates(numbers: Range<usize>) -> Vec<Update> {
        let close =
            |n| Update::new(format!("{n}").parse().unwrap(), Operation::close("a").unwrap());
        numbers.map(close).collect()
    }

    fn batch(payload: &[u8]) -> Batch {
        let (me, vector) = (ReplicaId::new(1), Vector::from_iter([(ReplicaId::new(1), 1)]));
        let header = (1u64, (1u64, me), vector, BatchHash::default());
        Batch::decode([&record::encode(&header), payload].concat().into()).unwrap()
    }

    #[test]
    fn a_batch_never_gets_the_updates_of_a_dropped_one_with_its_stamp() {
        let [dropped, kept] = [0..1, 1..3].map(|numbers| {
            let mut draft = Draft::default();
            draft.append(updates(numbers));
            batch(draft.dated(Time::default()))
        });
        let mut decoded = Decoded::default();
        assert!(decoded.check(&dropped) && dropped.stamp() == kept.stamp());
        assert_eq!(decoded.take(&kept).unwrap().all(), updates(1..3));
        assert_eq!((decoded.kept.len(), decoded.bytes), (0, 0));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn an_origin_and_its_peers_see_the_same_runs(sizes in vec(0..100usize, 1..5)) {
            let mut draft = Draft::default();
            sizes.iter().for_each(|&size| draft.append(updates(0..size)));
            let sent = batch(draft.dated(Time::from(7)));
            let received = Updates::of(&sent).unwrap();
            prop_assert!(received.runs().eq(draft.updates.runs()));
            prop_assert_eq!(received.runs().count(), sizes.iter().sum::<usize>().div_ceil(RUN_LENGTH));
            for (run, place) in received.runs() {
                prop_assert_eq!(record::all::<Update>(&sent.payload()[place]).unwrap(), run);
            }
            prop_assert!(Updates::of(&batch(&sent.payload()[..sent.payload().len() - 1])).is_none());
        }
    }
}
