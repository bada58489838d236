//! The exact bytes of each stored layout, as `docs/format.md` describes them.
//!
//! Released versions have written these bytes. Changing any of them needs a new format version.
//! Each constant is in hexadecimal, with a space or a line break between two fields.

// A test's helpers may fail it as freely as the test itself.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::sync::Arc;

use lockstep_store::tree::{Changes, Manifest, Tree};
use lockstep_store::{
    Directory, Disk, Extent, Fingerprint, Ids, Log, Position, Rank, Salt, Scan, sealed,
};
use tempfile::TempDir;
use xxhash_rust::xxh3::xxh3_128;

/// The magic bytes, the version, the value `("hello", 300)` and the checksum.
const SEALED_FILE: &str = "4c4f434b53544550 01000000 0568656c6c6fac02 14479c6ce4f3558c";
/// The magic bytes, the starting position, the file's size and the checksum.
const SEGMENT_HEADER: &str = "4c4f434b534c4f47 c800000000000000 e800000000000000 e1d7a1b326db3288";
/// The body's length, the body's checksum, the header's checksum and the body.
const FRAME: &str = "0d000000 b292c07e6d421564 cde9f83b 6f6e652074776f207468726565";
/// The frame's position, the offset in its body, the length and the checksum.
const EXTENT: &str = "c801 04 03 8bb3a6d9dc97d8826c";
/// The checksum, the number of rows, and two rows of a fingerprint and an index. Zeros follow.
const PAGE: &str = "
    4f0cd6f1194f8b8d 0200000000000000
    101112131415161718191a1b1c1d1e1f 2c01000000000000
    e0e1e2e3e4e5e6e7e8e9eaebecedeeef 0100000000000000";
/// One block of eight words.
const FILTER: &str = "
    0000010001000000 0000020002000000 0000040004000000 0000080008000000
    0000100010000000 0000200020000000 0000400040000000 0000800080000000";
/// A sealed list of two tables. Each has its file's number, its trie node's depth and prefix, its
/// numbers of rows and of pages, its highest id, and its filter's checksum.
const MANIFEST: &str = "
    4c4f434b53544550 01000000 02
    06 00 00 64 01 03706179 bbc19ed4c1b5f9b842
    05 01 02 9003 03 0472656e74 9adbc98cf7d8b7bd1a
    9aa41ff1de3320cd";
/// The XXH3-128 hash of a table of 400 rows, which is too long to give in full.
const LARGE_TABLE_HASH: &str = "85bec0a26bd9077973213daf8b8590e7";

/// A block of two rows; the list of blocks, as its spans, key ends and keys; a filter; and the list of
/// sections.
const TREE_TABLE: &str = "
    000200616c 02030269636535
    01 00 0c f1ccb6838ab093f318 0105 05616c696365
    0000040000200000 0000002001000000 0000000008002000 0000010002000000
    0000000080040000 0000000000009000 0000000102000000 0002010000000000
    01 0c 54 8f81e398a4a28c8f14 0105 05616c696365";
/// One layer of one table: its number, its first and last key, the size of its blocks, and the span of
/// its list. Then the layer's start and its number of sources, and the last table's number.
const TREE_MANIFEST: &str = "01 01 01 02616c 05616c696365 0c 6014e2f38b82c9868fab1a 00 00 01";

#[track_caller]
fn assert_bytes(found: &[u8], expected: &str) {
    let found: String = found.iter().map(|byte| format!("{byte:02x}")).collect();
    assert_eq!(found, String::from_iter(expected.split_whitespace()));
}

fn new_disk() -> (Arc<dyn Disk>, TempDir) {
    let root = TempDir::new().unwrap();
    (Arc::new(Directory::open(root.path()).unwrap()), root)
}

/// A fingerprint whose bytes count up from `first`.
fn fingerprint(first: u8) -> Fingerprint {
    Fingerprint::new(std::array::from_fn(|at| first + at as u8))
}

#[test]
fn a_sealed_file_keeps_its_bytes() {
    let (disk, _root) = new_disk();
    sealed::write(&*disk, "note", &sealed::encode(&("hello", 300u64))).unwrap();
    assert_bytes(&fs::read(disk.path("note")).unwrap(), SEALED_FILE);
}

#[test]
fn a_segment_a_frame_and_an_extent_keep_their_bytes() {
    let (disk, _root) = new_disk();
    let scan = Scan::new(disk.clone(), Salt::new(0x0123_4567_89ab_cdef), Position::default());
    let mut log = Log::resume(scan.unwrap(), 200).unwrap();
    // This fills the first segment, so that the positions in the second are not zero.
    log.append(&[1; 184]).unwrap();
    let position = log.append(b"one two three").unwrap();

    let segment = fs::read(disk.path("log/00000000000000000200.log")).unwrap();
    assert_bytes(&segment[..32], SEGMENT_HEADER);
    assert_bytes(&segment[32..61], FRAME);
    assert_eq!(segment[61..], [0; 171]);
    assert_bytes(&postcard::to_stdvec(&Extent::new(position, 4, b"two")).unwrap(), EXTENT);
}

#[test]
fn a_page_of_ids_and_its_filter_keep_their_bytes() {
    let (disk, _root) = new_disk();
    let rows = [(fingerprint(0xe0), 1), (fingerprint(0x10), 300)];
    Ids::open(disk.clone(), 1000).unwrap().add(&rows, Rank::of("rent")).unwrap();

    let table = fs::read(disk.path("index/ids/1")).unwrap();
    assert_bytes(&table[..64], PAGE);
    assert_eq!(table[64..4096], [0; 4032]);
    assert_bytes(&table[4096..], FILTER);
}

#[test]
fn the_manifest_and_a_table_below_the_root_keep_their_bytes() {
    let (disk, _root) = new_disk();
    let ids = Ids::open(disk.clone(), 1).unwrap();
    // The fourth table splits the root. Every fingerprint begins with the bits 10, and so goes to
    // the third child. The fifth table stays at the root.
    for (table, highest) in (0..).zip(["a", "b", "c", "rent", "pay"]) {
        let row = |index: u64| {
            let bits = xxh3_128(&index.to_le_bytes()) >> 2 | 1 << 127;
            (Fingerprint::new(bits.to_le_bytes()), index)
        };
        ids.add(&Vec::from_iter((100 * table..100 * (table + 1)).map(row)), Rank::of(highest))
            .unwrap();
    }
    assert_bytes(&fs::read(disk.path("index/ids/manifest")).unwrap(), MANIFEST);
    // This pins which page and which block of the filter each row goes to.
    assert_bytes(
        &xxh3_128(&fs::read(disk.path("index/ids/5")).unwrap()).to_le_bytes(),
        LARGE_TABLE_HASH,
    );
}

#[test]
fn a_table_of_a_tree_and_its_manifest_keep_their_bytes() {
    let (disk, _root) = new_disk();
    let mut changes = Changes::default();
    changes.set(b"alice", Some(b"5"));
    changes.set(b"al", None);
    let empty = Tree::open((disk.clone(), "tree"), Manifest::default(), 1 << 20).unwrap();
    let tree = empty.with(changes, &|| {}).unwrap();
    assert_bytes(&fs::read(disk.path("tree/1")).unwrap(), TREE_TABLE);
    assert_bytes(&postcard::to_stdvec(tree.manifest()).unwrap(), TREE_MANIFEST);
}
