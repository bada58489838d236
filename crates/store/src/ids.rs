//! The map from an update's id to the index of its entry.
//!
//! The id of every update is looked up here, and is nearly always new. So a miss has to be quick.
//! An id is kept as a keyed hash, its [`Fingerprint`], which makes all keys small and evenly spread.
//!
//! Each call of [`Ids::add`] writes one table at the root of a trie. When a trie node has four
//! tables, a call merges them and splits the result among the node's four children, by the next two
//! bits of the fingerprints. So all tables are of about the same size, and an id is written once for
//! each level.
//!
//! Each level gains four tables in four calls, so it needs one merge in every four calls. The levels
//! take turns at that. Without turns, all nodes of a level would fill up in the same call, and their
//! merges would slow the ledger down.

mod sort;
mod table;
mod trie_node;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use self::sort::sorted;
use self::table::{FOLDER, IdTable, TableInfo};
use self::trie_node::{CHILDREN, MAX_DEPTH, TrieNode};
use crate::disk::remove_all_but;
use crate::error::as_index_damage;
use crate::filter::Block;
use crate::{Disk, Error, Fingerprint, IdRow, Rank, sealed};

const MANIFEST: &str = "index/ids/manifest";

/// The tables of each node. A table is newer than all tables further from the root, and newer than
/// the tables before it in its own node's list.
#[derive(Clone, Default)]
struct Trie {
    nodes: BTreeMap<TrieNode, Vec<Arc<IdTable>>>,
    /// The highest id of all tables.
    highest: Vec<u8>,
}

impl Trie {
    fn insert(&mut self, table: IdTable) {
        self.highest = table.info.highest().max(Rank::of_bytes(&self.highest)).bytes.to_vec();
        self.nodes.entry(table.info.node).or_default().push(table.into());
    }

    /// The tables that an id could be in, the newest first.
    fn tables(&self, key: Fingerprint, rank: Rank) -> impl Iterator<Item = &Arc<IdTable>> {
        let deepest = self.nodes.last_key_value().filter(|_| rank <= Rank::of_bytes(&self.highest));
        let depths = 0..deepest.map_or(0, |(node, _)| node.depth + 1);
        let nodes =
            depths.filter_map(move |depth| self.nodes.get(&TrieNode::containing(key, depth)));
        nodes.flat_map(|all| all.iter().rev()).filter(move |table| rank <= table.info.highest())
    }

    fn infos(&self) -> impl Iterator<Item = &TableInfo> {
        self.nodes.values().flatten().map(|table| &table.info)
    }

    /// Of the nodes at `depth`, the one with the most tables, if that is at least `enough`.
    fn fullest(&self, depth: u8, enough: usize) -> Option<TrieNode> {
        let level =
            self.nodes.range(TrieNode { depth, prefix: 0 }..=TrieNode { depth, prefix: u64::MAX });
        let fullest = level.max_by_key(|(_, tables)| tables.len());
        fullest.filter(|(_, tables)| tables.len() >= enough).map(|(&node, _)| node)
    }

    /// Which levels have their turn to merge: those whose depth, modulo four, is this number.
    fn turn(&self) -> usize {
        self.nodes.get(&TrieNode::default()).map_or(0, Vec::len).min(CHILDREN) % CHILDREN
    }
}

/// The ids on one disk. One thread may add while others look up.
pub struct Ids {
    disk: Arc<dyn Disk>,
    split_rows: u64,
    trie: RwLock<Trie>,
    /// The number of the latest table's file. Its lock is held for the whole of an `add`.
    serial: Mutex<u64>,
}

impl Ids {
    /// Opens the ids, or begins with none. A node is split once its tables have `split_rows` rows.
    pub fn open(disk: Arc<dyn Disk>, split_rows: u64) -> Result<Self, Error> {
        let infos: Vec<TableInfo> =
            sealed::read(&*disk, MANIFEST).map_err(as_index_damage)?.unwrap_or_default();
        let serial = infos.iter().map(|info| info.serial).max().unwrap_or(0).into();
        let mut trie = Trie::default();
        for info in infos {
            trie.insert(IdTable::open(&*disk, info)?);
        }
        Ok(Self { disk, split_rows, trie: trie.into(), serial })
    }

    /// Reads the filters that no look-up has needed yet. One that cannot be read is left to the next
    /// look-up, which reports that.
    pub(crate) fn load_filters(&self) {
        let trie = self.trie.read().unwrap_or_else(PoisonError::into_inner).clone();
        trie.nodes.values().flatten().for_each(|table| _ = table.filter(&*self.disk));
    }

