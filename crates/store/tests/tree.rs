//! Trees on a real directory, compared with a map.

// A test's helpers may fail it as freely as the test itself.
#![allow(clippy::unwrap_used)]

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use lockstep_store::tree::{Changes, Manifest, Tree};
use lockstep_store::{Directory, Disk, Error, SortedRows};
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tempfile::TempDir;

/// With this cache, a block has a few rows, a section two blocks, and a merge very many steps.
const TINY: u64 = 1024;

type Map = BTreeMap<Vec<u8>, Vec<u8>>;

struct Store {
    disk: Arc<dyn Disk>,
    _root: TempDir,
}

impl Store {
    fn new() -> Self {
        // Syncs in memory cost nothing.
        let root = TempDir::new_in("/dev/shm").or_else(|_| TempDir::new()).unwrap();
        Self { disk: Arc::new(Directory::open(root.path()).unwrap()), _root: root }
    }

    fn open(&self, manifest: &Manifest, cache_bytes: u64) -> Result<Tree, Error> {
        Tree::open((self.disk.clone(), "tree"), manifest.clone(), cache_bytes)
    }

    fn files(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        let paths = fs::read_dir(self.disk.path("tree")).unwrap().map(|it| it.unwrap().path());
        paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
    }
}

fn with(tree: &Tree, rows: impl IntoIterator<Item = (Vec<u8>, Option<Vec<u8>>)>) -> Tree {
    let mut changes = Changes::default();
    rows.into_iter().for_each(|(key, value)| changes.set(&key, value.as_deref()));
    tree.with(changes, &|| {}).unwrap()
}

fn scan(tree: &Tree, first: &[u8]) -> Result<Map, Error> {
    let (mut cursor, mut rows) = (tree.rows_from(first)?, Map::new());
    while let Some((key, value)) = cursor.row() {
        assert!(key >= first && rows.last_key_value().is_none_or(|(last, _)| **last < *key));
        rows.extend(value.map(|value| (key.to_vec(), value.to_vec())));
        cursor.advance()?;
    }
    Ok(rows)
}

fn get(tree: &Tree, keys: &[Vec<u8>]) -> Result<Map, Error> {
    let mut rows = Map::new();
    tree.get_many(keys, |place, value| {
        assert!(rows.insert(keys[place].clone(), value.to_vec()).is_none());
    })?;
    Ok(rows)
}

/// Keys from a small alphabet, so that they meet, and often begin with one another.
fn key() -> impl Strategy<Value = Vec<u8>> {
    let short = vec(prop_oneof![Just(0), Just(1), Just(255)], 0..5);
    (any::<bool>(), short).prop_map(|(is_long, end)| [vec![1; 9 * is_long as usize], end].concat())
}

fn value() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![9 => vec(any::<u8>(), 0..8), 1 => vec(any::<u8>(), 120..140)]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 48, ..Default::default() })]

    #[test]
    fn a_tree_reads_as_a_map_does_and_so_does_the_one_before_it(
        writes in vec((btree_map(key(), prop::option::of(value()), 0..40), vec(key(), 1..40)), 1..40),
    ) {
        let store = Store::new();
        let (mut tree, mut map) = (store.open(&Manifest::default(), TINY).unwrap(), Map::new());
        for (changes, mut asked) in writes {
            let (before, map_before) = (tree, map.clone());
            tree = with(&before, changes.clone().into_iter().rev());
            tree.remove_unused(&[before.manifest()]).unwrap();
            tree = store.open(tree.manifest(), TINY).unwrap();
            for (key, value) in changes {
                map.remove(&key);
                map.extend(value.map(|value| (key, value)));
            }
            prop_assert_eq!(scan(&before, &[]).unwrap(), map_before);
            prop_assert_eq!(scan(&tree, &asked[0]).unwrap(), map.clone().split_off(&asked[0]));
            asked.sort();
            asked.dedup();
            let expected = map.clone().into_iter().filter(|(key, _)| asked.contains(key));
            prop_assert_eq!(get(&tree, &asked).unwrap(), Map::from_iter(expected));
        }
    }

    #[test]
    fn sorted_rows_give_both_ends_of_a_range(
        writes in vec((btree_map(key(), value(), 0..20), vec((key(), key()), 10)), 1..25),
    ) {
        let (store, mut map) = (Store::new(), Map::new());
        for (new, ranges) in writes {
            let rows = SortedRows::open(store.disk.clone(), "tree", TINY).unwrap();
            rows.add(&mut new.iter().map(|(key, value)| (&key[..], &value[..])), &|| {}).unwrap();
            map.extend(new);
            for (low, high) in ranges.iter().map(|(a, b)| (a.min(b), a.max(b))) {
                let within = map.range::<Vec<u8>, _>(low..=high).map(|(_, value)| &value[..]);
                let ends = [rows.first(low..=high).unwrap(), rows.last(low..=high).unwrap()];
                prop_assert_eq!(ends.each_ref().map(Option::as_deref), [within.clone().next(), within.clone().next_back()]);
            }
        }
    }
}

