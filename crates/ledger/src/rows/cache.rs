//! A ledger as a cache: how it begins, how its changes are saved, and how it stays small.

use serde::{Deserialize, Serialize};

use super::{AnyTable, Backing, Pressure, Table, Tag};
use crate::accounts::Chart;
use crate::holds::{HoldCounts, Holds};
use crate::interest::{PlanSummary, Plans};
use crate::locks::Locks;
use crate::{Calendar, Ledger, Time};

/// All of a ledger that is not in rows. Its size is bounded.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    accounts: u64,
    holds: HoldCounts,
    periods: u64,
    payments: u64,
    months: u64,
    plans: PlanSummary,
    locks: Locks,
    calendar: Calendar,
    now: Time,
}

impl Summary {
    /// Whether both are of the same ledger. Where a search for expiries has stopped does not count.
    pub(super) fn is_like(&self, mut other: Self) -> bool {
        other.holds.first_end = self.holds.first_end;
        *self == other
    }
}

/// Lists every table of a ledger, borrowed in the given way.
macro_rules! tables {
    ($ledger:ident, $($borrow:tt)+) => {[
        $($borrow)+ $ledger.accounts,
        $($borrow)+ $ledger.holds.open,
        $($borrow)+ $ledger.holds.ends,
        $($borrow)+ $ledger.paid,
        $($borrow)+ $ledger.payments,
        $($borrow)+ $ledger.months,
        $($borrow)+ $ledger.plans.by_name,
        $($borrow)+ $ledger.plans.enrolled,
    ]};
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
        let Summary { accounts, holds, periods, payments, months, plans, locks, calendar, now } =
            summary;
        let share = |sixty_fourths| cache_bytes.map(|bytes| bytes / 64 * sixty_fourths);
        let mut ledger = Self {
            accounts: Chart::backed(accounts, share(38)),
            holds: Holds::backed(holds, share(9), share(3)),
            paid: Table::backed(periods, share(2)),
            payments: Table::backed(payments, share(1)),
            months: Table::backed(months, share(8)),
            plans: Plans::backed(plans, share(1), share(2)),
            locks,
            calendar,
            now,
            ..Self::default()
        };
        let mut is_sound = true;
        if cache_bytes.is_none() {
            backing.scan(&[], &mut |key, value| {
                if value.is_some() && Tag::Number.strip(key).is_none() {
                    is_sound = ledger.load_bytes(key, value).is_some();
                }
                is_sound
            })?;
            is_sound &= ledger.tables().iter().all(|table| table.is_complete());
        }
        if is_sound { Ok(ledger) } else { Err(backing.wrong_row()) }
    }

    #[doc(hidden)]
    pub fn summary(&self) -> Summary {
        Summary {
            accounts: self.accounts.by_name().len(),
            holds: self.holds.counts(),
            periods: self.paid.len(),
            payments: self.payments.len(),
            months: self.months.len(),
            plans: self.plans.summary(),
            locks: self.locks.clone(),
            calendar: self.calendar.clone(),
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
        self.tables_mut().into_iter().for_each(|table| table.take_changes(&mut most, &mut each));
        most == 0
    }

    /// Notes that all changes have been taken, and are being saved. Call
    /// [`handle_saved`](Self::handle_saved) before the next time.
    #[doc(hidden)]
    pub fn end_generation(&mut self) {
        self.tables_mut().into_iter().for_each(AnyTable::end_generation);
    }

    /// Notes that the backing has, from now on, the changes that were last taken.
    #[doc(hidden)]
    pub fn handle_saved(&mut self) {
        self.tables_mut().into_iter().for_each(AnyTable::handle_saved);
    }

    /// How urgent it is to [take the changes](Self::take_changes).
    #[doc(hidden)]
    pub fn pressure(&self) -> Pressure {
        self.tables().map(AnyTable::pressure).into_iter().fold(Pressure::Low, Pressure::max)
    }

    /// Drops saved rows while the cache is over its size, but not many more than were added since the
    /// last call. Nothing else drops any.
    #[doc(hidden)]
    pub fn trim(&mut self) {
        self.tables_mut().into_iter().for_each(AnyTable::trim);
    }

    /// See [`Ledger::load`].
    pub(super) fn load_bytes(&mut self, key: &[u8], value: Option<&[u8]>) -> Option<()> {
        self.tables_mut().into_iter().find_map(|table| table.load_bytes(key, value))
    }

    #[inline]
    fn tables(&self) -> [&dyn AnyTable; 8] {
        tables!(self, &)
    }

    #[inline]
    fn tables_mut(&mut self) -> [&mut dyn AnyTable; 8] {
        tables!(self, &mut)
    }
}
