//! The keys of rows. Their bytes sort as the keys themselves do.

use std::hash::Hash;

use smallvec::SmallVec;

use crate::calendar::Month;
use crate::{AccountName, AccountNumber, Period, PlanName, Tag, Time, UpdateId};

/// The first byte of a key, which tells the kind of its row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Letter {
    /// An account, by its name.
    Account = b'a',
    /// The id of a hold that expires, by its end and its serial number.
    End = b'e',
    /// What has been refunded of a payment, by an id that stands for its entry.
    Refunded = b'f',
    /// An open hold, by its id.
    Hold = b'h',
    /// Nothing, by a plan and an account that has been enrolled in it by name.
    Enrolled = b'i',
    /// A plan, by its name.
    Plan = b'l',
    /// An account's movements, by its name and their month.
    Month = b'm',
    /// An account's name and currency, by its number.
    Number = b'n',
    /// The selections that interest runs have paid, by their period and their part.
    Paid = b'p',
    /// What an interest run or a reversal of one has done to its period, by its id.
    Payment = b'r',
    /// Nothing, by a tag and an account that has it.
    Tagged = b't',
    /// A hold that has ended, by its id.
    Ended = b'x',
}

/// The key of a row, as it is stored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RowKey(SmallVec<[u8; 32]>);

/// These rows are not in memory, and may exist.
#[derive(Debug)]
pub(crate) struct Lacks(pub(crate) Vec<RowKey>);

impl Lacks {
    pub(crate) fn unless_empty(keys: Vec<RowKey>) -> Result<(), Self> {
        if keys.is_empty() { Ok(()) } else { Err(Self(keys)) }
    }
}

impl RowKey {
    pub(crate) fn new(letter: Letter, key: &(impl KeyBytes + ?Sized)) -> Self {
        let mut row_key = Self(SmallVec::new());
        row_key.0.push(letter as u8);
        key.append_to(&mut row_key);
        row_key
    }

    /// Sorts `keys`, and leaves each only once.
    pub fn sort(keys: &mut Vec<Self>) {
        keys.sort_unstable_by(|a, b| a.0[..].cmp(&b.0[..]));
        keys.dedup();
    }

    /// Whether its row may name further rows.
    pub fn leads_on(&self) -> bool {
        Letter::Hold.strip(&self.0).is_some()
    }
}

impl AsRef<[u8]> for RowKey {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Letter {
    /// The rest of `key`, if it begins with this letter.
    pub(crate) fn strip(self, key: &[u8]) -> Option<&[u8]> {
        key.strip_prefix(&[self as u8])
    }
}

/// A key, or its borrowed form.
pub(crate) trait KeyBytes: Ord + Hash {
    fn append_to(&self, key: &mut RowKey);
}

pub(crate) trait Key: KeyBytes + Clone {
    fn read(bytes: &[u8]) -> Option<Self>;

    /// About how much memory it takes beyond its own size.
    fn extra_bytes(&self) -> usize {
        0
    }
}

impl KeyBytes for str {
    fn append_to(&self, key: &mut RowKey) {
        key.0.extend_from_slice(self.as_bytes());
    }
}

macro_rules! text_keys {
    ($($name:ty),*) => {$(
        impl KeyBytes for $name {
            fn append_to(&self, key: &mut RowKey) {
                self.as_str().append_to(key);
            }
        }

        impl Key for $name {
            fn read(bytes: &[u8]) -> Option<Self> {
                Self::without_normalising(str::from_utf8(bytes).ok()?).ok()
            }

            fn extra_bytes(&self) -> usize {
                self.heap_bytes()
            }
        }
    )*};
}

text_keys!(AccountName, Period, PlanName, Tag, UpdateId);

/// A key of two parts, of which the first is a name. A name has no control character, so the zero after
/// it keeps the keys in order.
macro_rules! named_keys {
    ($(($name:ty, $rest:ty)),*) => {$(
        impl KeyBytes for ($name, $rest) {
            fn append_to(&self, key: &mut RowKey) {
                self.0.append_to(key);
                key.0.push(0);
                self.1.append_to(key);
            }
        }

        impl Key for ($name, $rest) {
            fn read(bytes: &[u8]) -> Option<Self> {
                let end = bytes.iter().position(|&byte| byte == 0)?;
                Key::read(&bytes[..end]).zip(Key::read(&bytes[end + 1..]))
            }

            fn extra_bytes(&self) -> usize {
                self.0.extra_bytes() + self.1.extra_bytes()
            }
        }
    )*};
}

named_keys!((Period, u32), (AccountName, Month), (PlanName, AccountName), (Tag, AccountName));

impl KeyBytes for u32 {
    fn append_to(&self, key: &mut RowKey) {
        key.0.extend_from_slice(&self.to_be_bytes());
    }
}

impl Key for u32 {
    fn read(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self::from_be_bytes)
    }
}

impl KeyBytes for Month {
    fn append_to(&self, key: &mut RowKey) {
        key.0.extend_from_slice(&self.0.to_be_bytes());
    }
}

impl Key for Month {
    fn read(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(u16::from_be_bytes).map(Self)
    }
}

impl KeyBytes for AccountNumber {
    fn append_to(&self, key: &mut RowKey) {
        key.0.extend_from_slice(&self.0.to_be_bytes());
    }
}

impl KeyBytes for (Time, u64) {
    fn append_to(&self, key: &mut RowKey) {
        key.0.extend_from_slice([self.0.millis(), self.1].map(u64::to_be_bytes).as_flattened());
    }
}

impl Key for (Time, u64) {
    fn read(bytes: &[u8]) -> Option<Self> {
        let both = u128::from_be_bytes(bytes.try_into().ok()?);
        Some((Time::from((both >> 64) as u64), both as u64))
    }
}
