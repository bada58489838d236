//! Many ids or names, in cells of one width.

use std::ops::Range;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use uuid::Uuid;
use uuid::fmt::Hyphenated;

use super::InvalidTransfer;
use crate::Invalid;
use crate::name::{MAX_NAME_BYTES, check_name};

const UUID_BYTES: usize = size_of::<Uuid>();

/// The ids or the accounts of some [`PackedTransfers`](crate::PackedTransfers). Each is the column's prefix,
/// and then the text of its cell.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TextColumn {
    prefix: SmolStr,
    /// `None` if the cells are UUIDs.
    width: Option<usize>,
    cells: Bytes,
}

/// The texts of a column, written out.
#[doc(hidden)]
pub struct Texts {
    /// Each text takes `stride` bytes, and is padded with zeros.
    all: String,
    stride: usize,
}

impl TextColumn {
    /// A column whose cells are `width` bytes of UTF-8 each. A shorter text is padded with zero bytes. With a
    /// width of 0, every text is the prefix.
    pub fn of_cells(prefix: &str, width: usize, cells: impl Into<Bytes>) -> Self {
        Self { prefix: prefix.into(), width: Some(width), cells: cells.into() }
    }

    /// A column whose cells are the 16 bytes of a UUID each. A UUID stands for its usual text, in lower case
    /// and with hyphens.
    pub fn of_uuids(prefix: &str, cells: impl Into<Bytes>) -> Self {
        Self { prefix: prefix.into(), width: None, cells: cells.into() }
    }

    /// The narrowest column that has these `texts`.
    pub fn of(texts: &[&str]) -> Self {
        let Some(first) = texts.first() else { return Self::default() };
        Self::with_uuids(first, texts).unwrap_or_else(|| {
            let shared = texts
                .iter()
                .fold(first.len(), |len, text| shared_len(&first.as_bytes()[..len], text));
            let shared = first.floor_char_boundary(shared);
            let width = texts.iter().map(|text| text.len() - shared).max().unwrap_or(0);
            let mut cells = vec![0; width * texts.len()];
            for (cell, text) in cells.chunks_mut(width.max(1)).zip(texts) {
                cell[..text.len() - shared].copy_from_slice(&text.as_bytes()[shared..]);
            }
            Self::of_cells(&first[..shared], width, cells)
        })
    }

    fn with_uuids(first: &str, texts: &[&str]) -> Option<Self> {
        let prefix = first.get(..first.len().checked_sub(Hyphenated::LENGTH)?)?;
        let mut cells = Vec::with_capacity(UUID_BYTES * texts.len());
        for text in texts {
            let rest: &[u8; Hyphenated::LENGTH] =
                text.strip_prefix(prefix)?.as_bytes().try_into().ok()?;
            let is_lower = rest.iter().fold(true, |all, byte| all & !byte.is_ascii_uppercase());
            cells.extend_from_slice(
                Uuid::try_parse_ascii(rest).ok().filter(|_| is_lower)?.as_bytes(),
            );
        }
        Some(Self::of_uuids(prefix, cells))
    }

    /// Its prefix, the width of its cells unless they are UUIDs, and the cells.
    #[doc(hidden)]
    pub fn parts(&self) -> (&str, Option<usize>, &Bytes) {
        (&self.prefix, self.width, &self.cells)
    }

    pub(super) fn cell_bytes(&self) -> usize {
        self.width.unwrap_or(UUID_BYTES)
    }

    /// The length of the longest text that it has room for.
    pub(super) fn stride(&self) -> usize {
        self.prefix.len().saturating_add(self.width.unwrap_or(Hyphenated::LENGTH))
    }

    pub(super) fn slice(&self, rows: &Range<usize>) -> Self {
        let cells = self.cells.slice(rows.start * self.cell_bytes()..rows.end * self.cell_bytes());
        Self { prefix: self.prefix.clone(), width: self.width, cells }
    }

