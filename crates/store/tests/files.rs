//! The store on a real directory.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;

use lockstep_store::{Directory, Disk, Error, Extent, Log, Position, Salt, Scan, Table, sealed};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tempfile::TempDir;
use xxhash_rust::xxh3::xxh3_64;

const SEGMENT_BYTES: u64 = 100;

struct Store {
    disk: Arc<dyn Disk>,
    root: TempDir,
}

impl Store {
    fn with_frames(bodies: &[impl AsRef<[u8]>]) -> Self {
        let root = TempDir::new().expect("a temporary directory");
        let store = Self { disk: Arc::new(Directory::open(root.path()).expect("it opens")), root };
        let mut log = store.resume();
        for body in bodies {
            log.append(body.as_ref()).expect("it appends");
        }
        store
    }

    fn scan(&self) -> Scan {
        Scan::new(self.disk.clone(), Salt::new(7), Position::default()).expect("it lists")
    }

    fn resume(&self) -> Log {
        self.resume_with(SEGMENT_BYTES)
    }

    fn resume_with(&self, segment_bytes: u64) -> Log {
        let mut scan = self.scan();
        while scan.next_frame().expect("a sound log").is_some() {}
        Log::resume(scan, segment_bytes).expect("it resumes")
    }

    fn bodies(&self) -> Result<Vec<Vec<u8>>, Error> {
        let mut scan = self.scan();
        scan.check_segments()?;
        std::iter::from_fn(|| scan.next_frame().transpose()).map(|f| Ok(f?.body.into())).collect()
    }

    fn segments(&self) -> Vec<PathBuf> {
        let mut names = self.disk.list("log").expect("it lists");
        names.sort();
        names.iter().map(|name| self.root.path().join("log").join(name)).collect()
    }
}

fn six_frames() -> Vec<Vec<u8>> {
    (1..=6).map(|n| vec![n; 30]).collect()
}

fn flip(path: &PathBuf, offset: usize) {
    let mut bytes = fs::read(path).expect("it reads");
    bytes[offset] ^= 0x10;
    fs::write(path, bytes).expect("it writes");
}

#[test]
fn any_flipped_byte_of_a_header_or_frame_is_found() {
    let store = Store::with_frames(&six_frames());
    for segment in store.segments() {
        for offset in 0..32 + 2 * (16 + 30) {
            flip(&segment, offset);
            let Err(Error::Log(damage)) = store.bodies() else { panic!("offset {offset} passed") };
            assert_eq!(PathBuf::from(damage.file), segment);
            assert!(damage.offset <= offset as u64 && offset as u64 - damage.offset < 16 + 30);
            flip(&segment, offset);
        }
    }
    assert_eq!(store.bodies().unwrap(), six_frames());
}

#[test]
fn zeros_written_ahead_touch_no_frame_and_stay_within_their_segment() {
    let store = Store::with_frames(&[[1; 80]]);
    let mut written = vec![vec![1; 80]];
    for sizes in
        [[9, 300_000, 9, 100_000], [9, 100_000, 100_000, 100_000], [200_000, 9, 100_000, 9]]
    {
        let mut log = store.resume_with(1 << 20);
        for size in sizes {
            let body = vec![written.len() as u8; size];
            log.append(&body).unwrap();
            written.push(body);
        }
    }
    assert!(store.bodies().unwrap() == written);
    assert_eq!(store.segments().len(), 2);
}

#[test]
fn a_log_goes_on_in_a_new_file_and_only_from_sound_frames() {
    let store = Store::with_frames(&six_frames());
    let last = store.segments().pop().unwrap();
    let (old, sound) = (fs::File::open(&last).unwrap(), fs::read(&last).unwrap());
    store.resume();
    assert_eq!((old.metadata().unwrap().nlink(), fs::read(&last).unwrap()), (0, sound.clone()));

    let mut scan = store.scan();
    while scan.next_frame().unwrap().is_some() {}
    flip(&last, 50);
    assert!(matches!(Log::resume(scan, SEGMENT_BYTES), Err(Error::Log(_))));
    flip(&last, 50);
    assert_eq!(fs::read(&last).unwrap(), sound);
}

#[test]
fn a_missing_segment_is_named() {
    for victim in 0..2 {
        let store = Store::with_frames(&six_frames());
        let path = &store.segments()[victim];
        fs::remove_file(path).unwrap();
        let message = store.bodies().unwrap_err().to_string();
        let name = path.file_name().unwrap().to_str().unwrap();
        assert!(message.contains(name) && message.contains("missing"), "{message}");
    }
}

#[test]
fn a_segment_that_lost_only_its_padding_is_still_noticed() {
    let store = Store::with_frames(&six_frames());
    fs::File::options().write(true).open(&store.segments()[2]).unwrap().set_len(130).unwrap();
    assert!(store.bodies().unwrap_err().to_string().contains("should be 132 bytes long"));
}

#[test]
fn another_replicas_log_does_not_pass() {
    let store = Store::with_frames(&six_frames());
    let mut scan = Scan::new(store.disk.clone(), Salt::new(8), Position::default()).unwrap();
    assert!(scan.check_segments().is_err() && scan.next_sound_frame().unwrap().is_none());
}

