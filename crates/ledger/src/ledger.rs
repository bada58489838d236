//! The ledger's state, and how it is read. The operations that change it are in `operations/`.

mod steps;

use std::ops::Bound::Excluded;

use serde::{Deserialize, Serialize};

use crate::accounts::Chart;
use crate::accounts::postings::unbalanced;
use crate::holds::Holds;
use crate::locks::Locks;
use crate::paid::Paid;
use crate::rows::{Backing, NoBacking, Table};
use crate::{
    Account, AccountName, CurrencyCode, Freed, Hold, LockName, LockRequest, Operation, Outcome,
    Period, Posting, Selection, StoredOutcome, StoredPosting, Time, Update, UpdateId,
};

/// Every account and its balance, the open holds, the locks, and the periods that have been paid.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ledger {
    pub(crate) accounts: Chart,
    pub(crate) holds: Holds,
    pub(crate) locks: Locks,
    /// For each period, the accounts that interest runs have paid.
    #[serde(with = "crate::paid")]
    pub(crate) paid: Table<Paid>,
    pub(crate) now: Time,
}

impl Ledger {
    /// Brings the accounts that `updates` name into the processor's cache. The processor can
    /// wait for several of them at once here, but only for one at a time while updates are applied.
    pub fn prefetch(&self, updates: &[Update]) {
        self.accounts.prefetch(updates.iter().flat_map(|update| update.operation.accounts()));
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

    /// The money that was freed when the hold that `operation` made ended unpaid.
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
        let Ok(size) = view.size_of_interest_run((period, selection), count);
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

    /// Moves the ledger's time on to `time`, unless it is later already.
    pub fn advance_to(&mut self, time: Time) {
        self.now = self.now.max(time);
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
