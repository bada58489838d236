//! Which entry has which id.
//!
//! Every update is looked up here, and nearly always in vain, so this is built for a quick "no".
//! An id is kept as a keyed hash, its [`Fingerprint`], which makes all keys small and evenly spread.
//!
//! Each call of [`Ids::add`] writes one table at the root of a trie. A node that has gathered four
//! tables shares them out among its four children, by the next two bits of the fingerprints. So all
//! tables are of about one size, and an id is written once for each level.
//!
//! Every level gains four tables in four calls, so one merge in that time keeps up with it. The
//! levels take turns. Otherwise all nodes of one would come due together, and slow the ledger down.

mod filter;
mod table;

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use self::table::{Label, Table};
use crate::disk::failed;
use crate::{Disk, Error, sealed};

const FOLDER: &str = "index/ids";
const MANIFEST: &str = "index/ids/manifest";
const BITS_PER_LEVEL: u32 = 2;
const CHILDREN: usize = 1 << BITS_PER_LEVEL;
const MAX_DEPTH: u8 = 16;

/// 128 bits of a keyed hash of an id. Two ids are taken to be the same if these are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fingerprint {
    high: u64,
    low: u64,
}

impl Fingerprint {
    /// The fingerprint with these bits.
    pub fn new(bytes: [u8; 16]) -> Self {
        let bits = u128::from_le_bytes(bytes);
        Self { high: (bits >> 64) as u64, low: bits as u64 }
    }

    /// 64 of its bits, for a hash table.
    pub fn short(self) -> u64 {
        self.low
    }

    fn bits(self) -> u128 {
        u128::from(self.high) << 64 | u128::from(self.low)
    }
}

/// A fingerprint, and the index of the entry that has its id.
pub type IdRow = (Fingerprint, u64);

/// Where an id stands in the order in which clients tend to make them: by length, then by bytes. A
/// table knows its highest rank, and is not searched for an id above that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank<'a> {
    len: usize,
    /// The first bytes as a number, which settles most comparisons at once.
    start: u64,
    bytes: &'a [u8],
}

impl<'a> Rank<'a> {
    /// The rank of `id`.
    pub fn of(id: &'a str) -> Self {
        Self::of_bytes(id.as_bytes())
    }

    fn of_bytes(bytes: &'a [u8]) -> Self {
        let start = bytes.first_chunk().map_or(0, |&first| u64::from_be_bytes(first));
        Self { len: bytes.len(), start, bytes }
    }
}

/// The fingerprints that begin with `prefix`, which has two bits for each level of `depth`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Node {
    depth: u8,
    prefix: u64,
}

impl Node {
    fn above(key: Fingerprint, depth: u8) -> Self {
        Self { depth, prefix: key.high.unbounded_shr(64 - u32::from(depth) * BITS_PER_LEVEL) }
    }

    fn children(self) -> [Self; CHILDREN] {
        let (depth, first) = (self.depth + 1, self.prefix << BITS_PER_LEVEL);
        std::array::from_fn(|child| Self { depth, prefix: first + child as u64 })
    }

    fn lowest(self) -> Fingerprint {
        let high = self.prefix.unbounded_shl(64 - u32::from(self.depth) * BITS_PER_LEVEL);
        Fingerprint { high, low: 0 }
    }

    /// Which of `parts` equal parts of this node `key` falls in.
    fn part_of(self, key: Fingerprint, parts: u64) -> u64 {
        let rest = key.high << (u32::from(self.depth) * BITS_PER_LEVEL);
        ((u128::from(rest) * u128::from(parts)) >> 64) as u64
    }
}

/// Of two tables, the one in the higher node is the newer, and within a node the later one.
#[derive(Clone, Default)]
struct Trie {
    nodes: BTreeMap<Node, Vec<Arc<Table>>>,
    /// The highest id of all tables.
    highest: Vec<u8>,
}

impl Trie {
    fn insert(&mut self, table: Table) {
        self.highest = table.label.highest().max(Rank::of_bytes(&self.highest)).bytes.to_vec();
        self.nodes.entry(table.label.node).or_default().push(table.into());
    }

    /// The tables that an id could be in, the newest first.
    fn tables(&self, key: Fingerprint, rank: Rank) -> impl Iterator<Item = &Arc<Table>> {
        let deepest = self.nodes.last_key_value().filter(|_| rank <= Rank::of_bytes(&self.highest));
        let depths = 0..deepest.map_or(0, |(node, _)| node.depth + 1);
        let nodes = depths.filter_map(move |depth| self.nodes.get(&Node::above(key, depth)));
        nodes.flat_map(|all| all.iter().rev()).filter(move |table| rank <= table.label.highest())
    }

    fn labels(&self) -> impl Iterator<Item = &Label> {
        self.nodes.values().flatten().map(|table| &table.label)
    }

    /// Of the nodes at `depth`, the one with the most tables, if that is at least `enough`.
    fn fullest(&self, depth: u8, enough: usize) -> Option<Node> {
        let level = self.nodes.range(Node { depth, prefix: 0 }..=Node { depth, prefix: u64::MAX });
        let fullest = level.max_by_key(|(_, tables)| tables.len());
        fullest.filter(|(_, tables)| tables.len() >= enough).map(|(&node, _)| node)
    }

    /// Which of every four levels has its turn.
    fn turn(&self) -> usize {
        self.nodes.get(&Node::default()).map_or(0, Vec::len).min(CHILDREN) % CHILDREN
    }
}

