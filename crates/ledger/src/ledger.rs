//! The ledger's state, and how it is read. The operations that change it are in `operations/`.

mod steps;

use std::collections::BTreeMap;
use std::ops::Bound;

use serde::{Deserialize, Serialize};

use crate::accounts::Chart;
use crate::accounts::postings::unbalanced;
use crate::holds::Holds;
use crate::locks::Locks;
use crate::operations::Context;
use crate::{
    Account, AccountName, CurrencyCode, Effect, Hold, LockName, LockRequest, Operation, Original,
    Outcome, Period, Posting, Selection, StoredOutcome, StoredPosting, Time, Update, UpdateId,
};

/// Every account and its balance, the open holds, the locks, and the periods that have been paid.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ledger {
    pub(crate) accounts: Chart,
    pub(crate) holds: Holds,
    pub(crate) locks: Locks,
    /// For each period, the accounts that interest runs have paid.
    pub(crate) paid: BTreeMap<Period, Vec<Selection>>,
    now: Time,
}

impl Ledger {
    /// Applies `update` whole, or rejects it and changes nothing. Only a reversal uses `original`.
    pub fn apply(&mut self, update: &Update, original: Original) -> StoredOutcome {
        update.fence.map(|fence| self.locks.check_fence(fence, self.now)).transpose()?;
        update.operation.apply(self, Context { id: &update.id, memo: &update.memo, original })
    }

    /// Brings the accounts that `updates` name into the processor's cache. The processor can
    /// wait for several of them at once here, but only for one at a time while updates are applied.
    pub fn prefetch(&self, updates: &[Update]) {
        self.accounts.prefetch(updates.iter().flat_map(|update| update.operation.accounts()));
    }

    /// A stored posting with its account's name and currency, or `None` if there is no such account.
    pub fn posting(&self, stored: &StoredPosting) -> Option<Posting> {
        let (name, account) = self.accounts.numbered(stored.account)?;
        let currency = account.currency();
        let [amount, balance] = [stored.amount, stored.balance].map(|it| currency.decimal(it));
        Some(Posting::new(name.clone(), currency.code().clone(), amount, balance))
    }

    /// A stored outcome with each posting turned into a [`Posting`], as by [`posting`](Self::posting).
    pub fn spell_out(&self, outcome: StoredOutcome) -> Option<Outcome> {
        let Effect { postings, omitted } = match outcome {
            Ok(effect) => effect,
            Err(rejection) => return Some(Err(rejection)),
        };
        let postings = match &postings[..] {
            [] => Default::default(),
            [debit, credit] => [self.posting(debit)?, self.posting(credit)?].into(),
            all => all.iter().map(|stored| self.posting(stored)).collect::<Option<_>>()?,
        };
        Some(Ok(Effect { postings, omitted }))
    }

    /// The updates that end the leases and the holds whose time is up at `time`.
    pub fn expiries(&self, time: Time) -> impl Iterator<Item = Update> {
        let lapse = |(id, request)| Update::new(id, Operation::Lapse { request });
        let expiry = |(id, hold)| Update::new(id, Operation::Expire { hold });
        self.locks.due(time).map(lapse).chain(self.holds.due(time).map(expiry))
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
        self.accounts.get(name)
    }

    /// The accounts whose names sort after `name`, in byte order. `""` gives them all.
    pub fn accounts_after(&self, name: &str) -> impl Iterator<Item = (&AccountName, &Account)> {
        self.accounts.sorted_from(Bound::Excluded(name))
    }

    /// How many accounts, open holds and requests for locks there are.
    pub fn size(&self) -> usize {
        self.accounts.len() + self.holds.len() + self.locks.len()
    }

    /// How many accounts there are, the ledger's own included.
    pub fn account_count(&self) -> usize {
        self.accounts.len()
    }

    /// A currency whose balances do not sum to zero. In a sound ledger there is none.
    pub fn unbalanced_currency(&self) -> Option<&CurrencyCode> {
        unbalanced(self.accounts.accounts().map(|it| (it.currency().code(), it.minor_units)))
    }

    /// The open holds whose ids sort after `id`, in byte order. `""` gives them all.
    pub fn holds_after(&self, id: &str) -> impl Iterator<Item = (&UpdateId, &Hold)> {
        self.holds.after(id)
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
