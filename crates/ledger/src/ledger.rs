//! The ledger's state, and how it is read. The operations that change it are in `operations/`.

mod holding;
mod steps;
mod whole;

use std::ops::Bound::Excluded;

use crate::accounts::Chart;
use crate::accounts::postings::unbalanced;
use crate::holds::Holds;
use crate::interest::Plans;
use crate::locks::Locks;
use crate::movements::MonthRow;
use crate::operations::Refunded;
use crate::paid::{Paid, Payment};
use crate::rows::{Backing, NoBacking, Several, Table};
use crate::tags::Tagged;
use crate::{
    Account, AccountName, Calendar, CurrencyCode, Date, Freed, Hold, LockName, LockRequest,
    Operation, Outcome, Period, Posting, Selection, StoredOutcome, StoredPosting, Time, Update,
    UpdateId,
};

/// Every account and its balance, the open holds, the locks, the plans, and the periods that have been paid.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ledger {
    pub(crate) accounts: Chart,
    /// The accounts' older movements.
    pub(crate) months: Table<MonthRow>,
    pub(crate) holds: Holds,
    pub(crate) locks: Locks,
    pub(crate) plans: Plans,
    /// For each period, the accounts that interest runs have paid.
    pub(crate) paid: Table<Paid>,
    pub(crate) payments: Table<Payment>,
    pub(crate) refunded: Table<Refunded>,
    /// The accounts that have each tag.
    pub(crate) tagged: Table<Tagged>,
    pub(crate) now: Time,
    pub(crate) calendar: Calendar,
    /// Whether updates are judged as in cluster version 1.
    pub(crate) has_first_rules: bool,
}

impl Default for Ledger {
    fn default() -> Self {
        Self {
            accounts: Chart::default(),
            months: Table::default(),
            holds: Holds::default(),
            locks: Locks::default(),
            plans: Plans::default(),
            paid: Table::default(),
            payments: Table::default(),
            refunded: Table::default(),
            tagged: Table::default(),
            now: Time::default(),
            calendar: Calendar::default(),
            has_first_rules: true,
        }
    }
}

impl Ledger {
    /// Brings the accounts that `updates` name into the processor's cache. The processor can
    /// wait for several of them at once here, but only for one at a time while updates are applied.
    pub fn prefetch(&self, updates: &[Update]) {
        let mut names = Several::new();
        for Update { operation, .. } in updates {
            match operation {
                Operation::Transfer { account, to, .. } => names.extend_from_slice(&[account, to]),
                other => names.extend(other.accounts()),
            }
        }
        self.accounts.prefetch(&names);
    }

    /// A stored posting with its account's name and currency, or `None` if there is no such account.
    pub fn posting(&self, stored: &StoredPosting) -> Option<Posting> {
        let (name, account) = self.accounts.numbered(stored.account)?;
        Some(Posting::of(stored, name, account.currency()))
    }

    /// A stored outcome with each posting turned into a [`Posting`], as by [`posting`](Self::posting).
    pub fn spell_out(&self, outcome: StoredOutcome) -> Option<Outcome> {
        let mut postings = outcome.iter().flat_map(|effect| &effect.postings);
        postings.try_for_each(|it| self.accounts.numbered(it.account).map(drop))?;
        self.view(NoBacking).spell_out(outcome).ok()
    }

    /// The money that was freed when the hold that `operation` made ended unpaid, if it was neither
    /// adjusted nor captured in part.
    pub fn freed_from(&self, operation: &Operation) -> Option<Freed> {
        self.view(NoBacking).freed_from(operation).ok()?
    }

    /// About how many accounts an interest run would have to look at, counted up to `most`. It is
    /// compared with the period's earlier interest runs, and that work is counted too.
    pub fn size_of_interest_run(
        &self,
        period: &Period,
        selection: &Selection,
        most: usize,
    ) -> usize {
        let view = self.view(NoBacking);
        let count =
            || Ok(view.count(selection.prefix(), &mut { most })?.unwrap_or(self.account_count()));
        let Ok(size) = view.size_of_interest_run((period, selection), false, count);
        size.min(most)
    }

    /// The updates that end the leases and the holds whose time is up at `time`.
    pub fn expiries(&self, time: Time) -> impl Iterator<Item = Update> {
        self.lapses(time).chain(self.holds.due(time).map(expiry))
    }

