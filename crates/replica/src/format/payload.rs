//! What a batch carries: a head, and then its updates, one after another.
//!
//! | Version | Head |
//! |---|---|
//! | 1 | the origin's time in 8 bytes, of which the last is always 0 |
//! | 2 | that time in 7 bytes, the version in 1, and a list of [`Note`]s |
//!
//! A batch has the version of the epoch in which it was stamped, and is judged by that version's rules.

use std::ops::Range;

use lockstep_ledger::{ClientName, Date, Time, Update};
use lockstep_order::Batch;
use serde::{Deserialize, Serialize};

use super::clients::Clients;
use super::codec;
use super::version::Version;

/// The time takes the low bits of the head's first 8 bytes. That is enough for two million years.
const TIME_BITS: u32 = 56;
const MAX_TIME: u64 = (1 << TIME_BITS) - 1;
/// The size of the head that a [`Draft`] leaves room for at first. Only one that names clients is larger.
const HEAD_ROOM: usize = 13;
/// A batch's updates are indexed in blocks of this many, so that finding one costs the same however
/// large its batch was.
const BLOCK_LENGTH: usize = 64;
/// A transfer whose id is a UUID takes between this many bytes and about twice as many.
const TRANSFER_BYTES: usize = 56;

/// Something that the origin adds to a batch, and that is no part of any update's content.
#[derive(Debug, Serialize, Deserialize)]
enum Note {
    /// The day of the batch's time in the ledger's time zone. A batch has none while no zone is set.
    Day(Date),
    /// Who has submitted the updates. A batch has none if no client was authenticated.
    Clients(Clients),
}

/// What a payload has before its updates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Head {
    pub(crate) version: Version,
    pub(crate) time: Time,
    /// See [`Note::Day`]. Version 1 has no room for it.
    pub(crate) day: Option<Date>,
}

/// A payload's updates, decoded.
#[derive(Debug, Default)]
pub(crate) struct Updates {
    all: Vec<Update>,
    /// The offset among the updates' bytes at which each block ends.
    block_ends: Vec<usize>,
    clients: Clients,
}

impl Updates {
    /// `None` if this release cannot read the payload, or its version does not allow an update.
    pub(crate) fn of(batch: &Batch) -> Option<Self> {
        let (Head { version, .. }, clients, bytes) = read_head(batch)?;
        let (mut updates, mut rest) = (Self { clients, ..Self::default() }, bytes);
        updates.all.reserve(rest.len() / TRANSFER_BYTES);
        while !rest.is_empty() {
            updates.all.push(codec::take(&mut rest)?);
            updates.note_end(updates.all.len(), bytes.len() - rest.len());
        }
        updates.all.iter().all(|update| Version::needed_for(update) <= version).then_some(updates)
    }

    /// Notes that the first `count` updates end at offset `end`.
    fn note_end(&mut self, count: usize, end: usize) {
        self.block_ends.truncate((count - 1) / BLOCK_LENGTH);
        self.block_ends.push(end);
    }

    pub(crate) fn all(&self) -> &[Update] {
        &self.all
    }

    /// The clients of the block that has the update at `place`.
    pub(crate) fn clients_of_block(&self, place: usize) -> Clients {
        let start = place - place % BLOCK_LENGTH;
        self.clients.of(start..start + BLOCK_LENGTH)
    }

    /// The updates from the one at `place` to the end of its block, and where that whole block is among
    /// the bytes that [`split`] gives.
    pub(crate) fn rest_of_block(&self, place: usize) -> Option<(&[Update], Range<usize>)> {
        let number = Some(place / BLOCK_LENGTH).filter(|_| place < self.all.len())?;
        let start = number.checked_sub(1).map_or(0, |before| self.block_ends[before]);
        let end = self.all.len().min((number + 1) * BLOCK_LENGTH);
        Some((&self.all[place..end], start..self.block_ends[number]))
    }
}

/// The version that a batch names, even if this release does not know it.
pub(crate) fn version(batch: &Batch) -> Version {
    Version::new((first_word(batch) >> TIME_BITS) as u32)
}

/// The head, and the bytes of the updates, of a batch that is known to be well formed.
pub(crate) fn split(batch: &Batch) -> (Head, &[u8]) {
    read_head(batch).map(|(head, _, updates)| (head, updates)).unwrap_or_default()
}

/// A well-formed `batch` with only its first `count` updates, unless that leaves out all that it has.
pub(crate) fn first_updates(batch: &Batch, count: usize) -> Option<Batch> {
    let mut rest = split(batch).1;
    (0..count).try_for_each(|_| codec::take::<Update>(&mut rest).map(drop))?;
    let kept = batch.bytes().slice(..batch.bytes().len() - rest.len());
    Batch::decode(kept).ok().filter(|_| count > 0 || rest.is_empty())
}

fn first_word(batch: &Batch) -> u64 {
    batch.payload().first_chunk().map_or(0, |&word| u64::from_le_bytes(word))
}

