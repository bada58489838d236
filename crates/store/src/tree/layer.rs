//! A layer: tables whose keys follow one another.

use serde::{Deserialize, Serialize};

use super::table::TableInfo;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Layer {
    pub(super) tables: Vec<TableInfo>,
    /// The rows below this key have been merged into another layer, and no longer count here.
    pub(super) start: Vec<u8>,
    /// How many of the next layers are being merged into this one.
    pub(super) sources: usize,
}

impl Layer {
    pub(super) fn of(table: TableInfo) -> Self {
        Self { tables: vec![table], ..Self::default() }
    }

    pub(super) fn bytes(&self) -> u64 {
        self.tables.iter().map(|table| table.block_bytes).sum()
    }

    /// The tables that have a key which is not below `key`.
    pub(super) fn tables_from(&self, key: &[u8]) -> &[TableInfo] {
        &self.tables[self.tables.partition_point(|table| *table.last_key < *key)..]
    }

    pub(super) fn drop_below(&mut self, key: &[u8]) {
        self.tables.drain(..self.tables.len() - self.tables_from(key).len());
        key.clone_into(&mut self.start);
    }
}

/// Which tables make up a [`Tree`](super::Tree). It has a checksum of each, which covers all of its bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Manifest {
    pub(super) layers: Vec<Layer>,
    /// The number of the latest table's file.
    pub(super) serial: u64,
}

impl Manifest {
    pub(super) fn tables(&self) -> impl Iterator<Item = &TableInfo> {
        self.layers.iter().flat_map(|layer| &layer.tables)
    }
}