    /// Up to `most` of the [`expiries`](Self::expiries), whichever holds are in memory. It may take
    /// several calls to find the first.
    #[doc(hidden)]
    pub fn poll_expiries<B: Backing>(
        &mut self,
        backing: &B,
        time: Time,
        most: usize,
    ) -> Result<Vec<Update>, B::Error> {
        let holds = self.holds.poll_due(backing, time)?;
        Ok(self.lapses(time).chain(holds.into_iter().map(expiry)).take(most).collect())
    }

    /// Whether there is a lease or a hold that will expire.
    #[doc(hidden)]
    pub fn will_expire(&self) -> bool {
        self.locks.len() > 0 || self.holds.ends.len() > 0
    }

    fn lapses(&self, time: Time) -> impl Iterator<Item = Update> {
        self.locks.due(time).map(|(id, request)| Update::new(id, Operation::Lapse { request }))
    }

    /// Moves the ledger's time on to `time`, unless it is later already. Today is then its day in UTC.
    ///
    /// The next updates get the verdicts of release 0.1.0, in which an interest run's period stays paid
    /// even if the run is reversed. For today's rules, call [`advance_to_day`](Self::advance_to_day).
    pub fn advance_to(&mut self, time: Time) {
        self.advance_to_day(time, None);
        self.has_first_rules = true;
    }

    /// Moves the ledger's time on to `time`, unless it is later already. `today` is its day in the
    /// [ledger's time zone](Calendar::zone); `None` stands for its day in UTC.
    pub fn advance_to_day(&mut self, time: Time, today: Option<Date>) {
        (self.now, self.has_first_rules) = (self.now.max(time), false);
        self.calendar = self.calendar.on(today.unwrap_or_else(|| Date::in_utc(self.now)));
    }

    /// Which day it is, and which days are closed.
    pub fn calendar(&self) -> &Calendar {
        &self.calendar
    }

    /// The time at which updates are being applied.
    pub fn now(&self) -> Time {
        self.now
    }

    /// The account with this name.
    pub fn account(&self, name: &str) -> Option<&Account> {
        self.accounts.by_name().known(name).flatten()
    }

    /// The accounts whose names sort after `name`, in byte order. `""` gives them all.
    pub fn accounts_after(&self, name: &str) -> impl Iterator<Item = (&AccountName, &Account)> {
        self.accounts.by_name().all_from(Excluded(name))
    }

    /// How many accounts, open holds and requests for locks there are.
    pub fn size(&self) -> usize {
        self.account_count() + self.holds.open.len() as usize + self.locks.len()
    }

    /// How many accounts there are, the ledger's own included.
    pub fn account_count(&self) -> usize {
        self.accounts.by_name().len() as usize
    }

    /// A currency whose balances do not sum to zero. In a sound ledger there is none.
    pub fn unbalanced_currency(&self) -> Option<&CurrencyCode> {
        unbalanced(self.accounts_after("").map(|(_, it)| (it.currency().code(), it.minor_units)))
    }

    /// The open holds whose ids sort after `id`, in byte order. `""` gives them all.
    pub fn holds_after(&self, id: &str) -> impl Iterator<Item = (&UpdateId, &Hold)> {
        self.holds.open.all_from(Excluded(id))
    }

    /// The locks that have a holder, and whose names sort after `name`. `""` gives them all.
    pub fn locks_after(&self, name: &str) -> impl Iterator<Item = &LockName> {
        self.locks.names_after(name)
    }

    /// The requests for a lock: its holder, and then those that wait, in their order.
    pub fn lock_queue(&self, lock: &str) -> impl Iterator<Item = (&UpdateId, &LockRequest)> {
        self.locks.queue(lock)
    }

    /// How many requests hold a lock or wait for one.
    #[doc(hidden)]
    pub fn lock_request_count(&self) -> usize {
        self.locks.len()
    }

    /// The request with this id, unless it has left its queue.
    pub fn lock_request(&self, id: &UpdateId) -> Option<&LockRequest> {
        self.locks.get(id)
    }

    /// How many requests have left their queues. No request stops waiting unless this rises.
    pub fn lock_requests_ended(&self) -> u64 {
        self.locks.requests_ended()
    }
}

fn expiry((id, hold): (UpdateId, UpdateId)) -> Update {
    Update::new(id, Operation::Expire { hold })
}
