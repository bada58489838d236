//! A hash map in which each entry keeps its place for as long as it is there.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::ops::{Index, IndexMut};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use smallvec::SmallVec;

const CACHE_LINE_BYTES: usize = 64;

/// Something for each of the keys that are looked up together.
pub(crate) type Several<T> = SmallVec<[T; 128]>;

/// For each of some keys, its place if it has one.
pub(crate) type Places = Several<Option<u32>>;

/// The places are given out in a fixed order, so nothing depends on the hasher's random seed.
#[derive(Clone, Debug)]
pub(super) struct Slots<K, V> {
    all: Vec<Option<(K, V)>>,
    free: Vec<u32>,
    /// Each place has its key's hash beside it, so this can grow without reading the entries.
    places: HashTable<(u32, u32)>,
    hasher: RandomState,
}

impl<K: Eq + Hash, V> Slots<K, V> {
    /// Asks for room for `count` entries, which takes no memory until it is used. Growing later would
    /// copy them all.
    pub(super) fn with_room(count: usize) -> Self {
        let mut all = Vec::new();
        let _ = all.try_reserve_exact(count);
        Self { all, free: Vec::new(), places: HashTable::new(), hasher: RandomState::default() }
    }

    #[inline]
    pub(super) fn find<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<u32>
    where
        K: Borrow<Q>,
    {
        let hash = self.hash(key);
        let is_it = |&(place, its): &(u32, u32)| its == hash && self[place].0.borrow() == key;
        self.places.find(widen(hash), is_it).map(|&(place, _)| place)
    }

    /// Probably the place of each of `keys`. The processor begins to fetch those entries into its cache.
    #[inline]
    pub(super) fn guess<'a, Q: Hash + ?Sized + 'a>(
        &self,
        keys: impl Iterator<Item = &'a Q>,
    ) -> Places
    where
        K: Borrow<Q>,
    {
        // Each loop is so short that the processor overlaps its reads.
        let hashes = Several::from_iter(keys.map(|key| self.hash(key)));
        let place = |&hash| self.places.find(widen(hash), |it| it.1 == hash).map(|it| it.0);
        let places = Places::from_iter(hashes.iter().map(place));
        places.iter().flatten().for_each(|&place| prefetch(&self.all[place as usize]));
        places
    }

    /// The same as [`find`](Self::find) for each of `keys`, but quicker.
    pub(super) fn find_all<'a>(&self, keys: impl Iterator<Item = &'a str>) -> Places
    where
        K: Borrow<str>,
    {
        let keys = Several::from_iter(keys);
        let mut places = self.guess(keys.iter().copied());
        for (place, key) in places.iter_mut().zip(keys) {
            if place.is_some_and(|place| self[place].0.borrow() != key) {
                *place = self.find(key);
            }
        }
        places
    }

    /// Adds an entry, whose key must be new.
    pub(super) fn insert(&mut self, key: K, value: V) -> u32 {
        let hash = self.hash(&key);
        let place = self.free.pop().unwrap_or_else(|| {
            self.all.push(None);
            self.end() - 1
        });
        self.all[place as usize] = Some((key, value));
        self.places.insert_unique(widen(hash), (place, hash), |&(_, hash)| widen(hash));
        place
    }

    pub(super) fn remove(&mut self, place: u32) -> Option<(K, V)> {
        let (key, value) = self.all[place as usize].take()?;
        let hash = widen(self.hash(&key));
        self.places.find_entry(hash, |&(its, _)| its == place).ok()?.remove();
        self.free.push(place);
        Some((key, value))
    }

    pub(super) fn get(&self, place: u32) -> Option<&(K, V)> {
        self.all.get(place as usize)?.as_ref()
    }

    /// One more than the highest place.
    pub(super) fn end(&self) -> u32 {
        self.all.len() as u32
    }

    #[inline]
    fn hash(&self, key: &(impl Hash + ?Sized)) -> u32 {
        self.hasher.hash_one(key) as u32
    }
}

/// Has the processor fetch all of `value` into its nearest cache, and does not wait for that.
#[inline]
pub(crate) fn prefetch<T>(value: &T) {
    let start = std::ptr::from_ref(value);
    let fetch = |offset| branches::prefetch_read_data::<_, 0>(start.wrapping_byte_add(offset));
    let last = size_of::<T>().saturating_sub(1);
    (0..last).step_by(CACHE_LINE_BYTES).for_each(fetch);
    fetch(last);
}

/// The hash table uses both the highest and the lowest bits of a hash.
#[inline]
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl<K, V> Index<u32> for Slots<K, V> {
    type Output = (K, V);

    #[inline]
    fn index(&self, place: u32) -> &(K, V) {
        self.all[place as usize].as_ref().expect("the place is in use")
    }
}

impl<K, V> IndexMut<u32> for Slots<K, V> {
    #[inline]
    fn index_mut(&mut self, place: u32) -> &mut (K, V) {
        self.all[place as usize].as_mut().expect("the place is in use")
    }
}
