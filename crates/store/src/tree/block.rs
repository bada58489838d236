//! The rows within a block.
//!
//! A row has three numbers of variable length, then the end of its key, and then its value. The
//! numbers are how many bytes its key shares with the key before, how many more it has, and one more
//! than the length of its value. A 0 there means that the key was removed. A block's first row shares
//! nothing.

use std::cmp::Ordering;
use std::io;
use std::ops::Range;

use crate::error::wrong;

/// A row, and where its value is among the bytes that it was read from.
pub(super) struct Row<'a> {
    pub(super) shared: usize,
    pub(super) key_end: &'a [u8],
    pub(super) value: Option<Range<usize>>,
}

pub(super) fn put(bytes: &mut Vec<u8>, previous: &[u8], key: &[u8], value: Option<&[u8]>) {
    let shared = shared_len(previous, key);
    for mut number in [shared, key.len() - shared, value.map_or(0, |value| value.len() + 1)] {
        while number >= 0x80 {
            bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        bytes.push(number as u8);
    }
    bytes.extend_from_slice(&key[shared..]);
    bytes.extend_from_slice(value.unwrap_or_default());
}

/// Reads the row that begins at `at`, and moves `at` past it.
#[inline]
pub(super) fn take<'a>(bytes: &'a [u8], at: &mut usize) -> io::Result<Row<'a>> {
    let mut read = || {
        let (shared, key_len, value_mark) =
            (number(bytes, at)?, number(bytes, at)?, number(bytes, at)?);
        let key_end = bytes.get(*at..*at + key_len)?;
        let value = *at + key_len..*at + key_len + value_mark.saturating_sub(1);
        *at = Some(value.end).filter(|&end| end <= bytes.len())?;
        Some(Row { shared, key_end, value: (value_mark > 0).then_some(value) })
    };
    read().ok_or_else(|| wrong("a row"))
}

/// The row of `block` that has `key`.
pub(super) fn find<'a>(block: &'a [u8], key: &[u8]) -> io::Result<Option<Row<'a>>> {
    // Every row so far was below `key`, and the last one had this many bytes in common with it.
    let (mut at, mut matched) = (0, 0);
    while at < block.len() {
        let row = take(block, &mut at)?;
        match row.shared.cmp(&matched) {
            Ordering::Greater => continue,
            Ordering::Less => break,
            Ordering::Equal => {}
        }
        let more = shared_len(row.key_end, &key[matched..]);
        matched += more;
        match row.key_end.get(more).cmp(&key.get(matched)) {
            Ordering::Less => {}
            Ordering::Equal => return Ok(Some(row)),
            Ordering::Greater => break,
        }
    }
    Ok(None)
}

#[inline]
fn shared_len(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0);
    let whole = 8 * words.take_while(|(a, b)| a == b).count();
    whole + a[whole..].iter().zip(&b[whole..]).take_while(|(a, b)| a == b).count()
}

#[inline]
fn number(bytes: &[u8], at: &mut usize) -> Option<usize> {
    let mut number = 0;
    for shift in [0, 7, 14, 21, 28] {
        let byte = *bytes.get(*at)?;
        *at += 1;
        number |= usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}
