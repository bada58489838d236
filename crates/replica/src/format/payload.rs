//! What a batch carries: a head, and then its updates, one after another.
//!
//! | Version | Head |
//! |---|---|
//! | 1 | the origin's time in 8 bytes, of which the last is always 0 |
//! | 2 | that time in 7 bytes, the version in 1, and a list of [`Note`]s |
//!
//! From version 2 on, a block of [`PackedTransfers`] may stand in place of an update.
//!
//! A batch has the version of the epoch in which it was stamped, and is judged by that version's rules.

use std::ops::Range;

use lockstep_ledger::{ClientName, Date, PackedTransfers, Time, Update, UpdateList};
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
/// The byte before a block of packed transfers. No update begins with it, since no id is empty.
const PACKED: u8 = 0;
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
    blocks: Vec<Block>,
    len: usize,
    clients: Clients,
}

/// Up to [`BLOCK_LENGTH`] updates that follow one another. Packed transfers are always a block of their own.
#[derive(Debug)]
pub(crate) struct Block {
    pub(crate) list: UpdateList,
    /// The place of its first update in the batch.
    first: usize,
    /// Where it is among the bytes that [`split`] gives.
    pub(crate) bytes: Range<usize>,
}

/// One thing in a payload, after the head.
enum Item {
    Update(Update),
    Packed(PackedTransfers),
}

impl Item {
    #[inline]
    fn take(bytes: &mut &[u8]) -> Option<Self> {
        let Some(rest) = bytes.strip_prefix(&[PACKED]) else {
            return codec::take(bytes).map(Self::Update);
        };
        *bytes = rest;
        codec::take(bytes)
            .filter(|it: &PackedTransfers| (1..=BLOCK_LENGTH).contains(&it.len()))
            .map(Self::Packed)
    }
}

impl Updates {
    /// `None` if this release cannot read the payload, or its version does not allow an update.
    pub(crate) fn of(batch: &Batch) -> Option<Self> {
        let (Head { version, .. }, clients, bytes) = read_head(batch)?;
        let updates = Self { clients, ..Self::read(bytes)? };
        let is_allowed = |list: &UpdateList| match list {
            UpdateList::Listed(all) => {
                all.iter().all(|update| Version::needed_for(update) <= version)
            }
            UpdateList::Packed(_) => version.has_packed_transfers(),
        };
        let are_allowed = updates.lists().all(is_allowed);
        are_allowed.then_some(updates)
    }

    /// The updates in `bytes`, which begin with a block.
    pub(crate) fn read(bytes: &[u8]) -> Option<Self> {
        let (mut updates, mut rest) = (Self::default(), bytes);
        while !rest.is_empty() {
            let item = Item::take(&mut rest)?;
            updates.push(item, bytes.len() - rest.len(), rest.len() / TRANSFER_BYTES);
        }
        Some(updates)
    }

    /// Adds an item that ends at offset `end`, and is followed by about so many `more`.
    #[inline]
    fn push(&mut self, item: Item, end: usize, more: usize) {
        let list = match (item, self.blocks.last_mut()) {
            (Item::Update(update), Some(Block { list: UpdateList::Listed(all), bytes, .. }))
                if all.len() < BLOCK_LENGTH =>
            {
                all.push(update);
                (bytes.end, self.len) = (end, self.len + 1);
                return;
            }
            (Item::Update(update), _) => {
                let mut all = Vec::with_capacity(BLOCK_LENGTH.min(1 + more));
                all.push(update);
                UpdateList::Listed(all)
            }
            (Item::Packed(packed), _) => packed.into(),
        };
        let (first, start) = (self.len, self.blocks.last().map_or(0, |last| last.bytes.end));
        self.len += list.len();
        self.blocks.push(Block { list, first, bytes: start..end });
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    pub(crate) fn lists(&self) -> impl Iterator<Item = &UpdateList> {
        self.blocks.iter().map(|block| &block.list)
    }

    /// The updates that are not packed.
    pub(crate) fn listed(&self) -> impl Iterator<Item = &Update> {
        self.lists().flat_map(UpdateList::listed)
    }

    pub(crate) fn unpacked(&self) -> impl Iterator<Item = Update> {
        self.lists().flat_map(|list| list.unpacked().into_owned())
    }

    pub(crate) fn into_vec(self) -> Vec<Update> {
        self.blocks.into_iter().flat_map(|block| block.list.into_vec()).collect()
    }

    pub(crate) fn clients_of(&self, block: &Block) -> Clients {
        self.clients.of(block.first..block.first + block.list.len())
    }
}

/// Takes the first update off `bytes`, or the first block if that is packed.
pub(crate) fn take_some(bytes: &mut &[u8]) -> Option<Vec<Update>> {
    Some(match Item::take(bytes)? {
        Item::Update(update) => vec![update],
        Item::Packed(packed) => packed.updates().collect(),
    })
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
    let (mut rest, mut left, mut last) = (split(batch).1, count, Vec::new());
    let mut end = batch.bytes().len() - rest.len();
    while left > 0 {
        match Item::take(&mut rest)? {
            Item::Packed(packed) if packed.len() > left => {
                codec::put(&mut last, &(PACKED, packed.slice(0..left)));
                break;
            }
            Item::Packed(packed) => left -= packed.len(),
            Item::Update(_) => left -= 1,
        }
        end = batch.bytes().len() - rest.len();
    }
    let kept = [&batch.bytes()[..end], &last].concat();
    Batch::decode(kept.into()).ok().filter(|_| count > 0 || rest.is_empty())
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
    fn from(Updates { blocks, clients, .. }: Updates) -> Self {
        let mut draft = Self::default();
        blocks.into_iter().for_each(|block| draft.append_list(block.list));
        draft.updates.clients = clients;
        draft
    }
}

impl Draft {
    /// Notes who has submitted the last `count` updates.
    pub(crate) fn credit(&mut self, count: usize, client: ClientName) {
        let end = self.updates.len;
        self.updates.clients.add(end - count..end, client);
    }

