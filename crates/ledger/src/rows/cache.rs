//! A ledger as a cache: how it begins, how its changes are saved, and how it stays small.

use std::ops::Bound;

use serde::{Deserialize, Serialize};

use super::pages::stored;
use super::{Backing, Pressure, Row, Table};
use crate::accounts::Chart;
use crate::holds::{HoldCounts, Holds};
use crate::locks::Locks;
use crate::{Ledger, Time};

/// How many rows are read at a time when all are loaded.
const ROWS_AT_ONCE: usize = 4096;

/// All of a ledger that is not in rows. Its size is bounded.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    accounts: u64,
    holds: HoldCounts,
    periods: u64,
    locks: Locks,
    now: Time,
}

impl Ledger {
    /// The ledger that has this `summary`, and whose rows are in `backing`. It keeps about
    /// `cache_bytes` of them in memory. With `None` it loads them all, and keeps them.
    #[doc(hidden)]
    pub fn backed<B: Backing>(
        summary: Summary,
        backing: &B,
        cache_bytes: Option<usize>,
    ) -> Result<Self, B::Error> {
        let Summary { accounts, holds, periods, locks, now } = summary;
        let share = |sixteenths| cache_bytes.map(|bytes| bytes / 16 * sixteenths);
        let mut ledger = Self {
            accounts: Chart::backed(accounts, share(11)),
            holds: Holds::backed(holds, share(3), share(1)),
            paid: Table::backed(periods, share(1)),
            locks,
            now,
        };
        if cache_bytes.is_none() {
            let Self { accounts, holds, paid, .. } = &mut ledger;
            load_all(backing, |name, account| accounts.load(name, account))?;
            load_all(backing, |id, hold| _ = holds.open.load(id, hold))?;
            load_all(backing, |end, id| _ = holds.ends.load(end, id))?;
            load_all(backing, |period, selections| _ = paid.load(period, selections))?;
            let are_holds_complete = holds.open.is_complete() && holds.ends.is_complete();
            if !(accounts.by_name().is_complete() && are_holds_complete && paid.is_complete()) {
                return Err(backing.wrong_row());
            }
        }
        Ok(ledger)
    }

    /// Gives a ledger that has had no backing an empty one, so that every row counts as changed.
    #[doc(hidden)]
    pub fn begin_backing(&mut self) {
        self.accounts.begin_backing();
        self.holds.open.begin_backing();
        self.holds.ends.begin_backing();
        self.paid.begin_backing();
    }

    #[doc(hidden)]
    pub fn summary(&self) -> Summary {
        Summary {
            accounts: self.accounts.by_name().len(),
            holds: self.holds.counts(),
            periods: self.paid.len(),
            locks: self.locks.clone(),
            now: self.now,
        }
    }

    /// Shows `each` the key and the value of up to `most` changed rows, and tells whether there may be
    /// more. Nothing may be applied from then until [`end_generation`](Self::end_generation).
    #[doc(hidden)]
    pub fn take_changes(
        &mut self,
        mut most: usize,
        mut each: impl FnMut(&[u8], Option<&[u8]>),
    ) -> bool {
        self.accounts.take_changes(&mut most, &mut each);
        self.holds.open.take_changes(&mut most, &mut each);
        self.holds.ends.take_changes(&mut most, &mut each);
        self.paid.take_changes(&mut most, &mut each);
        most == 0
    }

    /// Notes that all changes have been taken, and are being saved. Call
    /// [`handle_saved`](Self::handle_saved) before the next time.
    #[doc(hidden)]
    pub fn end_generation(&mut self) {
        self.accounts.end_generation();
        self.holds.open.end_generation();
        self.holds.ends.end_generation();
        self.paid.end_generation();
    }

    /// Notes that the backing has, from now on, the changes that were last taken.
    #[doc(hidden)]
    pub fn handle_saved(&mut self) {
        self.accounts.handle_saved();
        self.holds.open.handle_saved();
        self.holds.ends.handle_saved();
        self.paid.handle_saved();
    }

    /// How urgent it is to [take the changes](Self::take_changes).
    #[doc(hidden)]
    pub fn pressure(&self) -> Pressure {
        let of_holds = self.holds.open.pressure().max(self.holds.ends.pressure());
        self.accounts.by_name().pressure().max(of_holds).max(self.paid.pressure())
    }

    /// Drops saved rows while the cache is over its size, but not many more than were added since the
    /// last call. Nothing else drops any.
    #[doc(hidden)]
    pub fn trim(&mut self) {
        self.accounts.trim();
        self.holds.open.trim(|_| {});
        self.holds.ends.trim(|_| {});
        self.paid.trim(|_| {});
    }
}

fn load_all<R: Row, B: Backing>(
    backing: &B,
    mut load: impl FnMut(R::Key, Option<R>),
) -> Result<(), B::Error> {
    let mut first = Bound::Unbounded;
    loop {
        let rows = stored::<R, B, R::Key>(backing, first.as_ref(), ROWS_AT_ONCE)?;
        let Some((last, _)) = rows.last() else { return Ok(()) };
        first = Bound::Excluded(last.clone());
        rows.into_iter().filter(|(_, row)| row.is_some()).for_each(|(key, row)| load(key, row));
    }
}