#[test]
fn a_cut_keeps_the_good_start_and_puts_the_rest_aside() {
    let store = Store::with_frames(&six_frames());
    flip(&store.segments()[1], 32 + 46 + 20);
    let Err(Error::Log(damage)) = store.bodies() else { panic!("no damage") };

    Log::cut(store.disk.clone(), Salt::new(7), damage.position, "aside").unwrap();
    store.resume().append(b"new").unwrap();
    assert_eq!(store.bodies().unwrap(), [&six_frames()[..3], &[b"new".to_vec()]].concat());

    let mut aside =
        Scan::of_folder(store.disk.clone(), "aside", Salt::new(7), damage.position).unwrap();
    let rest: Vec<_> =
        std::iter::from_fn(|| aside.next_sound_frame().unwrap()).map(|f| f.body).collect();
    assert_eq!(rest, six_frames()[4..]);
}

#[test]
fn part_of_a_frame_is_checked_when_it_is_read() {
    let store = Store::with_frames(&[b"first"]);
    let mut log = store.resume();
    let extent =
        Extent::new(log.append(b"one two three").unwrap(), 4, b"two three").part(4, b"three");
    log.append(&[9; 200]).unwrap();
    assert_eq!(log.read(&extent).unwrap(), "three");

    flip(&store.segments()[0], 32 + 21 + 16 + 9);
    assert!(
        matches!(log.read(&extent), Err(Error::Log(damage)) if damage.position == extent.frame())
    );
}

#[test]
fn a_directory_has_one_user_at_a_time() {
    let store = Store::with_frames(&[b"x"]);
    assert!(matches!(Directory::open(store.root.path()), Err(Error::InUse(_))));
    assert!(matches!(Directory::open_read_only(store.root.path()), Err(Error::InUse(_))));
}

#[test]
fn a_sealed_file_is_sound_damaged_or_newer() {
    let Store { disk, root } = Store::with_frames(&[b"x"]);
    let read = || sealed::read::<String>(&*disk, "note");
    assert_eq!(read().unwrap(), None);

    let mut bytes = sealed::encode(&"hello");
    sealed::write(&*disk, "note", &bytes).unwrap();
    assert_eq!(read().unwrap().unwrap(), "hello");
    for offset in 0..bytes.len() {
        flip(&root.path().join("note"), offset);
        assert!(matches!(read(), Err(Error::Unsealed(_))));
        flip(&root.path().join("note"), offset);
    }

    bytes.truncate(bytes.len() - 8);
    bytes[8] += 2;
    bytes.extend(xxh3_64(&bytes).to_le_bytes());
    sealed::write(&*disk, "note", &bytes).unwrap();
    assert!(matches!(read(), Err(Error::NewerFormat { version: 3, .. })));
    assert_eq!((sealed::version(&bytes), sealed::decode::<u8>(&bytes)), (Some(3), None));
}

#[test]
fn ingested_rows_outlive_the_process_and_later_ones_win() {
    let store = Store::with_frames(&[b"x"]);
    for rows in [[("a", "1"), ("c", "2")], [("c", "3"), ("e", "4")]] {
        let mut rows = rows.iter().map(|(key, value)| (key.as_bytes(), value.as_bytes()));
        store.disk.clone().open_index().unwrap().ingest(Table::Lines, &mut rows).unwrap();
    }
    let index = store.disk.clone().open_index().unwrap();
    assert_eq!(index.get(Table::Lines, b"a").unwrap().unwrap(), "1");
    assert_eq!(index.get(Table::Lines, b"b").unwrap(), None);
    assert_eq!(index.first(Table::Lines, b"b"..=b"z").unwrap().unwrap(), "3");
    assert_eq!(index.last(Table::Lines, b"a"..=b"d").unwrap().unwrap(), "3");
    assert_eq!(index.first(Table::Entries, b"a"..=b"z").unwrap(), None);
}

#[test]
fn a_flipped_bit_in_a_manifest_cannot_make_rows_vanish() {
    let store = Store::with_frames(&[b"x"]);
    store
        .disk
        .clone()
        .open_index()
        .unwrap()
        .ingest(Table::Lines, &mut [(&b"a"[..], &b"1"[..])].into_iter())
        .unwrap();
    let keyspace = store.root.path().join("index/history/keyspaces/3");
    let manifest = keyspace.join(format!("v{}", fs::read(keyspace.join("current")).unwrap()[0]));
    for offset in 0..fs::read(&manifest).unwrap().len() {
        flip(&manifest, offset);
        assert!(matches!(store.disk.clone().open_index(), Err(Error::Index(_))));
        flip(&manifest, offset);
    }
    assert_eq!(
        store.disk.clone().open_index().unwrap().get(Table::Lines, b"a").unwrap().unwrap(),
        "1"
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 32, ..Default::default() })]

    #[test]
    fn frames_of_any_size_come_back_across_restarts(
        bodies in prop::collection::vec(prop::collection::vec(0..2u8, 1..150), 1..10),
        restart in any::<prop::sample::Index>(),
    ) {
        let (before, after) = bodies.split_at(restart.index(bodies.len()));
        let store = Store::with_frames(before);
        let mut log = store.resume();
        for body in after {
            log.append(body).unwrap();
        }
        prop_assert_eq!(store.bodies().unwrap(), bodies);
    }
}