    pub(crate) fn append_list(&mut self, list: UpdateList) {
        let packed = match list {
            UpdateList::Listed(updates) => return self.append(updates),
            UpdateList::Packed(packed) => packed,
        };
        self.bytes.reserve(packed.bytes() + packed.bytes() / 8);
        for first in (0..packed.len()).step_by(BLOCK_LENGTH) {
            let block = packed.slice(first..packed.len().min(first + BLOCK_LENGTH));
            codec::put(&mut self.bytes, &(PACKED, &block));
            self.updates.push(Item::Packed(block), self.bytes.len() - self.head_room, 0);
        }
    }

    pub(crate) fn append(&mut self, updates: Vec<Update>) {
        self.bytes.reserve(updates.len() * 2 * TRANSFER_BYTES);
        for (more, update) in (0..updates.len()).rev().zip(updates) {
            codec::put(&mut self.bytes, &update);
            self.updates.push(Item::Update(update), self.bytes.len() - self.head_room, more);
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

    pub(crate) fn transfers(numbers: Range<usize>) -> Vec<Update> {
        let transfer =
            |n| Operation::transfer("a", &format!("b{n}"), "1.50".parse().unwrap()).unwrap();
        numbers.map(|n| Update::new(format!("k{n}").parse().unwrap(), transfer(n))).collect()
    }

    fn blocks(updates: &Updates) -> Vec<(Vec<Update>, usize, Range<usize>)> {
        updates
            .blocks
            .iter()
            .map(|it| (it.list.unpacked().into(), it.first, it.bytes.clone()))
            .collect()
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

    #[test]
    fn version_1_has_no_packed_transfers() {
        let mut draft = Draft::default();
        draft.append_list(PackedTransfers::of(&transfers(0..2)).unwrap().into());
        assert!(Updates::of(&batch(draft.finish(Head::default()))).is_none());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn an_origin_and_its_peers_see_the_same_blocks(sizes in vec(0..100usize, 1..5), number in 1..=2u32, has_day: bool) {
            let mut draft = Draft::default();
            for &size in &sizes {
                match PackedTransfers::of(&transfers(0..size)).filter(|_| number > 1 && size % 2 == 0) {
                    Some(packed) => draft.append_list(packed.into()),
                    None => draft.append(transfers(0..size)),
                }
                (size % 3 > 0).then(|| draft.credit(size, format!("client-{size}").parse().unwrap()));
            }
            let day = Some(Date::MAX).filter(|_| has_day && number > 1);
            let head = Head { version: Version::new(number), time: Time::from(7), day };
            let sent = batch(draft.finish(head));
            prop_assert_eq!((version(&sent).get(), split(&sent).0), (number, head));
            let received = Updates::of(&sent).unwrap();
            prop_assert_eq!(&received.clients, &draft.updates.clients);
            prop_assert_eq!(received.clients.is_empty(), number == 1 || sizes.iter().all(|size| size % 3 == 0));
            let all = Vec::from_iter(sizes.iter().flat_map(|&size| transfers(0..size)));
            prop_assert_eq!(blocks(&received), blocks(&draft.updates));
            prop_assert!(received.unpacked().eq(all.clone()));
            prop_assert!(number > 1 || received.blocks().len() == all.len().div_ceil(BLOCK_LENGTH));
            for (block, _, place) in blocks(&received) {
                prop_assert_eq!(Updates::read(&split(&sent).1[place]).unwrap().into_vec(), block);
            }
            let count = all.len().div_ceil(2);
            prop_assert_eq!(&Updates::of(&first_updates(&sent, count).unwrap()).unwrap().into_vec()[..], &all[..count]);
            prop_assert!(Updates::of(&batch(&sent.payload()[..sent.payload().len() - 1])).is_none());
        }
    }
}
