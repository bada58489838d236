//! A ledger as a cache: how it begins, how its changes are saved, and how it stays small.

use serde::{Deserialize, Serialize};

use super::{AnyTable, Backing, Letter, Pressure, Table};
use crate::accounts::Chart;
use crate::holds::{HoldCounts, Holds};
use crate::interest::{PlanSummary, Plans};
use crate::locks::Locks;
use crate::{Calendar, Ledger, Time};

/// The room for each kind of row that grows with the history, in a ledger that keeps all other rows.
const HISTORY_BYTES: usize = 8 << 20;

/// All of a ledger that is not in rows. Its size is bounded.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    accounts: u64,
    holds: HoldCounts,
    periods: u64,
    payments: u64,
    months: u64,
    refunded: u64,
    tagged: u64,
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
        $($borrow)+ $ledger.tagged,
        $($borrow)+ $ledger.holds.ended,
        $($borrow)+ $ledger.refunded,
    ]};
}

impl Ledger {
    /// The ledger that has this `summary`, and whose rows are in `backing`. It keeps about
    /// `cache_bytes` of them in memory. With `None` it loads and keeps them all, but for the ended holds
    /// and the refunds, which grow with the history.
    #[doc(hidden)]
    pub fn backed<B: Backing>(
        summary: Summary,
        backing: &B,
        cache_bytes: Option<usize>,
    ) -> Result<Self, B::Error> {
        let share = |sixty_fourths| cache_bytes.map(|bytes| bytes / 64 * sixty_fourths);
        let bounded = |sixty_fourths| share(sixty_fourths).or(Some(HISTORY_BYTES));
        let mut ledger = Self {
            accounts: Chart::backed(summary.accounts, share(38)),
            holds: Holds::backed(summary.holds, [share(6), share(2), bounded(4)]),
            paid: Table::backed(summary.periods, share(1)),
            payments: Table::backed(summary.payments, share(1)),
            months: Table::backed(summary.months, share(7)),
            plans: Plans::backed(summary.plans, share(1), share(1)),
            tagged: Table::backed(summary.tagged, share(2)),
            refunded: Table::backed(summary.refunded, bounded(1)),
            locks: summary.locks,
            calendar: summary.calendar,
            now: summary.now,
            ..Self::default()
        };
        let mut is_sound = true;
        if cache_bytes.is_none() {
            let left_out = [Letter::Number, Letter::Ended, Letter::Refunded];
            backing.scan(&[], &mut |key, value| {
                if value.is_some() && left_out.iter().all(|letter| letter.strip(key).is_none()) {
                    is_sound = ledger.load_bytes(key, value).is_some();
                }
                is_sound
            })?;
            is_sound &= ledger.tables().iter().all(|it| it.is_complete() || !it.keeps_all());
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
            refunded: self.refunded.len(),
            tagged: self.tagged.len(),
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

    /// About how much memory the cached rows take.
    #[doc(hidden)]
    pub fn cached_bytes(&self) -> usize {
        self.tables().map(AnyTable::bytes).into_iter().sum()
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
    fn tables(&self) -> [&dyn AnyTable; 11] {
        tables!(self, &)
    }

    #[inline]
    pub(crate) fn tables_mut(&mut self) -> [&mut dyn AnyTable; 11] {
        tables!(self, &mut)
    }
}