/// The ids on one disk. One thread may add while others look up.
pub struct Ids {
    disk: Arc<dyn Disk>,
    split_rows: u64,
    trie: RwLock<Trie>,
    /// The number of the last table's file. It is held all through an `add`.
    serial: Mutex<u64>,
}

impl Ids {
    /// Opens the ids, or begins with none. A node is split once its tables have `split_rows` rows.
    pub fn open(disk: Arc<dyn Disk>, split_rows: u64) -> Result<Self, Error> {
        let labels: Vec<Label> =
            sealed::read(&*disk, MANIFEST).map_err(classify)?.unwrap_or_default();
        let serial = labels.iter().map(|label| label.serial).max().unwrap_or(0).into();
        let mut trie = Trie::default();
        for label in labels {
            trie.insert(Table::open(&*disk, label)?);
        }
        Ok(Self { disk, split_rows, trie: trie.into(), serial })
    }

    /// The index that was last added with `key`, whose id has this `rank`.
    pub fn get(&self, key: Fingerprint, rank: Rank) -> Result<Option<u64>, Error> {
        let trie = self.trie.read().unwrap_or_else(PoisonError::into_inner);
        for table in trie.tables(key, rank) {
            if table.block(key).may_have(key)
                && let Some(index) = table.get(&*self.disk, key)?
            {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    /// For each id, whether [`get`](Self::get) might find it. This is quicker than to ask for one
    /// after another, because the reads of the filters overlap.
    pub fn screen(&self, ids: &[(Fingerprint, Rank)]) -> Vec<bool> {
        let trie = self.trie.read().unwrap_or_else(PoisonError::into_inner);
        let (mut blocks, mut found) = (Vec::with_capacity(8 * ids.len()), vec![false; ids.len()]);
        for (at, &(key, rank)) in ids.iter().enumerate() {
            trie.tables(key, rank).for_each(|table| blocks.push((at, table.block(key))));
        }
        blocks.iter().for_each(|(_, block)| block.touch());
        blocks.into_iter().for_each(|(at, block)| found[at] |= block.may_have(ids[at].0));
        found
    }

    /// Adds or replaces rows, all or none, durably. No id of theirs ranks above `highest`.
    pub fn add(&self, rows: &[IdRow], highest: Rank) -> Result<(), Error> {
        if rows.is_empty() {
            return Ok(());
        }
        let mut serial = self.serial.lock().unwrap_or_else(PoisonError::into_inner);
        let mut trie = self.trie.read().unwrap_or_else(PoisonError::into_inner).clone();
        let mut rows = rows.to_vec();
        rows.sort_unstable_by_key(|&(key, _)| key.bits());
        trie.insert(Table::write(&*self.disk, &mut serial, Node::default(), &rows, highest)?);
        drop(rows);
        let turn = trie.turn();
        for depth in 0..=MAX_DEPTH {
            // Out of turn, only a node that overflows is merged.
            let has_turn = usize::from(depth) % CHILDREN == turn;
            let mut enough = if has_turn { CHILDREN } else { 2 * CHILDREN };
            while let Some(node) = trie.fullest(depth, enough) {
                self.merge(&mut trie, node, &mut serial)?;
                enough = 2 * CHILDREN;
            }
        }

        let labels: Vec<_> = trie.labels().collect();
        sealed::write(&*self.disk, MANIFEST, &sealed::encode(&labels))?;
        let wanted = labels.iter().map(|label| label.name()).chain([MANIFEST.into()]).collect();
        *self.trie.write().unwrap_or_else(PoisonError::into_inner) = trie;
        self.remove_all_but(&wanted)
    }

    /// Moves the rows of `node` down to its children, or into one table if they are few.
    fn merge(&self, trie: &mut Trie, node: Node, serial: &mut u64) -> Result<(), Error> {
        let tables = trie.nodes.remove(&node).unwrap_or_default();
        let highest = tables.iter().map(|table| table.label.highest()).max().unwrap_or_default();
        let total: u64 = tables.iter().map(|table| table.label.rows).sum();
        let splits = total >= self.split_rows && node.depth < MAX_DEPTH;
        let heirs: &[Node] = if splits { &node.children() } else { &[node] };
        let mut rows = Vec::new();
        for &heir in heirs {
            rows.clear();
            for table in tables.iter().rev() {
                table.read_into(&*self.disk, heir, &mut rows)?;
            }
            rows.sort_by_key(|&(key, _)| key.bits());
            rows.dedup_by_key(|(key, _)| *key);
            if !rows.is_empty() {
                trie.insert(Table::write(&*self.disk, serial, heir, &rows, highest)?);
            }
        }
        Ok(())
    }

    /// This also finds what a crash has left behind.
    fn remove_all_but(&self, wanted: &BTreeSet<String>) -> Result<(), Error> {
        let names = self.disk.list(FOLDER).map_err(failed(&*self.disk, "list", FOLDER))?;
        let names = names.iter().map(|name| format!("{FOLDER}/{name}"));
        names.filter(|name| !wanted.contains(name)).try_for_each(|name| {
            self.disk.remove(&name).map_err(failed(&*self.disk, "remove", &name))
        })
    }
}

/// A file that is missing, short, wrong or unreadable is damage, which rebuilding cures.
fn classify(error: Error) -> Error {
    use ErrorKind::{InvalidData, NotFound, UnexpectedEof};
    let is_damage = match &error {
        Error::Io { source, .. } => {
            matches!(source.kind(), NotFound | UnexpectedEof | InvalidData)
                || Errno::from_io_error(source) == Some(Errno::IO)
        }
        other => matches!(other, Error::Unsealed(_)),
    };
    if is_damage { Error::Index(error.to_string()) } else { error }
}
