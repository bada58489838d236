//! The ledger as rows, of which only some need be in memory.
//!
//! A [`Ledger`](crate::Ledger) that was made by [`backed`](crate::Ledger::backed) is a cache over a
//! [`Backing`], which its caller provides. An operation that needs a row which is not in memory stops
//! before it has changed anything. The row is then loaded, and the operation is tried again. So no
//! verdict depends on what happens to be cached.
//!
//! A changed row stays in memory until the backing has it. So whatever is not in memory is as the
//! backing says.

mod cache;
mod key;
mod loading;
mod pages;
mod slots;
mod table;
mod view;

use std::convert::Infallible;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::cache::Summary;
pub use self::key::RowKey;
pub(crate) use self::key::{Key, KeyBytes, Lacks, Letter};
pub use self::pages::Page;
pub(crate) use self::slots::{Several, prefetch};
pub use self::table::Pressure;
pub(crate) use self::table::{AnyTable, ChangeVisitor, Table};
pub use self::view::View;
use crate::StoredPosting;
pub use crate::operations::Earlier;
pub use crate::task::{Begun, Slice, Task};
pub use crate::totals::Tally;

/// Where a ledger's rows are kept, as they were when it last
/// [heard that they were saved](crate::Ledger::handle_saved).
pub trait Backing {
    /// Why a row could not be read.
    type Error;

    /// Shows `found` the place in `keys`, and the value, of each key that has one. The keys rise.
    fn get_many(
        &self,
        keys: &[RowKey],
        found: &mut dyn FnMut(usize, &[u8]),
    ) -> Result<(), Self::Error>;

    /// Shows `each` the rows from `first` on, until it says `false`. A removed row may be among them,
    /// with no value.
    fn scan(&self, first: &[u8], each: &mut RowVisitor) -> Result<(), Self::Error>;

    /// A further part of the postings of an [`Original::InParts`](crate::Original::InParts), from 1.
    fn postings(&self, entry: u64, part: u64) -> Result<Vec<StoredPosting>, Self::Error>;

    /// The error for a row that is malformed, or that has to be there and is not.
    fn wrong_row(&self) -> Self::Error;
}

impl<B: Backing> Backing for &B {
    type Error = B::Error;

    fn get_many(
        &self,
        keys: &[RowKey],
        found: &mut dyn FnMut(usize, &[u8]),
    ) -> Result<(), B::Error> {
        B::get_many(self, keys, found)
    }

    fn scan(&self, first: &[u8], each: &mut RowVisitor) -> Result<(), B::Error> {
        B::scan(self, first, each)
    }

    fn postings(&self, entry: u64, part: u64) -> Result<Vec<StoredPosting>, B::Error> {
        B::postings(self, entry, part)
    }

    fn wrong_row(&self) -> B::Error {
        B::wrong_row(self)
    }
}

/// Takes a key and its value, and tells whether to go on.
pub type RowVisitor<'a> = dyn FnMut(&[u8], Option<&[u8]>) -> bool + 'a;

/// The backing of a ledger that has all of its rows in memory, and so never asks for one.
pub(crate) struct NoBacking;

impl Backing for NoBacking {
    type Error = Infallible;

    fn get_many(&self, _: &[RowKey], _: &mut dyn FnMut(usize, &[u8])) -> Result<(), Infallible> {
        Ok(())
    }

    fn scan(&self, _: &[u8], _: &mut RowVisitor) -> Result<(), Infallible> {
        Ok(())
    }

    fn postings(&self, _: u64, _: u64) -> Result<Vec<StoredPosting>, Infallible> {
        Ok(Vec::new())
    }

    fn wrong_row(&self) -> Infallible {
        panic!("a ledger with a bounded cache can be used only together with its backing")
    }
}

/// The value of one kind of row.
pub(crate) trait Row: Clone + Serialize + DeserializeOwned {
    const LETTER: Letter;
    type Key: Key;

    /// About how much memory it takes beyond its own size.
    fn extra_bytes(&self) -> usize {
        0
    }

    /// Encodes the row in place of what `buffer` had.
    fn encode<'a>(&self, buffer: &'a mut Vec<u8>) -> &'a [u8] {
        encode(self, buffer)
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        decode(bytes)
    }
}

/// A stored key and its value as a row, unless they are of another kind or malformed.
pub(crate) fn read_row<R: Row>(key: &[u8], value: Option<&[u8]>) -> Option<(R::Key, Option<R>)> {
    let key = R::Key::read(R::LETTER.strip(key)?)?;
    Some((key, value.map_or(Some(None), |value| R::decode(value).map(Some))?))
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    postcard::from_bytes(bytes).ok()
}

/// Encodes `value` in place of what `buffer` had.
pub(crate) fn encode<'a>(value: &impl Serialize, buffer: &'a mut Vec<u8>) -> &'a [u8] {
    buffer.clear();
    *buffer = postcard::to_extend(value, std::mem::take(buffer)).expect("rows always encode");
    buffer
}
