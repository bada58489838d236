//! Writing one table.

use std::io;

use super::block;
use super::table::{Folder, List, Section, Span, TableInfo, fingerprint};
use crate::disk::failed;
use crate::filter::Filter;
use crate::{Error, File, Fingerprint};

/// The sizes in which a tree writes.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    /// A block takes no further row once it has this many bytes. A look-up reads one block.
    block_bytes: usize,
    section_blocks: usize,
    /// A merge moves on by at least this much at a time, so that its tables are not tiny.
    pub(super) least_step_bytes: u64,
}

impl Shape {
    /// The usual sizes, unless the cache is so small that it could not hold many sections of those.
    pub(super) fn for_cache(bytes: u64) -> Self {
        Self {
            block_bytes: (bytes / 64).clamp(32, 2048) as usize,
            section_blocks: (bytes / 4096).clamp(2, 64) as usize,
            least_step_bytes: (bytes / 16).min(1 << 20),
        }
    }
}

/// Takes rows in the order of their keys. It makes no file until it has one.
pub(super) struct TableWriter<'a> {
    folder: &'a Folder,
    serial: u64,
    shape: Shape,
    progress: &'a dyn Fn(),
    file: Option<Box<dyn File>>,
    first_key: Option<Vec<u8>>,
    last_key: Vec<u8>,
    block_bytes: u64,
    sections: List,

    // The section that is being filled.
    offset: u64,
    bytes: Vec<u8>,
    blocks: List,
    fingerprints: Vec<Fingerprint>,
    /// Where its last block begins in `bytes`.
    block_start: usize,
}

impl<'a> TableWriter<'a> {
    pub(super) fn new(
        folder: &'a Folder,
        serial: u64,
        shape: Shape,
        progress: &'a dyn Fn(),
    ) -> Self {
        Self {
            folder,
            serial,
            shape,
            progress,
            file: None,
            first_key: None,
            last_key: Vec::new(),
            block_bytes: 0,
            sections: List::default(),
            offset: 0,
            bytes: Vec::new(),
            blocks: List::default(),
            fingerprints: Vec::new(),
            block_start: 0,
        }
    }

    pub(super) fn add(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<(), Error> {
        if self.first_key.is_some() && *self.last_key >= *key {
            return Err(self.failed(io::Error::other("the keys of its rows do not rise")));
        }
        self.first_key.get_or_insert_with(|| key.to_vec());
        let previous = if self.bytes.len() > self.block_start { &self.last_key[..] } else { &[] };
        block::put(&mut self.bytes, previous, key, value);
        key.clone_into(&mut self.last_key);
        self.fingerprints.push(fingerprint(key));
        if self.bytes.len() - self.block_start >= self.shape.block_bytes {
            self.end_block();
            if self.blocks.spans.len() >= self.shape.section_blocks {
                self.end_section().map_err(|error| self.failed(error))?;
            }
        }
        Ok(())
    }

    /// Ends the file, and syncs it. Gives `None` if there was no row.
    pub(super) fn finish(mut self) -> Result<Option<TableInfo>, Error> {
        let Some(first_key) = self.first_key.take() else { return Ok(None) };
        let sections = self.end_file().map_err(|error| self.failed(error))?;
        let Self { serial, last_key, block_bytes, .. } = self;
        Ok(Some(TableInfo { serial, first_key, last_key, block_bytes, sections }))
    }

    fn end_block(&mut self) {
        let block = &self.bytes[self.block_start..];
        if !block.is_empty() {
            self.blocks
                .push(Span::of(self.offset + self.block_start as u64, block), &self.last_key);
            self.block_bytes += block.len() as u64;
            self.block_start = self.bytes.len();
        }
    }

    fn end_section(&mut self) -> io::Result<()> {
        let (blocks, keys) = (std::mem::take(&mut self.blocks), self.fingerprints.drain(..));
        let index = Section { blocks, filter: Filter::of(keys) }.encode();
        let span = self.write_with(&index)?;
        self.sections.push(span, &self.last_key);
        Ok(())
    }

    fn end_file(&mut self) -> io::Result<Span> {
        self.end_block();
        if !self.blocks.spans.is_empty() {
            self.end_section()?;
        }
        let span = self.write_with(&self.sections.encode())?;
        self.file.iter().try_for_each(|file| file.sync()).map(|()| span)
    }

    /// Writes the blocks that have gathered and then `list`, and tells where that list is.
    fn write_with(&mut self, list: &[u8]) -> io::Result<Span> {
        let span = Span::of(self.offset + self.bytes.len() as u64, list);
        self.bytes.extend_from_slice(list);
        let file = match self.file.take() {
            Some(file) => file,
            None => self.folder.disk.create(&self.folder.file(self.serial))?,
        };
        self.file.insert(file).write_at(self.offset, &self.bytes)?;
        self.offset += self.bytes.len() as u64;
        self.bytes.clear();
        self.block_start = 0;
        (self.progress)();
        Ok(span)
    }

    fn failed(&self, error: io::Error) -> Error {
        failed(&*self.folder.disk, "write", &self.folder.file(self.serial))(error)
    }
}