    /// Checks that it has `count` texts, each of which could be an id or a name. An error names `field`.
    pub(super) fn check(&self, field: &'static str, count: usize) -> Result<(), InvalidTransfer> {
        let whole = |problem| Invalid::new(field, &self.prefix, problem);
        if count > 0 && self.stride() > MAX_NAME_BYTES {
            return Err(whole(format!(
                "is a prefix that makes texts of over {MAX_NAME_BYTES} bytes with its cells"
            ))
            .into());
        }
        if self.cells.len() != count * self.cell_bytes() {
            let (bytes, width) = (self.cells.len(), self.cell_bytes());
            return Err(whole(format!(
                "is a prefix with cells of the wrong size: {count} of width {width} need {} bytes, not {bytes}", count * width
            ))
            .into());
        }
        // A fold has no early exit, so the compiler can check many bytes at once.
        let is_graphic =
            |bytes: &[u8]| bytes.iter().fold(true, |all, byte| all & byte.is_ascii_graphic());
        let are_cells_plain = self.width.is_none() || is_graphic(&self.cells);
        if count == 0
            || (self.stride() > 0 && are_cells_plain && is_graphic(self.prefix.as_bytes()))
        {
            return Ok(());
        }
        let (all, stride) = (self.spell_bytes(count), self.stride());
        (0..count).try_for_each(|row| {
            let padded = &all[row * stride..][..stride];
            let checked = match str::from_utf8(padded) {
                Ok(text) => check_name(field, unpadded(text)),
                Err(_) => {
                    Err(Invalid::new(field, &String::from_utf8_lossy(padded), "is not UTF-8"))
                }
            };
            checked.map_err(|cause| InvalidTransfer::at(row, cause))
        })
    }

    /// The texts of a column that has passed its check.
    pub(super) fn spell(&self, count: usize) -> Texts {
        let all = String::from_utf8(self.spell_bytes(count)).expect("each text has been checked");
        Texts { all, stride: self.stride().max(1) }
    }

    fn spell_bytes(&self, count: usize) -> Vec<u8> {
        let (start, stride) = (self.prefix.len(), self.stride());
        let mut row = self.prefix.as_bytes().to_vec();
        row.resize(if count == 0 { 0 } else { stride }, 0);
        let mut all = row.repeat(count);
        let rows = all.chunks_exact_mut(stride.max(1)).map(|row| &mut row[start..]);
        match self.width {
            // Cells are mostly so short that a call to copy each would cost more.
            Some(width @ ..8) => {
                for column in 0..width {
                    let cells = self.cells.iter().skip(column).step_by(width);
                    all.iter_mut()
                        .skip(start + column)
                        .step_by(stride)
                        .zip(cells)
                        .for_each(|(to, from)| *to = *from);
                }
            }
            Some(width) => rows
                .zip(self.cells.chunks_exact(width))
                .for_each(|(row, cell)| row.copy_from_slice(cell)),
            None => rows.zip(self.cells.as_chunks().0).for_each(|(row, &cell)| {
                Uuid::from_bytes(cell).hyphenated().encode_lower(row);
            }),
        }
        all
    }
}

impl Texts {
    /// The texts, in their order.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        (0..self.all.len() / self.stride).map(|row| self.get(row))
    }

    /// The text of a row, which must exist.
    #[inline(always)]
    pub fn get(&self, row: usize) -> &str {
        let padded = &self.all[row * self.stride..(row + 1) * self.stride];
        if padded.as_bytes().last() == Some(&0) { unpadded(padded) } else { padded }
    }

    pub(super) fn is_ascii(&self) -> bool {
        self.all.is_ascii()
    }
}

#[inline(never)]
fn unpadded(text: &str) -> &str {
    text.trim_end_matches('\0')
}

/// How many bytes `text` has in common with `prefix`, from the start.
#[inline]
fn shared_len(prefix: &[u8], text: &str) -> usize {
    match text.as_bytes().starts_with(prefix) {
        true => prefix.len(),
        false => prefix.iter().zip(text.bytes()).take_while(|&(&a, b)| a == b).count(),
    }
}