    /// The entry index that was last added for the id with this fingerprint and this `rank`.
    pub fn get(&self, key: Fingerprint, rank: Rank) -> Result<Option<u64>, Error> {
        let trie = self.trie.read().unwrap_or_else(PoisonError::into_inner);
        for table in trie.tables(key, rank) {
            if table.block(&*self.disk, key)?.may_have(key)
                && let Some(index) = table.get(&*self.disk, key)?
            {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    /// For each id, whether [`get`](Self::get) might find it. This is quicker than asking for one
    /// id after another, because the processor can fetch many blocks of the filters at once.
    pub fn screen(&self, ids: &[(Fingerprint, Rank)]) -> Vec<bool> {
        let trie = self.trie.read().unwrap_or_else(PoisonError::into_inner);
        let (mut blocks, mut found) = (Vec::with_capacity(8 * ids.len()), vec![false; ids.len()]);
        for (at, &(key, rank)) in ids.iter().enumerate() {
            // A filter that cannot be read passes the id on to `get`, which reports the damage.
            for table in trie.tables(key, rank) {
                blocks.push((at, table.block(&*self.disk, key).unwrap_or(&Block::FULL)));
            }
        }
        blocks.iter().for_each(|(_, block)| block.prefetch());
        blocks.into_iter().for_each(|(at, block)| found[at] |= block.may_have(ids[at].0));
        found
    }

    /// Adds or replaces rows, all or none, durably. None of their ids may rank above `highest`.
    pub fn add(&self, rows: &[IdRow], highest: Rank) -> Result<(), Error> {
        self.add_with_progress(rows, highest, &|| {})
    }

    /// The same as [`add`](Self::add). It calls `progress` after each small piece of the work.
    pub fn add_with_progress(
        &self,
        rows: &[IdRow],
        highest: Rank,
        progress: &dyn Fn(),
    ) -> Result<(), Error> {
        if rows.is_empty() {
            return Ok(());
        }
        let mut serial = self.serial.lock().unwrap_or_else(PoisonError::into_inner);
        let mut trie = self.trie.read().unwrap_or_else(PoisonError::into_inner).clone();
        let (rows, root) = (sorted(rows, progress), TrieNode::default());
        trie.insert(IdTable::write(&*self.disk, &mut serial, root, (&rows, highest), progress)?);
        drop(rows);
        let turn = trie.turn();
        for depth in 0..=MAX_DEPTH {
            // When a level does not have its turn, a node is merged only if it has eight tables.
            let has_turn = usize::from(depth) % CHILDREN == turn;
            let mut enough = if has_turn { CHILDREN } else { 2 * CHILDREN };
            while let Some(node) = trie.fullest(depth, enough) {
                self.merge(&mut trie, node, &mut serial, progress)?;
                enough = 2 * CHILDREN;
            }
        }

        let infos: Vec<_> = trie.infos().collect();
        sealed::write(&*self.disk, MANIFEST, &sealed::encode(&infos))?;
        let wanted: BTreeSet<_> =
            infos.iter().map(|info| info.name()).chain([MANIFEST.into()]).collect();
        *self.trie.write().unwrap_or_else(PoisonError::into_inner) = trie;
        remove_all_but(&*self.disk, FOLDER, |name| wanted.contains(name))
    }

    /// Moves the rows of `node` down to its children, or merges them into one table if they are few.
    fn merge(
        &self,
        trie: &mut Trie,
        node: TrieNode,
        serial: &mut u64,
        progress: &dyn Fn(),
    ) -> Result<(), Error> {
        let tables = trie.nodes.remove(&node).unwrap_or_default();
        let highest = tables.iter().map(|table| table.info.highest()).max().unwrap_or_default();
        let total: u64 = tables.iter().map(|table| table.info.rows).sum();
        let splits = total >= self.split_rows && node.depth < MAX_DEPTH;
        let targets: &[TrieNode] = if splits { &node.children() } else { &[node] };
        let mut rows = Vec::new();
        for &target in targets {
            rows.clear();
            for table in tables.iter().rev() {
                table.read_into(&*self.disk, target, &mut rows)?;
                progress();
            }
            rows.sort_by_key(|&(key, _)| key.bits());
            rows.dedup_by_key(|(key, _)| *key);
            if !rows.is_empty() {
                trie.insert(IdTable::write(
                    &*self.disk,
                    serial,
                    target,
                    (&rows, highest),
                    progress,
                )?);
            }
        }
        Ok(())
    }
}