#[test]
fn sorted_rows_take_none_of_a_write_whose_keys_do_not_rise() {
    let store = Store::new();
    let rows = SortedRows::open(store.disk.clone(), "tree", TINY).unwrap();
    for keys in [[b"b", b"a"], [b"a", b"a"]] {
        let error =
            rows.add(&mut keys.iter().map(|key| (&key[..], &b"v"[..])), &|| {}).unwrap_err();
        assert!(format!("{error:?}").contains("do not rise"), "{error:?}");
        assert_eq!(rows.first(&b"a"[..]..=&b"b"[..]).unwrap(), None);
    }
}

fn numbered(numbers: impl Iterator<Item = u32>) -> Vec<(Vec<u8>, Option<Vec<u8>>)> {
    numbers.map(|number| (number.to_be_bytes().to_vec(), Some(vec![number as u8; 4]))).collect()
}

#[test]
fn no_wrong_byte_of_a_table_gives_a_wrong_row() {
    let store = Store::new();
    let tree = with(&store.open(&Manifest::default(), TINY).unwrap(), numbered(0..25));
    let (sound, keys) =
        (scan(&tree, &[]).unwrap(), Vec::from_iter(numbered(0..25).into_iter().map(|it| it.0)));
    let (path, bytes) = store.files().pop_first().unwrap();
    let flipped =
        (0..bytes.len()).map(|at| [&bytes[..at], &[bytes[at] ^ 1], &bytes[at + 1..]].concat());
    for harmed in flipped.chain([bytes[1..].to_vec(), [&bytes[..], &[0]].concat()]) {
        fs::write(&path, harmed).unwrap();
        let open = || store.open(tree.manifest(), TINY);
        assert!(matches!(open().and_then(|tree| scan(&tree, &[])), Err(Error::Index(_))));
        assert!(matches!(open().and_then(|tree| get(&tree, &keys)), Err(Error::Index(_))));
    }
    fs::write(&path, bytes).unwrap();
    assert_eq!((sound.len(), get(&tree, &keys).unwrap()), (25, sound));
}

#[test]
fn a_sound_table_of_another_tree_is_damage() {
    let stores = [Store::new(), Store::new()];
    let [ours, _] = [0, 1].map(|at| {
        let empty = stores[at].open(&Manifest::default(), TINY).unwrap();
        with(&empty, [(b"alice".to_vec(), Some(vec![at as u8]))])
    });
    fs::copy(stores[1].disk.path("tree/1"), stores[0].disk.path("tree/1")).unwrap();
    let found = stores[0].open(ours.manifest(), TINY).and_then(|tree| scan(&tree, &[]));
    assert!(matches!(found, Err(Error::Index(_))), "{found:?}");
}

#[test]
fn a_write_costs_what_it_changes_and_old_rows_do_not_pile_up() {
    let store = Store::new();
    let mut tree = with(&store.open(&Manifest::default(), 64 << 10).unwrap(), numbered(0..50_000));
    let size = |files: &BTreeMap<PathBuf, Vec<u8>>| files.values().map(Vec::len).sum::<usize>();
    let whole = size(&store.files());
    for round in 0..400 {
        let before = store.files();
        tree = with(&tree, numbered((0..500).map(|n| (n * 100 + round * 37) % 50_000)));
        tree.remove_unused(&[]).unwrap();
        let mut after = store.files();
        assert!(size(&after) < 4 * whole, "{} of {whole} in round {round}", size(&after));
        after.retain(|path, _| !before.contains_key(path));
        assert!(size(&after) < whole / 8, "{} of {whole} in round {round}", size(&after));
    }
    assert_eq!(scan(&tree, &[]).unwrap().len(), 50_000);
}
