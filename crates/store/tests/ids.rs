//! The ids on a real directory.

// A test's helpers may fail it as freely as the test itself.
#![allow(clippy::unwrap_used)]

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use lockstep_store::{Directory, Disk, Error, Fingerprint, Ids, Rank};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tempfile::TempDir;
use xxhash_rust::xxh3::xxh3_128;

struct Store {
    disk: Arc<dyn Disk>,
    split_rows: u64,
    /// How many of a fingerprint's first bits are zero, so that they crowd together.
    crowding: u32,
    _root: TempDir,
}

impl Store {
    fn new(split_rows: u64, crowding: u32) -> Self {
        let root = TempDir::new().unwrap();
        let disk = Arc::new(Directory::open(root.path()).unwrap());
        Self { disk, split_rows, crowding, _root: root }
    }

    fn open(&self) -> Result<Ids, Error> {
        Ids::open(self.disk.clone(), self.split_rows)
    }

    fn key(&self, id: u64) -> Fingerprint {
        Fingerprint::new((xxh3_128(&id.to_le_bytes()) >> self.crowding).to_le_bytes())
    }

    fn add(&self, ids: &Ids, new: &[u64], index: u64) {
        let rows: Vec<_> = new.iter().map(|&id| (self.key(id), index)).collect();
        let highest = new.iter().max().unwrap_or(&0).to_string();
        ids.add(&rows, Rank::of(&highest)).unwrap();
    }

    fn get(&self, ids: &Ids, id: u64) -> Result<Option<u64>, Error> {
        let text = id.to_string();
        let (key, rank) = (self.key(id), Rank::of(&text));
        let found = ids.get(key, rank)?;
        assert!(found.is_none() || ids.screen(&[(self.key(u64::MAX), rank), (key, rank)])[1]);
        Ok(found)
    }

    fn has(&self, ids: &Ids, id: u64) -> Result<bool, Error> {
        Ok(self.get(ids, id)?.is_some())
    }

    fn files(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        let paths = fs::read_dir(self.disk.path("index/ids")).unwrap().map(|it| it.unwrap().path());
        paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
    }
}

#[test]
fn damage_is_an_error_and_never_a_missing_id() {
    let store = Store::new(1000, 0);
    store.add(&store.open().unwrap(), &Vec::from_iter(0..200), 1);
    let has_all = || {
        let ids = store.open()?;
        (0..200).try_fold(true, |all, id| Ok::<_, Error>(all & store.has(&ids, id)?))
    };
    for (path, sound) in store.files() {
        let flipped = (0..sound.len()).step_by(13).map(|offset| {
            let mut bytes = sound.clone();
            bytes[offset] ^= 4;
            bytes
        });
        for bytes in flipped.chain([Vec::new(), sound[..sound.len() - 1].to_vec()]) {
            fs::write(&path, bytes).unwrap();
            assert!(matches!(has_all(), Err(Error::Index(_))), "{}", path.display());
        }
        fs::write(&path, sound).unwrap();
    }
    assert!(has_all().unwrap());
}

#[test]
fn tables_that_a_crash_left_behind_are_ignored_and_then_removed() {
    let store = Store::new(10, 0);
    let ids = store.open().unwrap();
    [1..20, 20..40, 40..60].into_iter().for_each(|new| store.add(&ids, &Vec::from_iter(new), 1));
    let before = store.files();
    // This splits the root. Putting the old files back then leaves the new tables as a crash would.
    store.add(&ids, &Vec::from_iter(60..80), 1);
    before.iter().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());

    let ids = store.open().unwrap();
    assert!((1..80).all(|id| store.has(&ids, id).unwrap() == (id < 60)));
    store.add(&ids, &[7], 1);
    assert!((1..80).all(|id| store.has(&ids, id).unwrap() == (id < 60)));
    assert_eq!(store.files().len(), 5, "the manifest, and a table for each child");
}

#[test]
fn a_table_that_takes_several_writes_has_every_id() {
    let store = Store::new(1000, 0);
    store.add(&store.open().unwrap(), &Vec::from_iter(0..25_000), 1);
    let ids = store.open().unwrap();
    assert!((0..25_000).all(|id| store.has(&ids, id).unwrap()));
}

#[test]
fn merges_are_spread_evenly_over_the_adds() {
    let store = Store::new(1, 0);
    let (ids, mut before) = (store.open().unwrap(), BTreeMap::new());
    for round in 0..60 {
        store.add(&ids, &Vec::from_iter(100 * round..100 * (round + 1)), round);
        let after = store.files();
        let new = after.keys().filter(|&path| !before.contains_key(path)).count();
        assert!(
            new <= 1 + 4,
            "round {round} made {new} tables: more than its own, and one merge's"
        );
        before = after;
    }
    assert!((0..6000).all(|id| store.get(&ids, id).unwrap() == Some(id / 100)));
}

#[test]
fn an_id_above_all_others_needs_no_read() {
    let store = Store::new(1000, 0);
    let ids = store.open().unwrap();
    store.add(&ids, &Vec::from_iter(0..1000), 1);
    store.files().keys().for_each(|path| fs::remove_file(path).unwrap());
    assert!((1000..10_000).all(|id| !store.has(&ids, id).unwrap()));
    assert!(matches!(store.has(&ids, 999), Err(Error::Index(_))));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 16, ..Default::default() })]

    #[test]
    fn ids_rank_by_length_and_then_by_bytes(ids in vec("(aaaaaa)?[ab]{0,4}", 30)) {
        for [a, b] in ids.array_windows() {
            prop_assert_eq!(Rank::of(a).cmp(&Rank::of(b)), (a.len(), a).cmp(&(b.len(), b)));
        }
    }

    /// Crowded fingerprints make pages overflow, and make the trie so deep that its lowest tables
    /// leave their filters on disk.
    #[test]
    fn it_has_what_was_last_added_and_no_more(
        rounds in vec((prop::collection::btree_set(0..3000u64, 0..400), any::<bool>()), 1..24),
        split_rows in prop::sample::select(&[1, 500, 10_000][..]),
        crowding in prop::sample::select(&[0, 3, 12][..]),
    ) {
        let (store, mut added) = (Store::new(split_rows, crowding), [None; 3000]);
        let mut ids = store.open().unwrap();
        for (round, (new, restarts)) in (1..).zip(rounds) {
            store.add(&ids, &Vec::from_iter(new.clone()), round);
            new.into_iter().for_each(|id| added[id as usize] = Some(round));
            if restarts {
                ids = store.open().unwrap();
            }
        }
        for (id, index) in (0..).zip(added) {
            prop_assert_eq!(store.get(&ids, id).unwrap(), index, "id {}", id);
        }
    }
}
