//! Going through the rows of several layers, in the order of their keys.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use super::block;
use super::cache::{Cache, Table};
use super::layer::Layer;
use super::table::{Section, TableInfo};
use crate::Error;

/// A place among the rows of a tree. It also stops at removed keys that are still on record, so that
/// a caller can bound its work.
pub struct Cursor<'a> {
    /// The layers that have rows left, the newest first.
    layers: Vec<LayerCursor<'a>>,
    /// The places in `layers` of those that are at the lowest key.
    lowest: Vec<usize>,
    rows_passed: u64,
    bytes_passed: u64,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(cache: &'a Cache, layers: &'a [Layer], key: &[u8]) -> Result<Self, Error> {
        let layers = layers.iter().map(|layer| LayerCursor::new(cache, layer, key).transpose());
        let layers = layers.flatten().collect::<Result<_, _>>()?;
        let mut cursor = Self { layers, lowest: Vec::new(), rows_passed: 0, bytes_passed: 0 };
        cursor.find_lowest();
        Ok(cursor)
    }

    /// The key here, and its value unless it was removed. At the end, this is `None`.
    pub fn row(&self) -> Option<(&[u8], Option<&[u8]>)> {
        let newest = &self.layers[*self.lowest.first()?];
        Some((&newest.key, newest.value.clone().map(|value| &newest.blocks[value])))
    }

    /// Moves on to the next key.
    pub fn advance(&mut self) -> Result<(), Error> {
        for &place in self.lowest.iter().rev() {
            self.rows_passed += 1;
            self.bytes_passed += self.layers[place].row_bytes as u64;
            if !self.layers[place].advance()? {
                self.layers.remove(place);
            }
        }
        self.find_lowest();
        Ok(())
    }

    /// The number and the size of the rows that it has passed, in all layers.
    pub(super) fn passed(&self) -> (u64, u64) {
        (self.rows_passed, self.bytes_passed)
    }

    fn find_lowest(&mut self) {
        self.lowest.clear();
        for (place, layer) in self.layers.iter().enumerate() {
            match self.lowest.first().map(|&lowest| layer.key.cmp(&self.layers[lowest].key)) {
                Some(Ordering::Greater) => continue,
                Some(Ordering::Less) => self.lowest.clear(),
                Some(Ordering::Equal) | None => {}
            }
            self.lowest.push(place);
        }
    }
}

/// A row of one layer.
struct LayerCursor<'a> {
    cache: &'a Cache,
    later_tables: &'a [TableInfo],
    table: Table<'a>,
    next_section: usize,
    section: Arc<Section>,
    next_block: usize,
    /// How many blocks it reads next. This doubles, so a short scan reads little.
    blocks_at_once: usize,
    blocks: Vec<u8>,
    next_row: usize,

    key: Vec<u8>,
    value: Option<Range<usize>>,
    row_bytes: usize,
}

impl<'a> LayerCursor<'a> {
    /// The layer's first row whose key is not below `key`.
    fn new(cache: &'a Cache, layer: &'a Layer, key: &[u8]) -> Result<Option<Self>, Error> {
        let key = key.max(&layer.start);
        let Some((info, later_tables)) = layer.tables_from(key).split_first() else {
            return Ok(None);
        };
        let table = cache.table(info)?;
        let place = table.sections().place_of(key).min(table.sections().spans.len() - 1);
        let section = table.section(place, true)?;
        let mut cursor = Self {
            cache,
            later_tables,
            table,
            next_section: place + 1,
            next_block: section.blocks.place_of(key),
            section,
            blocks_at_once: 1,
            blocks: Vec::new(),
            next_row: 0,
            key: Vec::new(),
            value: None,
            row_bytes: 0,
        };
        while cursor.advance()? {
            if *cursor.key >= *key {
                return Ok(Some(cursor));
            }
        }
        Ok(None)
    }

    /// Moves on to the next row, and tells whether there is one.
    fn advance(&mut self) -> Result<bool, Error> {
        if self.next_row == self.blocks.len() && !self.read_blocks()? {
            return Ok(false);
        }
        let start = self.next_row;
        let row = block::take(&self.blocks, &mut self.next_row);
        let row = row.map_err(|error| self.table.unreadable(error))?;
        self.key.truncate(row.shared);
        self.key.extend_from_slice(row.key_end);
        (self.value, self.row_bytes) = (row.value, self.next_row - start);
        Ok(true)
    }

    fn read_blocks(&mut self) -> Result<bool, Error> {
        if self.next_block == self.section.blocks.spans.len() {
            if self.next_section == self.table.sections().spans.len() {
                let Some(info) = self.later_tables.split_off_first() else { return Ok(false) };
                (self.table, self.next_section) = (self.cache.table(info)?, 0);
            }
            (self.section, self.next_block) = (self.table.section(self.next_section, false)?, 0);
            self.next_section += 1;
        }
        let spans = &self.section.blocks.spans[self.next_block..];
        let spans = &spans[..spans.len().min(self.blocks_at_once)];
        self.table.read(spans, &mut self.blocks)?;
        (self.next_block, self.next_row) = (self.next_block + spans.len(), 0);
        self.blocks_at_once = self.blocks_at_once.saturating_mul(2);
        Ok(true)
    }
}
