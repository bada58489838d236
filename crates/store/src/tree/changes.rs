//! Rows on their way into a tree.

use std::ops::Range;

/// New values for some keys, in any order. No key may be among them twice.
#[derive(Default)]
pub struct Changes {
    bytes: Vec<u8>,
    rows: Vec<Change>,
}

struct Change {
    key: Range<usize>,
    /// The length of the value, which follows the key.
    value_len: Option<u32>,
}

impl Changes {
    /// Gives `key` a value, or removes it.
    pub fn set(&mut self, key: &[u8], value: Option<&[u8]>) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value.unwrap_or_default());
        let value_len = value.map(|value| value.len() as u32);
        self.rows.push(Change { key: start..start + key.len(), value_len });
    }

    pub(super) fn len(&self) -> u64 {
        self.rows.len() as u64
    }

    pub(super) fn sorted(&mut self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        let bytes = &self.bytes;
        self.rows.sort_unstable_by(|a, b| bytes[a.key.clone()].cmp(&bytes[b.key.clone()]));
        self.rows.iter().map(move |Change { key, value_len }| {
            (&bytes[key.clone()], value_len.map(|len| &bytes[key.end..][..len as usize]))
        })
    }
}