fn read_head(batch: &Batch) -> Option<(Head, Clients, &[u8])> {
    let (version, mut rest) = (version(batch), batch.payload().get(size_of::<u64>()..)?);
    let mut head = Head { version, time: (first_word(batch) & MAX_TIME).into(), day: None };
    let mut clients = Clients::default();
    if version.has_batch_notes() {
        for note in codec::take::<Vec<Note>>(&mut rest)? {
            match note {
                Note::Day(day) => head.day = Some(day),
                Note::Clients(all) => clients = all,
            }
        }
    }
    (version <= Version::NEWEST).then_some((head, clients, rest))
}

/// A payload that is being filled. Its version is not known until it is stamped.
#[derive(Debug)]
pub(crate) struct Draft {
    /// Room for the head, and then the updates.
    bytes: Vec<u8>,
    head_room: usize,
    pub(crate) updates: Updates,
}

impl Default for Draft {
    fn default() -> Self {
        Self { bytes: vec![0; HEAD_ROOM], head_room: HEAD_ROOM, updates: Updates::default() }
    }
}

impl From<Updates> for Draft {
    fn from(Updates { all, clients, .. }: Updates) -> Self {
        let mut draft = Self::default();
        draft.append(all);
        draft.updates.clients = clients;
        draft
    }
}

impl Draft {
    /// Notes who has submitted the last `count` updates.
    pub(crate) fn credit(&mut self, count: usize, client: ClientName) {
        let end = self.updates.all.len();
        self.updates.clients.add(end - count..end, client);
    }

    pub(crate) fn append(&mut self, mut updates: Vec<Update>) {
        self.bytes.reserve(updates.len() * 2 * TRANSFER_BYTES);
        for (update, count) in updates.iter().zip(self.updates.all.len() + 1..) {
            codec::put(&mut self.bytes, update);
            self.updates.note_end(count, self.bytes.len() - self.head_room);
        }
        match self.updates.all.is_empty() {
            true => self.updates.all = updates,
            false => self.updates.all.append(&mut updates),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    /// The payload with this head.
    pub(crate) fn finish(&mut self, Head { version, time, day }: Head) -> &[u8] {
        let named = if version.has_batch_notes() { version.get() } else { 0 };
        let word = u64::from(named) << TIME_BITS | time.millis().min(MAX_TIME);
        let mut head = word.to_le_bytes().to_vec();
        if version.has_batch_notes() {
            let clients = Some(&self.updates.clients).filter(|it| !it.is_empty()).cloned();
            let notes = day.map(Note::Day).into_iter().chain(clients.map(Note::Clients));
            codec::put(&mut head, &Vec::from_iter(notes));
        } else {
            self.updates.clients = Clients::default();
        }
        if head.len() > self.head_room {
            self.bytes.splice(..self.head_room, head.iter().copied());
            self.head_room = head.len();
        }
        let payload = &mut self.bytes[self.head_room - head.len()..];
        payload[..head.len()].copy_from_slice(&head);
        payload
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

    impl Updates {
        fn blocks(&self) -> impl Iterator<Item = (&[Update], Range<usize>)> {
            (0..).step_by(BLOCK_LENGTH).map_while(|place| self.rest_of_block(place))
        }
    }

    pub(crate) fn batch(payload: &[u8]) -> Batch {
        let (me, vector) = (ReplicaId::new(1), Vector::from_iter([(ReplicaId::new(1), 1)]));
        let header = (1u64, (1u64, me), vector, BatchHash::default());
        Batch::decode([&codec::encode(&header), payload].concat().into()).unwrap()
    }

    #[test]
    fn a_payload_with_a_later_version_or_an_unknown_note_is_not_read() {
        let mut draft = Draft::default();
        draft.append(updates(0..1));
        let sound = draft
            .finish(Head { version: Version::NEWEST, time: Time::from(7), day: Some(Date::MAX) })
            .to_vec();
        assert!(Updates::of(&batch(&sound)).is_some());
        for place in [7, 9] {
            let mut later = sound.clone();
            later[place] += 2;
            assert!(Updates::of(&batch(&later)).is_none());
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn an_origin_and_its_peers_see_the_same_blocks(sizes in vec(0..100usize, 1..5), number in 1..=2u32, has_day: bool) {
            let mut draft = Draft::default();
            for &size in &sizes {
                draft.append(updates(0..size));
                (size % 3 > 0).then(|| draft.credit(size, format!("client-{size}").parse().unwrap()));
            }
            let day = Some(Date::MAX).filter(|_| has_day && number > 1);
            let head = Head { version: Version::new(number), time: Time::from(7), day };
            let sent = batch(draft.finish(head));
            prop_assert_eq!((version(&sent).get(), split(&sent).0), (number, head));
            let received = Updates::of(&sent).unwrap();
            prop_assert_eq!(&received.clients, &draft.updates.clients);
            prop_assert_eq!(received.clients.is_empty(), number == 1 || sizes.iter().all(|size| size % 3 == 0));
            prop_assert!(received.blocks().eq(draft.updates.blocks()));
            prop_assert_eq!(received.blocks().count(), sizes.iter().sum::<usize>().div_ceil(BLOCK_LENGTH));
            for (block, place) in received.blocks() {
                prop_assert_eq!(codec::all::<Update>(&split(&sent).1[place]).unwrap(), block);
            }
            prop_assert!(Updates::of(&batch(&sent.payload()[..sent.payload().len() - 1])).is_none());
        }
    }
}
